"""Integrate equations over one period on the batched solver, though each draw may have a period of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.analysis.reproduction.periodic.periods import common_period
from pipeline.analysis.reproduction.timing import Timing
from pipeline.arrays import Floats, Values, select
from pipeline.formula.evaluate import Evaluator
from pipeline.formula.expression import TIME, ZERO, Expression, name, names_in, number, substitute
from pipeline.model.model import Event, Flow, Model, Parameter, all_flows
from pipeline.solver.batch import Solver

# The solver's clock runs from 0 to SPAN in every draw. It is sized for days, so a period is made as long as a year.
SPAN, SPAN_PER_CYCLE = 360.0, 32.0
# Steps end at this many times, or at two in each cycle, so that none leaps over a short season.
STOPS = 24
# A period starts this share of itself after t = 0, so that an event at its edge happens exactly once.
LEAD = 1e-8
# The absolute tolerance, as a share of the relative one: what is tiny in one season may seed the next.
FLOOR = 1e-9
# Solutions are held this many numbers at a time.
CHUNK = 4_000_000

_PACE, _ORIGIN = "period.pace", "period.origin"


class OnePeriod:
    """`flows` and `events` among `compartments`, in the model's own time. `counters` are rates to integrate."""

    def __init__(
        self,
        timing: Timing,
        compartments: Sequence[str],
        flows: Sequence[Flow],
        events: Sequence[Event],
        counters: Sequence[Expression] = (),
    ) -> None:
        self._timing, self._rows = timing, len(compartments) + len(counters)
        clock = {"t": name(_ORIGIN) + name(_PACE) * TIME}

        def per_tick(rates: Sequence[Expression]) -> list[Expression]:
            return [name(_PACE) * rate for rate in substitute(rates, clock)]

        series = [(time, event) for event in events if event.moves for time in event.at]
        self._firsts = Evaluator([time for time, _ in series])
        self._gaps = Evaluator([event.every or ZERO for _, event in series])
        repeated = []
        for i, (_, event) in enumerate(series):
            moves = tuple(replace(move, rate=substitute([move.rate], clock)[0]) for move in event.moves)
            repeated.append(replace(event, at=(name(f"period.at{i}"),), every=name(f"period.every{i}"), moves=moves))
        scaled = tuple(
            replace(flow, rate=rate) for flow, rate in zip(flows, per_tick([f.rate for f in flows]), strict=True)
        )
        model = Model(timing.model.name, tuple(compartments), {}, scaled, events=tuple(repeated))
        counted = per_tick(counters)
        formulas = [
            *(flow.rate for flow in all_flows(model)),
            *counted,
            *(x for e in repeated for x in (*e.at, e.every)),
        ]
        used = names_in(filter(None, formulas)) - {"t", *compartments}
        self._inputs = sorted(used)
        self._solver = Solver(replace(model, parameters=dict.fromkeys(self._inputs, Parameter(number(1)))), counted)

    def __call__(self, values: Values, state: Floats, rtol: float) -> tuple[Floats, Floats]:
        """`[compartment, draw]` a period after `state`, and each counter's integral. NaN where there is no solution."""
        period = common_period(self._timing, values)
        cycles = np.nan_to_num(period.cycles).max()
        span = max(SPAN, SPAN_PER_CYCLE * cycles)
        times = np.linspace(0, span, int(max(STOPS, 2 * cycles)) + 1)[1:]
        known = {**values, **self._clock(values, period.length, span)}
        inputs = {label: known[label] for label in self._inputs}
        usable = np.isfinite(state).all(axis=0) & np.isfinite(period.length)
        for value in inputs.values():
            usable &= ~np.isnan(value)
        result = np.full((self._rows, state.shape[1]), np.nan)
        draws, width = np.flatnonzero(usable), max(1, CHUNK // (times.size * self._rows))
        for first in range(0, draws.size, width):
            part = draws[first : first + width]
            found = self._solver.solve(select(inputs, part), times, state=state[:, part], rtol=rtol, atol=FLOOR * rtol)
            result[:, part] = np.vstack([found.states[-1], found.counts.sum(axis=0)])
        return result[: len(state)], result[len(state) :]

    def path(self, values: Values, state: Floats, shares: Floats) -> Floats:
        """`[time, compartment]` for one draw, at these shares of the period."""
        period = common_period(self._timing, values)
        span = max(SPAN, SPAN_PER_CYCLE * period.cycles[0])
        known = {**values, **self._clock(values, period.length, span)}
        inputs = {label: known[label] for label in self._inputs}
        return self._solver.solve(inputs, span * shares, state=state).states[:, :, 0]

    def _clock(self, values: Values, length: Floats, span: float) -> dict[str, Floats]:
        """The pace of the solver's clock, and the events' times on it."""
        pace, origin = length / span, LEAD * length
        clock = {_PACE: pace, _ORIGIN: origin}
        with np.errstate(all="ignore"):
            for i, (first, gap) in enumerate(zip(self._firsts(values), self._gaps(values), strict=True)):
                every = span / np.round(length / gap)
                clock[f"period.every{i}"] = every
                clock[f"period.at{i}"] = np.mod(first - origin, gap) / gap * every
        return clock
