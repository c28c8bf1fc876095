"""Whether a disease can enter a population in which the other diseases are already endemic.

Its invasion number is its reproduction number at that state. Every infected compartment that is empty there counts
as infected, those of co-infection too, and a flow into one from an occupied compartment is a new infection.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.analysis.equilibria.equations import System
from pipeline.analysis.equilibria.search import find_equilibria
from pipeline.analysis.equilibria.stability import classify
from pipeline.analysis.reproduction.day_zero import DayZero
from pipeline.analysis.reproduction.diseases import Disease
from pipeline.analysis.reproduction.next_generation import NextGeneration
from pipeline.analysis.reproduction.numbers import FINE, Reproduction
from pipeline.analysis.reproduction.timing import MOMENT, Timing
from pipeline.formula.evaluate import evaluate
from pipeline.formula.expression import ZERO, number, simplify, substitute
from pipeline.model.model import Flow, Model, all_flows, connected

# The share of the population that each resident disease starts with, on its way to an endemic cycle.
SEED = 1e-3
# Below this share of the population, a resident disease has died out.
GONE = 1e-12


@dataclass(frozen=True)
class Invasion:
    """The number, and the residents' `state` at which it holds; or else the `obstacle`, to follow "since"."""

    number: float | None = None
    state: dict[str, float | None] | None = None
    obstacle: str | None = None


def invasion(model: Model, invader: Disease, residents: Sequence[Disease]) -> Invasion:
    """Where the residents have several stable states, it is the largest number."""
    timing = Timing(model)
    if timing.held or timing.irregular or model.forcings:
        return Invasion(obstacle="the model changes with time without repeating, and so has no endemic state")
    model = replace(timing.model.with_parameters({MOMENT: ZERO}), disease_free=None)
    seeds = [label for disease in residents for label in disease.compartments]
    present = _occupied(model, seeds)
    if present.intersection(invader.compartments):
        return Invasion(obstacle="it is never absent while the others are present")
    arriving = _for_invader(model, present)
    if timing.periods:
        return _at_cycle(arriving, seeds)
    system = System(DayZero(_for_residents(model, present)))
    found = []
    for state in system.whole(find_equilibria(system)).T:
        equilibrium = classify(system, state)
        whole = dict.fromkeys(model.compartments, 0.0) | system.day_zero.named(state)
        value = float(NextGeneration(arriving).radius({}, np.array([*whole.values()])[:, None])[0])
        if equilibrium.stable and np.isfinite(value):
            found.append(Invasion(value, {label: equilibrium.state.get(label, 0.0) for label in model.compartments}))
    missing = Invasion(obstacle="no stable endemic state of the others was found without it")
    return max(found, key=lambda one: one.number or 0.0, default=missing)


def _occupied(model: Model, seeds: Collection[str]) -> set[str]:
    """The compartments that can fill, given the uninfected of `[initial]` and cases in `seeds`."""
    present = {*seeds, *(x for x, size in model.initial.items() if size is not ZERO and x not in model.infected)}
    flows = all_flows(model)
    while True:
        empty = {label: ZERO for label in model.compartments if label not in present}
        rates = simplify(substitute([flow.rate for flow in flows], empty))
        filled = {flow.target for flow, rate in zip(flows, rates, strict=True) if flow.target and rate is not ZERO}
        if filled <= present:
            return present
        present |= filled


def _for_invader(model: Model, present: Collection[str]) -> Model:
    absent = tuple(label for label in model.infected if label not in present)

    def renamed(flows: Sequence[Flow]) -> tuple[Flow, ...]:
        def is_new(flow: Flow) -> bool:
            return flow.target in absent and (flow.source in present or model.is_new_infection(flow))

        return tuple(replace(flow, name="new" if is_new(flow) else "other") for flow in flows)

    events = tuple(replace(event, moves=renamed(event.moves)) for event in model.events)
    return replace(model, infected=absent, flows=renamed(model.flows), events=events, new_infections=("new",))


def _for_residents(model: Model, present: Collection[str]) -> Model:
    """Without the empty compartments. Whoever began in one joins the others, so a closed population keeps its size."""
    empty = {label: ZERO for label in model.compartments if label not in present}
    rates = simplify(substitute([flow.rate for flow in model.flows], empty))
    flows = [replace(flow, rate=rate) for flow, rate in zip(model.flows, rates, strict=True) if rate is not ZERO]
    initial = {label: size for label, size in model.initial.items() if label in present}
    for group in connected(model.compartments, model.flows):
        if home := next((label for label in group if label in present), None):
            initial[home] += number(sum(evaluate(model.initial[label]) for label in group if label in empty))
    return replace(
        model,
        compartments=tuple(label for label in model.compartments if label in present),
        infected=tuple(label for label in model.infected if label in present),
        flows=tuple(flows),
        initial=initial,
    )


def _at_cycle(arriving: Model, seeds: Collection[str]) -> Invasion:
    """To the invader the residents' endemic cycle is a disease-free one, so its number is a periodic Rc."""
    size = {label: float(evaluate(value)) for label, value in arriving.initial.items()}
    for group in connected(arriving.compartments, arriving.flows):
        total, largest = sum(size[label] for label in group), max(group, key=size.__getitem__)
        size |= {label: SEED * total if label in seeds else size[label] for label in group}
        size |= {label: 0.0 for label in group if label in arriving.infected}
        size[largest] += total - sum(size[label] for label in group)
    numbers = Reproduction(replace(arriving, initial={label: number(value) for label, value in size.items()}))
    state = dict(zip(arriving.compartments, numbers.state({})[:, 0].tolist(), strict=True))
    if not sum(state[label] for label in seeds) > GONE * sum(size.values()):
        return Invasion(obstacle="no stable endemic cycle of the others, with the model's period, was found without it")
    value = float(numbers.rc({}, rtol=FINE)[0])
    if np.isnan(value):
        return Invasion(obstacle=numbers.obstacle({}))
    return Invasion(value, {label: x if np.isfinite(x) else None for label, x in state.items()})
