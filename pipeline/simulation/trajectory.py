"""One accurate solution of a model, by the method asked for. All times are in the model's unit."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Flags, Floats
from pipeline.errors import InputError, quote
from pipeline.model.model import Model
from pipeline.option_names import option
from pipeline.simulation.peaks import find_peaks
from pipeline.simulation.timeline import (
    OPENING_POINTS,
    event_times,
    grid_step,
    just_before,
    opening,
    row_times,
    rows_per_unit,
)
from pipeline.solver.batch import Solver

__all__ = ["METHODS", "Trajectory", "opening", "return_from_nothing", "run"]

METHODS = ("auto", "dormand-prince", "stiff", "rk4")
RTOL = 1e-10
# The absolute tolerance, as a share of the smallest occupied compartment; the later ones if the first fails.
FLOORS = 1e-20, 1e-12, 1e-8
# A value below zero by less than this many absolute tolerances is the solver's error, and is shown as 0.
NOISE = 100
# A compartment is negative once it is below zero by this share of its largest size.
NEGATIVE = 1e-8
RK4_STEP = 0.01
# As shares of one person, or of the smallest occupied compartment: infection has all but gone below the first,
# which is near the absolute tolerance, and is back above the last. Only a slow return stops short of the second.
GONE, STIRRING, BACK = 1e-15, 1e-12, 1e-3
# The time at which a solution ends is found by this many halvings, to a thousandth of the run.
HALVINGS = 10


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`states[time, compartment]` on a grid fine enough to draw, in which `daily` marks the rows of the table."""

    times: Floats
    states: Floats
    daily: Flags
    peaks: Floats
    peak_times: Floats
    method: str
    # Says which compartment goes below zero, if one does.
    warning: str | None
    event_times: Floats
    # With strata or stages, `states` may hold the sums that tables show. These are then the model's own.
    unsummed: Floats | None = None


def run(solver: Solver, span: float, method: str = "auto", step: float | None = None) -> Trajectory:
    model, unit = solver.model, solver.model.time_unit
    rows, events = row_times(span, rows_per_unit(unit, method)), event_times(model, span)
    parts = [rows, np.arange(0, span, grid_step(span, unit)), events, just_before(events).clip(0)]
    if method != "rk4":
        parts.append(opening(span * unit.days, OPENING_POINTS) / unit.days)
    times = np.unique(np.concatenate(parts))
    states, stiff = _solve(solver, times, lsoda=method == "stiff")
    if stiff and method == "dormand-prince":
        raise InputError(
            f"{option('method', method)}: {model.file} is too stiff for it, and would need too many steps. "
            f"Leave {option('method')} out, or pass {option('method', 'stiff')}."
        )
    warning, in_table = _negative(model, times, states), np.isin(times, rows)
    if method == "rk4":
        from pipeline.simulation.fixed_step import run_rk4

        times, fixed = run_rk4(model, rows, step or RK4_STEP, states[in_table], states)
        in_table = np.isin(times, rows)
        return Trajectory(times, fixed.states, in_table, fixed.highest, fixed.highest_at, "RK4", warning, events)
    peaks, peak_times = find_peaks(model, lambda grid: _solve(solver, grid, lsoda=stiff)[0], times, states, events)
    return Trajectory(
        times, states, in_table, peaks, peak_times, "LSODA" if stiff else "Dormand-Prince", warning, events
    )


def _solve(solver: Solver, times: Floats, *, lsoda: bool) -> tuple[Floats, bool]:
    """The states, and whether LSODA gave them."""
    model = solver.model
    start = model.evaluator(model.state(model.initial)).stacked({"t": 0.0})
    smallest = start[start > 0].min(initial=1.0)
    for floor in FLOORS:
        solution = solver.solve({}, times, rtol=RTOL, atol=floor * smallest, method="lsoda" if lsoda else "explicit")
        if not solution.failed[0]:
            states = solution.states[:, :, 0]
            is_noise = (states < 0) & (states > -NOISE * floor * smallest)
            return np.where(is_noise, 0.0, states), bool(solution.stiff[0])
    if fault := solution.event_faults.get(0):
        raise InputError(fault.text(model.time_unit.at(fault.time or 0)))
    raise InputError(_why_no_solution(solver, start, float(times[-1])))


def _why_no_solution(solver: Solver, start: Floats, span: float) -> str:
    model, unit = solver.model, solver.model.time_unit
    rates = _flow_rates(model, 0.0, start)
    if not np.isfinite(rates).all():
        flow = model.flows[int(np.isfinite(rates).argmin())]
        return (
            f"{model.file}: the flow {quote(flow.name)} has no value {unit.at(0)}, as when it divides by an empty "
            "population. Check it, and [initial]."
        )
    low, high = 0.0, span
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        if solver.solve({}, np.linspace(0, middle, 50), method="explicit").failed[0]:
            high = middle
        else:
            low = middle
    return (
        f"{model.file}: has no solution beyond about {unit.moment(high, 3)}, where it grows without limit, a flow has "
        f"no value, or it changes too fast to follow. Check the flows, or give fewer {option('days')}."
    )


def _flow_rates(model: Model, time: float, state: Floats) -> Floats:
    known = {"t": time, **dict(zip(model.compartments, state, strict=True))}
    return model.evaluator([flow.rate for flow in model.flows]).stacked(known)


def return_from_nothing(model: Model, trajectory: Trajectory) -> float | None:
    """The time at which infection comes back, without being brought in, from far less than one case."""
    if not model.infected:
        return None
    first = trajectory.states[0]
    columns = [i for i, label in enumerate(model.compartments) if label in model.infected_set]
    level = trajectory.states[:, columns].max(axis=1) / first[first > 0].min(initial=1.0)
    present = np.flatnonzero(level > BACK)
    gaps = np.flatnonzero(np.diff(present) > 1)
    for left, back in zip(present[gaps], present[gaps + 1], strict=True):
        gone = left + np.flatnonzero(level[left:back] < GONE)
        if gone.size and level[gone[-1] + 1] < STIRRING:
            return float(trajectory.times[back])
    return None


def _negative(model: Model, times: Floats, states: Floats) -> str | None:
    below = states < -NEGATIVE * np.abs(states).max(axis=0)
    if not below.any():
        return None
    i, column = np.argwhere(below)[0]
    label = model.compartments[column]
    rates = np.nan_to_num(_flow_rates(model, times[i], np.maximum(states[i], 0)))
    leaves = np.array([flow.source == label for flow in model.flows])
    enters = np.array([flow.target == label for flow in model.flows])
    losses = np.select([leaves, enters], [rates, -rates], 0.0)
    text = f"{label} is below zero by {model.time_unit.moment(times[i], 3)}"
    if losses.max() > 0:
        text += f": the flow {quote(model.flows[losses.argmax()].name)} drains it even when it is empty"
    return f"{text}."
