"""From parameter draws, through the solver, to what each stream should report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_trapezoid

from pipeline.arrays import Floats, Integers, Values
from pipeline.formula.expression import ONE, name
from pipeline.model.model import Model
from pipeline.recipe.priors import Prior
from pipeline.recipe.recipe import SCENARIO_SWITCH, Recipe
from pipeline.recipe.stream import MAX_DELAY, Stream
from pipeline.solver.batch import Solution, Solver
from pipeline.solver.schedule import Forcing

# Each fitted quantity by name: `[draw]`, or `[knot or weekday, draw]`.
Draws = Mapping[str, Floats]

# For a slow model on monthly or annual data. Otherwise a cell is a day.
CELLS_IN_A_PERIOD = 12


@dataclass(frozen=True, eq=False)
class Periods:
    """Spans of time over which a stream is wanted."""

    stream: Stream
    begin: Floats
    end: Floats


@dataclass(frozen=True, eq=False)
class Prediction:
    """For each `Periods`: the model's value `[period, draw]`, and the scale of the noise about it."""

    solution: Solution
    expected: list[Floats]
    scale: list[Floats]


class Predictor:
    """`times` holds 0, the ends of all the periods, and the times in `also`. `model` may be a scenario's.

    Without `with_states`, a solution holds the initial state alone.
    """

    def __init__(
        self,
        recipe: Recipe,
        wanted: Sequence[Periods],
        also: Floats,
        model: Model | None = None,
        *,
        with_states: bool = True,
    ) -> None:
        self.recipe, self.model, self._with_states = recipe, model or recipe.model, with_states
        self.counted = counted = list(dict.fromkeys(stream.flows for stream in recipe.streams if stream.flows))
        self.solver = Solver(self.model, [self.model.rate_of(flows) for flows in counted])
        edges = [np.zeros(1), also, *(p.end for p in wanted), *(p.begin for p in wanted if p.stream.flows)]
        edges += [self._cells(periods) for periods in wanted if periods.end.size and self._needs_cells(periods.stream)]
        self.times = np.unique(np.round(np.concatenate(edges), 9))
        self.reporters = [
            Reporter(self, periods, counted.index(periods.stream.flows) if periods.stream.flows else -1)
            for periods in wanted
        ]

    def index(self, times: Floats) -> Integers:
        return np.searchsorted(self.times, np.round(times, 9))

    def __call__(self, draws: Draws, values: Values, forcings: Mapping[str, Forcing], rtol: float = 1e-6) -> Prediction:
        solution = self.solver.solve(
            values, self.times, forcings=forcings, rtol=rtol, first_state_only=not self._with_states
        )
        return self.report(solution, draws, values, forcings)

    def report(self, solution: Solution, draws: Draws, values: Values, forcings: Mapping[str, Forcing]) -> Prediction:
        """From a solution at `times`, however it was made."""
        with np.errstate(all="ignore"):
            reports = [reporter(solution, draws, values, forcings) for reporter in self.reporters]
        return Prediction(solution, [expected for expected, _ in reports], [scale for _, scale in reports])

    def _cells(self, periods: Periods) -> Floats:
        """The edges of short spans, over each of which the reporting is taken to be steady."""
        # Events before this could not be delayed into the first report.
        first = max(0.0, np.floor(periods.begin[0]) - 2 * MAX_DELAY)
        step = 1.0 if self.recipe.by_weeks else periods.stream.series.period / CELLS_IN_A_PERIOD
        return np.arange(first, np.ceil(periods.end[-1]), step)

    def _needs_cells(self, stream: Stream) -> bool:
        varying = not self.model.expand([name(stream.formula("fraction"))])[0].names <= self.model.constants
        return bool(stream.flows) and (stream.weekday or stream.delay is not None or varying)


class Reporter:
    """What one stream should report over some periods. A cell is the span up to one of the predictor's times."""

    def __init__(self, predictor: Predictor, periods: Periods, counter: int) -> None:
        stream, model, times = periods.stream, predictor.model, predictor.times
        given = [*predictor.recipe.priors, SCENARIO_SWITCH]
        self._stream, self.counter, self._compartments = stream, counter, model.compartments
        self._trials = stream.trials_at(periods.end)
        self._stretch = stream.stretch(periods.begin, periods.end)
        self._scale = model.evaluator([name(stream.formula("scale"))], given)
        self._ends = predictor.index(periods.end)
        fraction = name(stream.formula("fraction"))
        if not stream.flows:
            formula, self._when = name(stream.formula("state")) * fraction, just_before(periods.end)
        else:
            formula, self._when = fraction, np.append(0, (times[1:] + times[:-1]) / 2)
            self._sum = _summing(predictor.index(periods.begin), self._ends, times.size)
            self._delay = None if stream.delay is None else _delaying(stream.delay, times)
            self._weekdays = predictor.recipe.clock.weekdays(times)
        formula = model.inline([formula], given)[0]
        self._forcings = formula.names.intersection(model.forcings)
        self._formula = None if formula is ONE else model.evaluator([formula], given)

    def __call__(
        self, solution: Solution, draws: Draws, values: Values, forcings: Mapping[str, Forcing]
    ) -> tuple[Floats, Floats]:
        stream = self._stream
        # The scale is one number for each draw, so it takes day-0 values.
        scale = self._scale({**values, **dict.fromkeys([*forcings, "t"], 0.0)})[0] * self._stretch
        scale = np.where(scale > 0, scale, np.nan)
        if not stream.flows:
            states, known = solution.states[self._ends], self._known(values, forcings)
            known |= {label: states[:, i] for i, label in enumerate(self._compartments)}
            level = 1.0 if self._formula is None else self._formula(known)[0]
            return level * self._trials + 0 * states[:, 0], scale
        counts = solution.counts[:, self.counter]
        if self._delay is not None:
            counts = self._delay @ counts
        return self._sum @ self.reported(counts, draws, values, forcings), scale

    def reported(self, counts: Floats, draws: Draws, values: Values, forcings: Mapping[str, Forcing]) -> Floats:
        """Of the `counts[cell, draw]` that come due in each cell."""
        if self._formula is not None:
            counts = counts * self._formula(self._known(values, forcings))[0]
        if self._stream.weekday:
            counts = counts * draws[self._stream.weekday_name][self._weekdays]
        return counts

    def terms(self) -> tuple[Integers, Integers, sparse.csr_array]:
        """Each period and cell whose events it may count; and `[term, cell]`, the share that comes due in each cell."""
        delay = sparse.eye_array(self._sum.shape[1], format="csr") if self._delay is None else self._delay
        periods, cells = (self._sum @ delay).nonzero()
        return periods, cells, sparse.csr_array(self._sum[periods].multiply(delay.T.tocsr()[cells]))

    def _known(self, values: Values, forcings: Mapping[str, Forcing]) -> dict[str, Floats]:
        return {**values, "t": self._when[:, None], **{key: forcings[key].at(self._when) for key in self._forcings}}


def fitted_periods(recipe: Recipe) -> list[Periods]:
    """For each stream, the spans that the likelihood compares with its reports."""
    return [Periods(s, np.full_like(s.end, s.begin[0]) if s.totals else s.begin, s.end) for s in recipe.streams]


def just_before(times: Floats) -> Floats:
    """A day's parameters are those in force until it ends, not those that begin at that moment."""
    return np.maximum(times - 1e-9, 0)


def _summing(begins: Integers, ends: Integers, size: int) -> sparse.csr_array:
    """Adds up, for each period, the cells of the time grid that lie in it."""
    starts = np.append(0, np.cumsum(ends - begins))
    cells = np.arange(starts[-1]) + np.repeat(begins + 1 - starts[:-1], ends - begins)
    return sparse.csr_array((np.ones(cells.size), cells, starts), shape=(ends.size, size))


def _delaying(delay: Prior, times: Floats) -> sparse.csr_array:
    """The share of each cell's events that is reported in each cell, for events spread evenly over theirs."""
    longest = float(delay.quantile(np.array(1 - 1e-7)))
    lags = np.linspace(0, longest, 20_001)
    # The mean time by which a delay exceeds each lag; its second differences are the shares.
    beyond = cumulative_trapezoid((1 - delay.share_below(lags))[::-1], lags, initial=0)[::-1]

    def excess(lag: Floats) -> Floats:
        return np.interp(lag, lags, beyond) - np.minimum(lag, 0)

    cells = np.arange(1, times.size)
    reach = np.minimum(np.searchsorted(times, times[cells] + longest), times.size - 1) - cells + 1
    source = np.repeat(cells, reach)
    target = source + np.concatenate([np.arange(n) for n in reach])
    begin, end, opens, closes = times[source - 1], times[source], times[target - 1], times[target]
    share = (excess(opens - end) - excess(opens - begin) - excess(closes - end) + excess(closes - begin)) / (
        end - begin
    )
    return sparse.csr_array((np.maximum(share, 0), (target, source)), shape=(times.size, times.size))
