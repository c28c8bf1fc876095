"""Push posterior draws through the solver and the reporting noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.arrays import Flags, Floats, Values, evenly
from pipeline.cautions import Caution
from pipeline.errors import InputError
from pipeline.fitting.density.observation import Draws, Periods, Prediction, Predictor, just_before
from pipeline.fitting.density.problem import Problem
from pipeline.forecasting.periods import SAME, positions, report_periods, state_times, weeks
from pipeline.model.hosts import infected_people
from pipeline.option_names import option
from pipeline.recipe.recipe import SCENARIO_SWITCH, Scenario
from pipeline.solver.schedule import Forcing

# Fewer draws than this are used more than once, each time with fresh drift and noise.
FEWEST_DRAWS, MOST_DRAWS = 4000, 10_000
# Long series and large models get fewer draws, down to this many, so that the states stay within VALUES.
# So does a model that needs LSODA in a PROBE of a few draws, since that takes them one at a time.
PROBE = 32
LAST_RESORT, VALUES = 1000, 16_000_000


@dataclass(frozen=True, eq=False)
class StreamPaths:
    """One stream over some periods: `observed[period]`, NaN where unknown, and the rest `[period, draw]`."""

    periods: Periods
    observed: Floats
    expected: Floats
    reported: Floats
    # What is expected without the pattern of weekdays.
    trend: Floats
    # With late reports, what each observed count will be once all are in. NaN for the other periods.
    nowcast: Floats | None = None


@dataclass(frozen=True, eq=False)
class Paths:
    """Every draw's past and future. Each stream has its own periods, and its weeks."""

    reports: list[StreamPaths]
    weekly: list[StreamPaths]
    days: Floats
    # `[day, compartment, draw]`, at each of `days`, which may be further apart; and the parameters just before.
    states: Floats
    values: Values


class Projector:
    """Draws the drifts' futures once, so that the baseline and every scenario share them.

    `periods` are by stream, and take the place of those in which it usually reports.
    """

    def __init__(
        self,
        problem: Problem,
        draws: Draws,
        horizon: int,
        seed: int,
        *,
        noisy: bool = True,
        most: int = MOST_DRAWS,
        periods: Mapping[str, Periods] | None = None,
    ) -> None:
        self.problem, self.recipe, self._seed, self.noisy = problem, problem.recipe, seed, noisy
        self._days = state_times(self.recipe, horizon)
        streams, given = self.recipe.streams, periods or {}
        self._wanted = [given.get(stream.name) or report_periods(self.recipe, stream, horizon) for stream in streams]
        self._wanted += [weeks(self.recipe, stream, horizon) for stream in streams]
        have = next(iter(draws.values())).shape[-1]
        affordable = max(LAST_RESORT, VALUES // (self._days.size * (len(self.recipe.model.compartments) + 2)))
        self.count = min(max(have, FEWEST_DRAWS), most, affordable) if noisy else have
        if noisy and self._needs_lsoda(*self._take(draws, PROBE)):
            self.count = min(self.count, LAST_RESORT)
        self._draws, self._forcings = self._take(draws, self.count)

    def _take(self, draws: Draws, count: int) -> tuple[Draws, Mapping[str, Forcing]]:
        """So many draws, evenly spread, with their drifts carried on to the horizon."""
        taken = {label: values[..., evenly(count, values.shape[-1])] for label, values in draws.items()}
        until = max(float(periods.end[-1]) for periods in self._wanted if periods.end.size)
        rng = np.random.default_rng([self._seed, 4]) if self.noisy else None
        return taken, self.problem.drift_process.extend(taken, until, rng, reached=self._reached(count))

    def _reached(self, count: int) -> tuple[float, Floats] | None:
        """The time and the state from which so many draws go on. None if they are solved from t = 0."""
        return None

    def _predict(
        self, predictor: Predictor, settings: list[dict[str, Any]], scenario: Scenario | None
    ) -> list[Prediction]:
        return [predictor(self._draws, setting, self._forcings) for setting in settings]

    def cautions(self, scenario: Scenario | None, paths: Paths) -> list[Caution]:
        """Those that come of how the paths were made."""
        return []

    def growth_rates(self, paths: Paths) -> Floats:
        """`[day, draw]`: that of the number of people infected, for a day."""
        model = self.recipe.model
        infected = sum(paths.states[:, model.compartments.index(label)] for label in infected_people(model))
        logs = np.log(np.maximum(infected, 1e-300))
        return np.gradient(logs, paths.days, axis=0) if len(logs) > 1 else logs * np.nan

    def _needs_lsoda(self, draws: Draws, forcings: Mapping[str, Forcing]) -> bool:
        values = self.problem.unknowns.values(draws)
        return bool(
            self.problem.predictor.solver.solve(values, self._days[-1:], forcings=forcings).by_lsoda.mean() > 0.25
        )

    def baseline(self) -> Paths:
        return self.paths(None)[0]

    def paths(self, scenario: Scenario | None) -> list[Paths]:
        """With a scenario on and then off, both through its model, so that the difference is its doing alone.

        A draw that has no solution so far ahead is left out.
        """
        predictor = Predictor(self.recipe, self._wanted, self._days, scenario.model if scenario else None)
        values = self.problem.unknowns.values(self._draws)
        settings: list[dict[str, Any]] = [{**values, SCENARIO_SWITCH: on} for on in (1, 0)] if scenario else [values]
        predictions = self._predict(predictor, settings, scenario)
        good = np.all([np.isfinite(e).all(axis=0) for p in predictions for e in p.expected], axis=0)
        if good.mean() < 0.5:
            for fault in predictions[0].solution.event_faults.values():
                raise InputError(fault.text(f"on {self.recipe.clock.label(np.ceil(fault.time or 1))}"))
            where = f"{self.recipe.file}, [scenarios.{scenario.name}]" if scenario else self.recipe.file
            raise InputError(
                f"{where}: the model has no solution by the horizon for most draws. "
                f"Shorten {option('horizon')}, or look for a division by zero or a rate without limit."
            )
        kept = slice(None) if good.all() else good
        when, n = just_before(self._days), len(self.recipe.streams)
        over_time = {label: path.at(when) for label, path in self._forcings.items()}
        found = []
        for setting, prediction in zip(settings, predictions, strict=True):
            parts = zip(self._wanted, prediction.expected, prediction.scale, strict=True)
            reports: list[StreamPaths] = []
            for i, (periods, expected, scale) in enumerate(parts):
                scale = np.broadcast_to(scale, expected.shape)[:, kept]
                trend, finer = self._without_weekdays(periods, expected)[:, kept], reports[i - n] if i >= n else None
                reports.append(self._report(i, periods, expected[:, kept], trend, scale, finer))
                if periods.stream.late is not None:
                    nowcast = _by_week(periods, finer) if finer else self._nowcast(i, reports[-1], scale, kept)
                    reports[-1] = replace(reports[-1], nowcast=nowcast)
            known = {k: v[..., kept] if np.shape(v)[-1:] == good.shape else v for k, v in (setting | over_time).items()}
            states = prediction.solution.states[predictor.index(self._days)][:, :, kept]
            found.append(Paths(reports[:n], reports[n:], self._days, states, {**known, "t": when[:, None]}))
        return found

    def _nowcast(self, index: int, reports: StreamPaths, scale: Floats, kept: Flags | slice) -> Floats:
        stream = reports.periods.stream
        nowcast = reports.observed[:, None] + np.zeros_like(reports.expected)
        if (late := stream.completeness) is not None:
            rows, errors = positions(stream.end, reports.periods.end), self._draws[stream.delay_errors_name][:, kept]
            rng = np.random.default_rng([self._seed, 6, index]) if self.noisy else None
            final, dispersion = reports.expected[rows], stream.dispersion(scale[rows])
            nowcast[rows] += late.still_to_come(stream.series.value, final, dispersion, errors, rng)
        return nowcast

    def _without_weekdays(self, periods: Periods, expected: Floats) -> Floats:
        """Divided by the mean factor of each period's days."""
        if not periods.stream.weekday:
            return expected
        shares = np.zeros((periods.end.size, 7))
        for row, (begin, end) in enumerate(zip(periods.begin, periods.end, strict=True)):
            shares[row] = np.bincount(self.recipe.clock.weekdays(np.arange(end, begin, -1)), minlength=7)
        return expected / (shares / shares.sum(axis=1, keepdims=True) @ self._draws[periods.stream.weekday_name])

    def _report(
        self, index: int, periods: Periods, expected: Floats, trend: Floats, scale: Floats, finer: StreamPaths | None
    ) -> StreamPaths:
        """A week that is made of whole periods of `finer` is their sum, within each draw."""
        stream, reported, trials = periods.stream, expected.copy(), periods.stream.trials_at(periods.end)
        observed = np.append(stream.series.value, np.nan)[positions(periods.end, stream.end)]
        first = last = np.full(periods.end.size, -1)
        if finer is not None:
            last = positions(periods.end, finer.periods.end)
            first = positions(periods.begin, finer.periods.begin) if stream.flows else last
            observed[:] = np.nan
        for row in range(periods.end.size):
            if finer is not None and min(first[row], last[row]) >= 0:
                span = slice(first[row], last[row] + 1)
                observed[row], reported[row] = finer.observed[span].sum(), finer.reported[span].sum(axis=0)
            elif self.noisy:
                # A seed for each period, so that scenarios and other horizons meet the same noise.
                rng = np.random.default_rng([self._seed, 5, index, row])
                reported[row] = stream.noise.among(trials[row]).draw(expected[row], scale[row], rng)
        return StreamPaths(periods, observed, expected, reported, trend)


def _by_week(weeks: Periods, finer: StreamPaths) -> Floats:
    """The nowcast of each week that is made of whole periods."""
    assert finer.nowcast is not None
    first, last = positions(weeks.begin, finer.periods.begin), positions(weeks.end, finer.periods.end)
    sums = np.full((weeks.end.size, finer.nowcast.shape[1]), np.nan)
    for row in np.flatnonzero((first >= 0) & (last >= 0)):
        sums[row] = finer.nowcast[first[row] : last[row] + 1].sum(axis=0)
    return sums


def running_totals(
    reports: StreamPaths, baseline: StreamPaths | None = None, *, scaled: bool = True
) -> tuple[Floats, Floats]:
    """The observed totals, and the predicted ones, which carry on from the last that was observed.

    Late reports add to that total. Under a scenario that changes the past, it is scaled as the expected total is
    against `baseline`. If not `scaled`, it moves by their difference, as suits totals that can be 0 by chance.
    """
    stream = reports.periods.stream
    rows = positions(stream.end, reports.periods.end)
    past = rows[-1] + 1
    observed = np.full(reports.periods.end.size, np.nan)
    observed[rows] = stream.series.total
    # What the file's totals gain across a gap is taken from the file, so that the two stay comparable.
    steps = np.zeros_like(reports.reported[:past])
    steps[rows] = reports.reported[rows] + (np.diff(stream.series.total, prepend=0) - stream.series.value)[:, None]
    factual = baseline or reports
    late = 0.0 if factual.nowcast is None else factual.nowcast[rows].sum(axis=0) - stream.series.value.sum()
    anchor = stream.series.total[-1] + late
    if baseline is not None:
        ours, theirs = reports.expected[:past].sum(axis=0), baseline.expected[:past].sum(axis=0)
        size, unit = (stream.series.value.sum() + late, np.maximum(theirs, SAME**2)) if scaled else (1, 1)
        anchor = anchor + size * (ours - theirs) / unit
    return observed, np.concatenate([steps.cumsum(axis=0), anchor + reports.reported[past:].cumsum(axis=0)])
