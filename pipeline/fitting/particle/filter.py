"""A recipe's particle filter, for many draws of its parameters at once."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.arrays import Floats, Integers
from pipeline.fitting.density.observation import CELLS_IN_A_PERIOD, Predictor, fitted_periods
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.particle.layout import Cloud, Estimates
from pipeline.fitting.particle.reports import ReportList
from pipeline.parallel.cores import in_threads
from pipeline.recipe.recipe import Recipe
from pipeline.solver.cache import load
from pipeline.solver.kernels.block import LANES
from pipeline.solver.kernels.stochastic.layout import new_block
from pipeline.solver.stochastic.process import JumpProcess, method_address

# A thread takes draws with about this many particles times records at once, which is some hundredths of a second.
THREAD_WORK = 200_000
# A batch of draws holds about this many weights of entries.
BATCH_VALUES = 4_000_000


@dataclass(frozen=True, eq=False)
class Filtered:
    """The filter's results, each with a first axis over draws. Reports are in the order of the `ReportList`."""

    log_prior: Floats
    # `[draw, report]`: the log-likelihood of each report given those before it. It is -inf where the filter
    # collapsed, and NaN where it had stopped.
    conditional: Floats
    predicted: Floats
    faults: Integers
    events: Floats
    paths: Floats

    @property
    def log_likelihood(self) -> Floats:
        return np.fmax(self.conditional.sum(axis=1), -np.inf)

    @property
    def log_density(self) -> Floats:
        return np.fmax(self.log_prior + self.log_likelihood, -np.inf)


def path_times(recipe: Recipe) -> Floats:
    """Besides the reports' own, the times at which a fit keeps its paths: each day, or for a slow model fewer."""
    end = max(float(stream.end[-1]) for stream in recipe.streams)
    return np.arange(0, end, 1.0 if recipe.by_weeks else recipe.period / CELLS_IN_A_PERIOD)


def jump_process(predictor: Predictor, given: Collection[str]) -> JumpProcess:
    """The predictor's model, with its counters."""
    model = predictor.model
    counters = [
        [flow for flow in model.flows if {flow.name, flow.full_name} & set(names)] for names in predictor.counted
    ]
    positive = [label for label, prior in predictor.recipe.priors.items() if prior.lower >= 0]
    return JumpProcess(model, given, counters, positive=positive)


class ParticleFilter:
    """Making one compiles it. A particle with more than `most_events` events gets no weight."""

    def __init__(self, problem: Problem) -> None:
        self.problem, recipe = problem, problem.recipe
        self.predictor = Predictor(recipe, fitted_periods(recipe), path_times(recipe))
        self.process = jump_process(self.predictor, recipe.priors)
        forcings = problem.unknowns.forcings(problem.unknowns.draws(np.zeros((1, problem.unknowns.size)))[0])
        anchors = np.concatenate(
            [edges for s in recipe.streams for edges in ([s.begin, s.end] if s.flows else [s.end])]
        )
        self._timetable = self.process.timetable(self.predictor.times, forcings, recipe.step_days, anchors.round(9))
        self.reports = ReportList(self.predictor, self._timetable)
        self._kernel, self._method = _kernel(), method_address(self._timetable)
        self.most_events = np.inf

    def __call__(
        self, points: Floats, keys: Any, particles: int, *, floor: float = -np.inf, with_paths: bool = False
    ) -> Filtered:
        """`keys[point]` are the seeds. A filter stops once its log-density is certain to be below `floor`."""
        if particles % LANES:
            raise ValueError(f"particles come in blocks of {LANES}")
        size = max(LANES, BATCH_VALUES // (self.reports.reports.entry_rows.size + self.predictor.times.size))
        parts = [
            self._batch(points[first : first + size], keys[first : first + size], particles, floor, with_paths)
            for first in range(0, len(points), size)
        ]
        return Filtered(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _batch(self, points: Floats, keys: Any, particles: int, floor: float, with_paths: bool) -> tuple[Any, ...]:
        unknowns, tables, reports = self.problem.unknowns, self.process.tables, self.reports.reports
        with np.errstate(all="ignore"):
            terms = self.problem.terms(points)
            values, forcings = unknowns.values(terms.draws), unknowns.forcings(terms.draws)
            saturated = np.concatenate(terms.saturated)[self.reports.order].T
            budgets = terms.log_prior + saturated.sum(axis=1) - floor
            settings = self.reports.settings(terms, values, forcings, np.array(keys, np.uint64), budgets)
            batch = self.process.batch(
                self._timetable,
                values,
                forcings,
                draws=len(points),
                rounds_at_random=True,
                most_events=self.most_events,
            )
        # A negative head count on day 0 lies outside the model, so the prior is cut there.
        possible = np.flatnonzero(
            (batch.initial >= 0).all(axis=0) & (batch.initial < np.inf).all(axis=0) & (budgets >= 0)
        )
        records, each = self.predictor.times.size, (len(points), reports.observed.size)
        paths = np.full((len(points), records * with_paths, tables.recorded.size), np.nan)
        found = Estimates(
            np.full(each, np.nan), np.full(each, np.nan), np.zeros(each[0], np.intp), np.zeros(each[0]), paths
        )
        width = max(1, THREAD_WORK // (particles * records))

        def run(first: int) -> None:
            block, cloud = new_block(tables, batch, records), self._new_cloud(particles, records * with_paths)
            draws = possible[first : first + width]
            self._kernel(tables, self._timetable, batch, block, self._method, reports, settings, cloud, found, draws)

        in_threads(run, range(0, possible.size, width), lambda done: self.problem.on_solve())
        return terms.log_prior, saturated - found.half_deviances, *found[1:]

    def _new_cloud(self, particles: int, records: int) -> Cloud:
        tables, own = self.process.tables, self.reports
        return Cloud(
            carried=np.empty((2, tables.compartments + 1 + own.slot_count, particles)),
            ancestors=np.empty((own.reports.stops.size, particles + 1), np.intp),
            expected=np.empty((np.diff(own.reports.first_report).max(), particles)),
            log_weights=np.empty(particles),
            weights=np.empty(particles),
            history=np.empty((records, tables.recorded.size, particles)),
            level_point=np.zeros((own.level_rows, LANES)),
            level_values=np.zeros((own.level_count, LANES)),
        )


@cache
def _kernel() -> Callable[..., None]:
    source, layout = (Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("kernel.py", "layout.py"))
    # The cache knows a module by its text, so that has to change when the layout does.
    return load(f"{source}LAYOUT = {layout!r}\n").run_filters
