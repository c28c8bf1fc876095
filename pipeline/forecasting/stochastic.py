"""Forecast a stochastic fit: each draw goes on, by chance, from the end of its own filtered path."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pipeline.analysis.reproduction.next_generation import NextGeneration
from pipeline.arrays import Floats, Integers, evenly, select
from pipeline.cautions import Caution
from pipeline.fitting.density.observation import Draws, Prediction, Predictor
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.particle.filter import jump_process
from pipeline.fitting.particle.paths import LatentPaths
from pipeline.forecasting.extinction import about_extinction
from pipeline.forecasting.paths import Paths, Projector
from pipeline.forecasting.periods import SAME
from pipeline.recipe.recipe import Scenario
from pipeline.solver.batch import Solution
from pipeline.solver.schedule import Forcing, known_at
from pipeline.solver.stochastic.process import JumpProcess
from pipeline.solver.stochastic.runs import run_many
from pipeline.solver.stochastic.workload import expected_events, fastest_rate, fine_step

# A draw of an exact fit takes fine binomial steps instead if the equations expect more events of it than this.
MOST_EXACT_EVENTS = 50_000
# Those events are counted from the rates at so many times; and such a draw takes at most so many steps.
PROBED_TIMES, MOST_STEPS = 24, 20_000
# An exact run that still has this many events is given up.
HOPELESS_EVENTS = 100_000_000
# Fitted totals over this multiple of the reported ones get a warning.
ABOVE_REPORTS = 1.25
# Growth rates are found for so many entries of matrices, and within this range of draws.
GROWTH_VALUES, GROWTH_DRAWS = 2_000_000, (100, 1000)


def projector_for(
    problem: Problem, draws: Draws, latent: LatentPaths | None, horizon: int, seed: int, **options: Any
) -> Projector:
    """`latent` holds the draws' paths, if the fit is stochastic. The options are those of a `Projector`."""
    if latent is None:
        return Projector(problem, draws, horizon, seed, **options)
    return StochasticProjector(problem, draws, latent, horizon, seed, **options)


class StochasticProjector(Projector):
    def __init__(
        self, problem: Problem, draws: Draws, latent: LatentPaths, horizon: int, seed: int, **options: Any
    ) -> None:
        self._latent, self._in_steps = latent, 0.0
        super().__init__(problem, draws, horizon, seed, **options)

    def _reached(self, count: int) -> tuple[float, Floats]:
        return float(self._latent.times[-1]), self._latent.states[evenly(count, len(self._latent.states)), -1].T

    def _needs_lsoda(self, draws: Draws, forcings: Mapping[str, Forcing]) -> bool:
        return False

    def _predict(
        self, predictor: Predictor, settings: list[dict[str, Any]], scenario: Scenario | None
    ) -> list[Prediction]:
        """A scenario and its baseline share a path until it begins. Both then run afresh, even within the data.

        Against what happened, a scenario that changes nothing would be credited with that outbreak's luck.
        """
        process = jump_process(predictor, settings[0])
        past, times = self._latent.take(evenly(self.count, len(self._latent.states))), predictor.times
        self._in_steps = 0.0
        if scenario:
            shared = self._go_on(process, predictor, settings[1], past, times[times < scenario.start + SAME], 0)
            past = shared.until(scenario.start + SAME)
        whole = [self._go_on(process, predictor, one, past, times, 1) for one in settings]
        return [
            predictor.report(_solution(paths, times), self._draws, one, self._forcings)
            for one, paths in zip(settings, whole, strict=True)
        ]

    def _go_on(
        self,
        process: JumpProcess,
        predictor: Predictor,
        values: dict[str, Any],
        past: LatentPaths,
        times: Floats,
        leg: int,
    ) -> LatentPaths:
        """The paths, carried on through those of `times` that are still to come. Each leg has its own seeds."""
        times = np.append(past.times[-1], times[times > past.times[-1] + SAME])
        if times.size == 1:
            return past
        state, found = past.states[:, -1].T, np.empty((self.count, times.size, process.tables.recorded.size))
        anchors = np.concatenate([periods.end for periods in self._wanted[: len(self.recipe.streams)]])
        for step, draws in self._methods(predictor, values, state, times):
            forcings = {label: path.of_draws(draws) for label, path in self._forcings.items()}
            timetable = process.timetable(times, forcings, step, anchors if self.recipe.step_days else times)
            batch = process.batch(
                timetable,
                select(values, draws),
                forcings,
                draws=draws.size,
                state=state[:, draws],
                past_events=len(self.recipe.model.events),
                most_events=HOPELESS_EVENTS,
            )
            runs = run_many(process, timetable, batch, draws, np.random.SeedSequence([self._seed, 10, leg]))
            found[draws] = np.concatenate([runs.states, runs.counts], axis=2)
        return past.followed_by(times, found)

    def _methods(
        self, predictor: Predictor, values: dict[str, Any], state: Floats, times: Floats
    ) -> list[tuple[float | None, Integers]]:
        """Each binomial step, or None for exact runs, with its draws. Those of like size are neighbours."""
        if self.recipe.step_days is not None:
            return [(self.recipe.step_days, np.arange(self.count))]
        probes = np.linspace(times[0], times[-1], PROBED_TIMES)
        states = predictor.solver.solve(
            values, probes, forcings=self._forcings, start=times[0], state=state, rtol=1e-3
        ).states
        known = known_at(values, self._forcings, probes)
        events = expected_events(predictor.model, known, states, values)
        order = np.argsort(events, kind="stable")
        few, many = np.split(order, [np.searchsorted(events[order], MOST_EXACT_EVENTS)])
        if not many.size:
            return [(None, few)]
        self._in_steps = max(self._in_steps, many.size / self.count)
        fastest = np.median(fastest_rate(predictor.model, known, states, values)[many])
        step = max(fine_step(float(fastest), np.diff(times).max()), (times[-1] - times[0]) / MOST_STEPS)
        return [(None, few), (step, many)] if few.size else [(step, many)]

    def cautions(self, scenario: Scenario | None, paths: Paths) -> list[Caution]:
        if scenario:
            text = (
                "In a stochastic fit, a scenario and its baseline each meet their own chance once it begins. So the "
                "interval of what is averted takes in that chance too, and may reach below zero. "
                "Its mean is the effect."
            )
            found = [Caution("scenario_chance", "warning", text)]
            if scenario.start < self.recipe.reference - SAME:
                text = (
                    f"The scenario {scenario.name} begins within the data, and runs on from there without the later "
                    "reports. So judge it by what it averts, not by its counts or its chance of being over."
                )
                found.append(Caution("scenario_rerun", "warning", text))
            return found
        found = [*about_extinction(self.recipe, paths), *_about_unreported(paths)]
        if self._in_steps:
            text = (
                f"In the forecast, {self._in_steps:.1%} of the draws are expected to have over {MOST_EXACT_EVENTS:,} "
                "events, and so take short binomial steps."
            )
            found.append(Caution("forecast_in_steps", "note", text))
        return found

    def growth_rates(self, paths: Paths) -> Floats:
        """A few whole people rise and fall by luck, so this is the rate to be expected from each day's state."""
        model, count = self.recipe.model, paths.states.shape[2]
        affordable = int(np.clip(GROWTH_VALUES // (paths.days.size * len(model.infected) ** 2), *GROWTH_DRAWS))
        some = evenly(min(count, affordable), count)
        known = {k: np.asarray(v)[..., some] if np.shape(v)[-1:] == (count,) else v for k, v in paths.values.items()}
        with np.errstate(all="ignore"):
            generation = NextGeneration(model, self.recipe.priors, hold_totals=True)
            return generation.growth_rate(known, paths.states[:, :, some].swapaxes(0, 1))


def _about_unreported(paths: Paths) -> Iterator[Caution]:
    for reports in paths.reports:
        stream, seen = reports.periods.stream, np.isfinite(reports.observed)
        reported, fitted = reports.observed[seen].sum(), np.median(reports.expected[seen].sum(axis=0))
        if stream.flows and stream.late is None and fitted > ABOVE_REPORTS * reported + 1:
            text = (
                f"The fit expects {fitted:,.0f} {stream.name} where {reported:,.0f} were reported, because its noise "
                "lets a case go unreported. If none was missed, the forecast is too high, and the chance that the "
                "outbreak is over too low."
            )
            yield Caution("above_reports", "warning", text)


def _solution(paths: LatentPaths, times: Floats) -> Solution:
    """At any times within the paths. One that falls between two records has the earlier."""
    records = np.searchsorted(paths.times, times + SAME) - 1
    states = paths.states[:, records].transpose(1, 2, 0)
    counts = np.diff(paths.counts.cumsum(axis=1)[:, records], axis=1, prepend=0).transpose(1, 2, 0)
    failed = np.isnan(states[-1, 0])
    none = np.zeros_like(failed)
    return Solution(np.ascontiguousarray(states), np.ascontiguousarray(counts), none, none, failed, none)
