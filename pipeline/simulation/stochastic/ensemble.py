"""The runs of one model, and what became of the infection in each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Flags, Floats
from pipeline.cautions import Caution
from pipeline.errors import InputError, listed
from pipeline.model.hosts import infected_people, infections_of_people
from pipeline.model.model import Model, all_flows
from pipeline.model.strata.structure import add_up, table_columns
from pipeline.simulation.stochastic.plan import MAX_EVENTS, Plan, Request, too_many_events
from pipeline.solver.codegen import generate
from pipeline.solver.kernels.stochastic.layout import TOO_MANY_EVENTS
from pipeline.solver.schedule import Jumps
from pipeline.solver.stochastic.clearance import free_of_infection
from pipeline.solver.stochastic.individuals import ROUNDING, continuous_compartments, infected_individuals
from pipeline.solver.stochastic.process import JumpProcess
from pipeline.solver.stochastic.runs import Runs, run_many
from pipeline.solver.stochastic.workload import flow_rates


@dataclass(frozen=True, eq=False)
class Outcomes:
    """For each run, or for the differential equations: what became of the infection."""

    # The new infections of people, without the first cases.
    final_size: Floats
    # The most people infected at once, and when.
    peak: Floats
    peak_time: Floats
    # When the last infection ended; NaN if some remains at the end.
    extinction_time: Floats


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`states[run, time, column]`, and `peaks[run, column]`, with the columns of the model's table."""

    times: Floats
    states: Floats
    peaks: Floats
    peak_times: Floats
    # None for a model with no infected compartment.
    outcomes: Outcomes | None
    # The share of runs with nobody infected, at each time.
    extinct: Floats | None
    cautions: tuple[Caution, ...]


def run_ensemble(
    model: Model, times: Floats, plan: Plan, request: Request, on_block: Callable[[float], None]
) -> Ensemble:
    columns, infected = list(table_columns(model).values()), infected_individuals(model)
    persons = tuple(label for label in infected_people(model) if label in infected)
    turning = [members for members in columns if _rises_and_falls(model, members)]
    watched = list(dict.fromkeys([*turning, *([persons] if persons else [])]))
    process = JumpProcess(model, (), [infections_of_people(model)] if persons else [], watched, infected)
    timetable = process.timetable(times, {}, plan.step, _anchors(model, times, plan.step))
    batch = process.batch(timetable, {}, {}, most_events=MAX_EVENTS)
    runs = run_many(process, timetable, batch, np.arange(request.runs), np.random.SeedSequence(request.seed), on_block)
    _check_faults(process, runs)

    states = add_up(model, runs.states.transpose(1, 2, 0)).transpose(2, 0, 1)
    peaks, peak_times = np.empty((2, request.runs, len(columns)))
    for i, members in enumerate(columns):
        if members in watched:
            peaks[:, i], peak_times[:, i] = (part[:, watched.index(members)] for part in (runs.peaks, runs.peak_times))
        else:
            best = states[:, :, i].argmax(axis=1)
            peaks[:, i], peak_times[:, i] = states[np.arange(request.runs), best, i], times[best]
    outcomes = extinct = is_clear = None
    if persons:
        is_clear = free_of_infection(model, {"t": times[:, None]}, runs.states.transpose(1, 2, 0)).T
        ended = np.where(is_clear[:, -1], np.nan_to_num(runs.last_infected), np.nan)
        own = watched.index(persons)
        outcomes = Outcomes(runs.counts[:, :, 0].sum(axis=1), runs.peaks[:, own], runs.peak_times[:, own], ended)
        extinct = is_clear.mean(axis=0)
    cautions = (*_about_rounding(model, batch.initial[:, 0]), *_about_returns(model, is_clear))
    return Ensemble(times, states, peaks, peak_times, outcomes, extinct, cautions)


def deterministic_outcomes(model: Model, times: Floats, states: Floats) -> Outcomes:
    """From `states[time, compartment]` on a fine grid."""
    counted, rates = set(infections_of_people(model)), flow_rates(model, {"t": times}, states)
    size = np.trapezoid(rates[[flow in counted for flow in model.flows]].sum(axis=0), times)
    infected = states[:, np.isin(model.compartments, infected_people(model))].sum(axis=1)
    return Outcomes(*(np.array([x]) for x in (size, infected.max(), times[infected.argmax()], np.nan)))


def _rises_and_falls(model: Model, members: tuple[str, ...]) -> bool:
    """The peak of anything else is at one end of the run."""
    inside = set(members)
    channels = all_flows(model)
    return {(flow.source in inside) - (flow.target in inside) for flow in channels} >= {1, -1}


def _anchors(model: Model, times: Floats, step: float | None) -> Floats | None:
    """Binomial steps end where a rate switches, and at every row unless they are longer than the rows are apart."""
    if step is None:
        return None
    switches = Jumps(model, generate(model, ()).switches, ())({}, 0.0, times[-1], 1)[:, 0]
    return np.append(switches, times if step <= times[1] else np.arange(0, times[-1], step))


def _check_faults(process: JumpProcess, runs: Runs) -> None:
    for run in np.flatnonzero(runs.faults)[:1]:
        when = f"by {process.model.time_unit.moment(runs.ends[run], 4)} of run {run + 1}"
        if runs.faults[run] == TOO_MANY_EVENTS:
            raise too_many_events(f"there have been {runs.events[run]:,.0f} events {when}")
        raise InputError(process.fault_text(int(runs.faults[run]), when))


def _about_rounding(model: Model, initial: Floats) -> Iterator[Caution]:
    continuous, sizes = continuous_compartments(model), dict(zip(model.compartments, initial, strict=True))
    fractions = [f"{x} = {n:.6g}" for x, n in sizes.items() if x not in continuous and abs(n - round(n)) > ROUNDING]
    if not fractions:
        return
    if 0 < (infected := sum(sizes[label] for label in infected_individuals(model))) < 1 - ROUNDING:
        raise InputError(
            f"{model.file}, [initial]: {infected:.3g} are infected at the start, which is less than one individual. "
            "A stochastic run needs head counts, not shares or thousands. Give whole numbers."
        )
    text = f"The start is rounded to whole individuals, with the total kept, from {listed(fractions[:6])}."
    yield Caution("rounded_start", "note", text)


def _about_returns(model: Model, is_clear: Flags | None) -> Iterator[Caution]:
    if is_clear is None:
        return
    had_ended = is_clear[:, :-1] & np.logical_or.accumulate(~is_clear[:, :-1], axis=1)
    if share := (had_ended & ~is_clear[:, 1:]).any(axis=1).mean():
        text = (
            f"In {share:.1%} of the runs infection comes back after a time with nobody infected. "
            "So extinction means only that nobody is infected just then, and its time is the last at which anyone was."
        )
        yield Caution("infection_returns", "warning", text)
