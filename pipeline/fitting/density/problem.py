"""A recipe as a log-density over unbounded coordinates, for many points at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.analysis.reproduction.numbers import Reproduction
from pipeline.arrays import Floats, Values
from pipeline.fitting.density.drift_process import DriftProcess
from pipeline.fitting.density.likelihood import log_likelihood
from pipeline.fitting.density.observation import Draws, Prediction, Predictor, fitted_periods
from pipeline.fitting.density.reproduction_numbers import ReproductionNumbers
from pipeline.fitting.density.unknowns import Unknowns
from pipeline.recipe.noise import LOG_ROOT_TWO_PI
from pipeline.recipe.recipe import Recipe
from pipeline.recipe.stream import Stream
from pipeline.solver.events import EventFault
from pipeline.solver.schedule import known_at

# A batch of draws has about this many times in all, so that its arrays stay near the processor. Where LSODA is needed
# it is the smallest, so that no draw is abandoned at the limit of work for one call.
BATCH_VALUES, SMALLEST_BATCH = 100_000, 256


@dataclass(frozen=True, eq=False)
class Terms:
    """The parts of the log-density, each with a last axis over draws. NaN marks an impossible draw."""

    streams: tuple[Stream, ...]
    draws: Draws
    prediction: Prediction
    # For each stream, `[period, draw]`: what should have been reported by now, and the scale of its noise.
    expected: list[Floats]
    scale: list[Floats]
    # `[prior, draw]`: the log-density on the natural scale, and the log-Jacobian.
    priors: Floats
    jacobians: Floats
    # What is standard normal under the prior, and the logarithms of the sds of the drifts' steps.
    normal: Floats
    log_sds: Floats

    @property
    def log_prior(self) -> Floats:
        return (self.priors + self.jacobians).sum(axis=0) + self.log_normal.sum(axis=0) - self.log_sds.sum(axis=0)

    @property
    def log_density(self) -> Floats:
        total = self.log_prior
        for stream, expected, scale in zip(self.streams, self.expected, self.scale, strict=True):
            total += log_likelihood(stream.noise_so_far, stream.observed, expected, scale)
        return np.where(np.isfinite(total), total, -np.inf)

    @cached_property
    def saturated(self) -> list[Floats]:
        """With `half_deviance`, the two parts of each stream's log-likelihood: `[period, draw]`."""
        with np.errstate(all="ignore"):
            return [
                np.broadcast_to(s.noise_so_far.saturated_log_likelihood(s.observed[:, None], scale), expected.shape)
                for s, expected, scale in zip(self.streams, self.expected, self.scale, strict=True)
            ]

    @cached_property
    def half_deviance(self) -> list[Floats]:
        with np.errstate(all="ignore"):
            return [
                s.noise_so_far.half_deviance(s.observed[:, None], expected, scale)
                for s, expected, scale in zip(self.streams, self.expected, self.scale, strict=True)
            ]

    @property
    def log_normal(self) -> Floats:
        return -0.5 * self.normal**2 - LOG_ROOT_TWO_PI


class Problem:
    """Making one compiles the model. It counts the draws that it solves, and what became of them.

    `on_solve` is called after each batch, so that slow work can show that it is still going.
    """

    def __init__(self, recipe: Recipe, on_solve: Callable[[], None] = lambda: None) -> None:
        self.on_solve = on_solve
        self.recipe, self.unknowns = recipe, Unknowns(recipe)
        wanted = fitted_periods(recipe)
        knots = np.concatenate([np.zeros(1), *(drift.knots() for drift in recipe.drifts)])
        needs_states = any(not stream.flows for stream in recipe.streams)
        needs_states |= any(drift.towards == "threshold" and drift.is_pulled(drift.start) for drift in recipe.drifts)
        self.predictor = Predictor(recipe, wanted, knots, with_states=needs_states)
        self.drift_process = DriftProcess(self.unknowns, self.predictor)
        self.reproduction = Reproduction(recipe.model_before_outbreak, recipe.priors)
        self.reproduction_numbers = ReproductionNumbers(self.reproduction, self.unknowns)
        # The failed draws include those that the solver abandoned, and those whose event could not happen.
        self.solves = {"total": 0, "stiff": 0, "lsoda": 0, "failed": 0, "abandoned": 0, "event_faults": 0}
        self.last_event_fault: EventFault | None = None

    @property
    def batch_size(self) -> int:
        """How many draws to solve at a time."""
        if self.solves["lsoda"]:
            return SMALLEST_BATCH
        return max(SMALLEST_BATCH, BATCH_VALUES // self.predictor.times.size)

    def log_density(self, points: Floats) -> Floats:
        parts = np.array_split(points, math.ceil(len(points) / self.batch_size))
        with np.errstate(all="ignore"):
            return np.concatenate([self.terms(part).log_density for part in parts])

    def terms(self, points: Floats, rtol: float = 1e-6) -> Terms:
        with np.errstate(all="ignore"):
            draws, jacobians = self.unknowns.draws(points)
            forcings = self.unknowns.forcings(draws)
            prediction = self.predictor(draws, self.unknowns.values(draws), forcings, rtol)
            self._count(prediction)
            # A negative head count on day 0 lies outside the model, so the prior is cut there.
            possible = np.where((prediction.solution.states[0] >= 0).all(axis=0), 0.0, np.nan)
            expected, scales = [], []
            for stream, value, scale in zip(self.recipe.streams, prediction.expected, prediction.scale, strict=True):
                value = value + (possible + stream.total_before if stream.totals else possible)
                if (late := stream.completeness) is not None:
                    value, scale = late.so_far(value, stream.dispersion(scale), draws[stream.delay_errors_name])
                expected.append(value)
                scales.append(scale)
            priors = np.empty_like(jacobians)
            for i, (label, prior) in enumerate(self.recipe.priors.items()):
                priors[i] = prior.log_density(draws[label])
            normal = points[:, self.unknowns.normal].T
            log_sds: Floats = np.empty((0, len(points)))
            if self.recipe.drifts:
                steps, log_sds = self.drift_process.residuals(draws, forcings, prediction)
                normal = np.concatenate([normal, steps])
        return Terms(self.recipe.streams, draws, prediction, expected, scales, priors, jacobians, normal, log_sds)

    def trajectory(self, point: Floats, times: Floats) -> tuple[Values, Floats]:
        """The parameters, forcings and `t` at these times, and the solution `[time, compartment, 1]`."""
        draws = self.unknowns.draws(point[None])[0]
        values, forcings = self.unknowns.values(draws), self.unknowns.forcings(draws)
        known = known_at(values, forcings, times)
        return known, self.predictor.solver.solve(values, times, forcings=forcings).states

    def derived(self, draws: Draws) -> dict[str, Floats]:
        """The reproduction numbers and the recipe's `[quantities]`, NaN where a draw has none."""
        return self.reproduction_numbers(draws) | self.quantities(draws)

    def quantities(self, draws: Draws) -> dict[str, Floats]:
        if not self.recipe.quantities:
            return {}
        return self.recipe.quantities_at(self.unknowns.values(draws), next(iter(draws.values())).shape[-1])

    def declared_priors(self, draws: Draws) -> Floats:
        """`[prior, draw]`: the log-density on the scale on which each prior is declared, up to a constant."""
        count = next(iter(draws.values())).shape[-1]
        with np.errstate(all="ignore"):
            rows = [prior.declared_log_density(draws[label]) for label, prior in self.recipe.priors.items()]
        return np.reshape(rows, (len(rows), count))

    def fault_text(self, fault: EventFault) -> str:
        """The place, the value and the way out, with the time as the data give it."""
        if fault.time is None:
            return fault.text("")
        # A clock names the day that ends at a time, and an event at midnight belongs to the day that begins.
        clock = self.recipe.clock
        return fault.text(f"on {clock.label(np.floor(fault.time + 1e-9) + 1 if clock.dated else fault.time)}")

    def _count(self, prediction: Prediction) -> None:
        solution = prediction.solution
        self.solves["total"] += solution.stiff.size
        self.solves["stiff"] += int(solution.stiff.sum())
        self.solves["lsoda"] += int(solution.by_lsoda.sum())
        self.solves["failed"] += int(solution.failed.sum())
        self.solves["abandoned"] += int(solution.abandoned.sum())
        self.solves["event_faults"] += len(solution.event_faults)
        self.last_event_fault = next(iter(solution.event_faults.values()), self.last_event_fault)
        self.on_solve()
