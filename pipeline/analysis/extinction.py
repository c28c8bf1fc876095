"""The chance that a first case starts a major outbreak, from the multitype branching process that the flows define.

While infection is rare, each infected individual sets off each flow at the slope of that flow's rate, independently
of the others. A flow out of its own compartment moves it, and any other flow into an infected compartment is a
birth (Allen and van den Driessche 2013).
"""

from dataclasses import dataclass

import numpy as np

from pipeline.analysis.reproduction.day_zero import DayZero
from pipeline.analysis.reproduction.matrices import Matrices
from pipeline.analysis.reproduction.spectrum import leading_to_infection
from pipeline.arrays import Flags, Floats, draw_count
from pipeline.formula.expression import ZERO, Expression
from pipeline.formula.slopes import Slopes
from pipeline.model.model import Flow, Model, connected
from pipeline.solver.stochastic.individuals import continuous_compartments, is_in_shares

# Newton's method doubles the digits at each step; at the threshold itself it only halves the error.
NEWTON_STEPS, TOLERANCE = 60, 1e-13
# A smaller chance is the rounding of 0.
LEAST_CHANCE = 1e-7
# So many entries of matrices are held at once, and a large model gets fewer draws.
MOST_ENTRIES = 20_000_000

_PERIODIC = "the model repeats in time, so the chance depends on when the first case comes"
_SHARES = "the model is written in shares of separate populations, and the chance depends on their numbers"
_SEVERAL = "a reaction of the model changes several individuals at once"
_NOT_BRANCHING = "a flow is negative, or takes from one infected compartment at a rate that another sets"


@dataclass(frozen=True, eq=False)
class MajorOutbreak:
    """Each chance is `[draw]`, and NaN where there is none. `obstacle` is a clause to follow "since"."""

    # From one case, by infected compartment; and from all who are infected at the start.
    chances: dict[str, Floats]
    from_initial: Floats
    obstacle: str | None = None


def major_outbreak(day_zero: DayZero, matrices: Matrices | None = None) -> MajorOutbreak:
    """At the disease-free state, under the rates that Rc belongs to. `matrices` spares finding F and V again."""
    model, initial = day_zero.model, day_zero.initial()
    entries = _first_stages(model)
    in_shares = is_in_shares(model, np.median(initial, axis=1))
    if obstacle := _obstacle(day_zero, in_shares=in_shares):
        return MajorOutbreak(dict.fromkeys(entries, np.full(1, np.nan)), np.full(1, np.nan), obstacle)
    births, moves = _slopes(day_zero, matrices)
    counts = ~np.isin(model.infected, continuous_compartments(model))
    survival = survival_chances(births, moves, counts)
    chances = np.where(counts, survival, np.nan).T
    first_cases = initial[[model.compartments.index(label) for label in model.infected]].T[: len(survival)]
    with np.errstate(divide="ignore", invalid="ignore"):
        log_dying_out = np.where(first_cases > 0, first_cases * np.where(counts, np.log1p(-survival), -survival), 0.0)
    from_initial = -np.expm1(log_dying_out.sum(axis=1)) + 0.0
    if in_shares or not first_cases.any():
        from_initial = np.full(1, np.nan)
    by_name = {label: chances[model.infected.index(stage)] for label, stage in entries.items()}
    return MajorOutbreak(by_name, from_initial, _NOT_BRANCHING if np.isnan(survival).all() else None)


def affordable_draws(model: Model) -> int:
    return max(1, MOST_ENTRIES // (2 * len(model.infected) ** 2 + 1))


def survival_chances(births: Floats, moves: Floats, counts: Flags) -> Floats:
    """`[draw, type]`, from `[draw, type, other]`: the rates at which one of a type bears others, and V transposed.

    The chances p solve moves p = (1 - p) * (births p). For a type that is a level and no count, p is the hazard for
    each unit of it, and the factor 1 - p drops out. From p = 1, Newton's steps fall to the largest solution.
    """
    noise = 1e-12 * np.abs(np.einsum("dii->di", moves))[:, :, None]
    others = ~np.eye(births.shape[1], dtype=bool)
    sound = ((births >= -noise) & ((moves <= noise) | ~others) & np.isfinite(births + moves)).all(axis=(1, 2))
    found = np.where(sound[:, None], np.zeros(births.shape[:2]), np.nan)
    used = leading_to_infection(np.asarray(births[sound].any(axis=(0, 2))), moves[sound].any(axis=0).T)
    if not used.size:
        return found
    births, moves, counts = births[sound][:, used][:, :, used], moves[sound][:, used][:, :, used], counts[used]
    # A type that nobody leaves, in some draw, would make the step singular.
    moves = moves + np.eye(used.size) * 1e-14 * np.abs(moves).max(axis=(1, 2), keepdims=True).clip(1e-200)
    chances = np.ones(births.shape[:2])
    if not counts.all():
        levels = np.ix_(np.arange(len(births)), ~counts, ~counts)
        from_counts = (births - moves)[:, ~counts][:, :, counts].sum(axis=2, keepdims=True)
        chances[:, ~counts] = np.linalg.solve((moves - births)[levels], from_counts)[:, :, 0]
    for _ in range(NEWTON_STEPS):
        offspring, spared = np.einsum("dij,dj->di", births, chances), 1 - chances * counts
        excess = np.einsum("dij,dj->di", moves, chances) - spared * offspring
        slope = moves - spared[:, :, None] * births + np.eye(used.size) * (offspring * counts)[:, None]
        step = np.linalg.solve(slope, excess[:, :, None])[:, :, 0]
        chances = chances - step
        if np.abs(step).max() < TOLERANCE:
            break
    found[np.ix_(sound, used)] = np.where(counts & (chances < LEAST_CHANCE), 0.0, chances.clip(0))
    return found


def _first_stages(model: Model) -> dict[str, str]:
    """Each infected compartment, by group where there are groups, with the stage at which a case begins."""
    if model.structure is None or not model.structure.stages:
        return {label: label for label in model.infected}
    members = [one for label in model.structure.written.compartments for one in model.structure.members(label, "")]
    stages = {member: model.structure.entering(member) for member in members}
    return {member: stage for member, stage in stages.items() if stage in model.infected_set}


def _obstacle(day_zero: DayZero, *, in_shares: bool) -> str | None:
    model = day_zero.model
    if day_zero.basis.kind == "periodic":
        return _PERIODIC
    if day_zero.declared.imported.several_at_once:
        return _SEVERAL
    counted = model.infected_set.difference(continuous_compartments(model))
    if in_shares and sum(not counted.isdisjoint(group) for group in connected(model.compartments, model.flows)) > 1:
        return _SHARES
    return None


def _slopes(day_zero: DayZero, matrices: Matrices | None) -> tuple[Floats, Floats]:
    """As `survival_chances` takes them."""
    model, values = day_zero.model, day_zero.base

    def is_birth(flow: Flow) -> bool:
        return flow.target in model.infected_set and flow.source not in model.infected_set

    if matrices is not None and all(is_birth(flow) == model.is_new_infection(flow) for flow in model.flows):
        return matrices.f.T[None], matrices.v.T[None]
    births = model.net_rates(filter(is_birth, model.flows))
    moves = model.net_rates(flow for flow in model.flows if flow.source in model.infected_set)
    at_rest, shape = day_zero.at(day_zero.reproduction.state(values)), (draw_count(values),)

    def slopes(terms: list[Expression]) -> Floats:
        return Slopes(model.expand(terms), model.infected)(at_rest, shape).T

    return slopes([births[x] for x in model.infected]), slopes([ZERO - moves[x] for x in model.infected])
