"""Choose the method of a stochastic simulation from the number of events, and refuse what would take too long."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from pipeline.arrays import Floats
from pipeline.cautions import Caution
from pipeline.errors import InputError, check_whole, listed, quote, suggest
from pipeline.model.model import Model
from pipeline.option_names import option
from pipeline.solver.kernels.block import LANES
from pipeline.solver.stochastic.individuals import continuous_compartments
from pipeline.solver.stochastic.workload import COARSE, expected_events, fastest_rate, fine_step

METHODS = ("auto", "exact", "binomial")
RUNS, MAX_RUNS = 1000, 1_000_000
# Runs are exact up to this many events each, and beyond while that is the quicker: a step costs about ten events.
USUAL_EVENTS, EVENTS_PER_STEP = 1_000_000, 10
# The most events or steps in one run, and in all runs together, which then take some minutes.
MAX_EVENTS, MAX_STEPS, MAX_ALL_EVENTS = 100_000_000, 10_000_000, 100_000_000_000
# The most numbers in the table, which then takes about 800 MB.
MAX_NUMBERS = 100_000_000
# Above this, a float no longer holds every whole number.
MAX_PEOPLE = 1e15


@dataclass(frozen=True)
class Request:
    """What the user asked for. Making one checks it."""

    runs: int
    seed: int
    method: str
    step: float | None

    def __post_init__(self) -> None:
        check_whole(option("runs"), self.runs, 1, MAX_RUNS)
        check_whole(option("seed"), self.seed, 0, 2**63 - 1)
        if self.method not in METHODS:
            raise InputError(
                f"{option('method')} cannot be {quote(self.method)} with {option('stochastic', True)}. "
                f"{suggest(str(self.method), METHODS)}"
            )
        if self.step is not None and self.method != "binomial":
            raise InputError(
                f"{option('step')} goes with {option('method', 'binomial')}, since exact runs take no steps."
            )
        if self.step is not None and not (isinstance(self.step, Real) and 0 < self.step < np.inf):
            raise InputError(f"{option('step')} cannot be {quote(self.step)}. Give a length of time above 0.")


@dataclass(frozen=True)
class Plan:
    """`step` is None for exact runs."""

    step: float | None
    reason: str
    cautions: tuple[Caution, ...]


def plan_runs(
    models: Sequence[Model], solutions: Sequence[tuple[Floats, Floats]], rows: Floats, request: Request
) -> Plan:
    """One plan for all the `models`, from the times and the states of their differential equations."""
    model, unit, span = models[0], models[0].time_unit, rows[-1]
    events = fastest = 0.0
    for one, (times, states) in zip(models, solutions, strict=True):
        if states.max() > MAX_PEOPLE:
            raise InputError(
                f"{model.file}: grows to {states.max():.3g}, and a stochastic run counts up to {MAX_PEOPLE:g}. "
                f"Give fewer {option('days')}."
            )
        events = max(events, float(expected_events(one, {"t": times}, states)))
        fastest = max(fastest, float(fastest_rate(one, {"t": times}, states)))
    step = request.step or fine_step(fastest, rows[1] / 10)
    continuous, about = continuous_compartments(model), f"a run has about {float(f'{events:.2g}'):,.0f} events"
    if continuous and request.method == "exact":
        raise InputError(
            f"{option('method', 'exact')}: {_not_counts(continuous)}, and an exact run moves only individuals. "
            f"Use {option('method', 'binomial')}, in which it stays continuous."
        )
    if request.method != "auto":
        is_exact, reason = request.method == "exact", "as was asked"
    elif continuous:
        is_exact, reason = False, f"since {_not_counts(continuous)}"
    else:
        is_exact = events <= min(max(USUAL_EVENTS, EVENTS_PER_STEP * span / step), MAX_EVENTS)
        reason = f"since {about}"
    runs = request.runs * len(models)
    _check_table(model, rows, request.runs, len(models))
    if is_exact:
        _check_events(events, runs, about)
        return Plan(None, reason, ())
    if step < rows[1]:
        step = rows[1] / np.ceil(rows[1] / step - 1e-6)
    _check_steps(span / step, runs, step)
    cautions = []
    if continuous:
        text = f"{_not_counts(continuous)}, so it stays continuous, with no chance of its own."
        cautions.append(Caution("stays_continuous", "note", text))
    if step * fastest > COARSE:
        text = (
            f"Steps of {step:g} {unit.plural} are part of the model: the fastest wait is {1 / fastest:.3g}, and each "
            f"is about half a step too long. For the model's own rates, give "
            f"{option('step', fine_step(fastest, step))} or less."
        )
        cautions.append(Caution("coarse_step", "warning", text))
    return Plan(float(step), reason, tuple(cautions))


def too_many_events(found: str) -> InputError:
    return InputError(
        f"{option('method', 'exact')}: {found}, and the limit is {MAX_EVENTS:,}. "
        f"Use {option('method', 'binomial')}, or give fewer {option('days')}."
    )


def _not_counts(labels: Sequence[str]) -> str:
    return f"{listed(labels[:6])} {'hold levels' if labels[1:] else 'holds a level'}, not a count of individuals"


def _check_table(model: Model, rows: Floats, runs: int, settings: int) -> None:
    if max(runs, LANES) * settings * rows.size * len(model.compartments) > MAX_NUMBERS:
        raise InputError(
            f"{option('runs', runs)}: with {rows.size:,} times and {len(model.compartments):,} compartments, the table "
            f"would hold over {MAX_NUMBERS:,} numbers. Give fewer runs, or fewer {option('days')}."
        )


def _check_events(events: float, runs: int, about: str) -> None:
    if events > MAX_EVENTS:
        raise too_many_events(about)
    if events * runs > MAX_ALL_EVENTS:
        raise InputError(
            f"{option('runs')}: {about}, and all runs together may have {MAX_ALL_EVENTS:,}. "
            f"Give fewer runs, or use {option('method', 'binomial')}."
        )


def _check_steps(steps: float, runs: int, step: float) -> None:
    if steps > MAX_STEPS or steps * runs * EVENTS_PER_STEP > MAX_ALL_EVENTS:
        raise InputError(
            f"{option('step', step)}: {runs:,} runs of {steps:,.0f} steps are too many. The limit is {MAX_STEPS:,} in "
            f"one run, and {MAX_ALL_EVENTS // EVENTS_PER_STEP:,} in all. Give a longer step with "
            f"{option('method', 'binomial')}, give fewer runs or {option('days')}, or use {option('method', 'exact')}."
        )
