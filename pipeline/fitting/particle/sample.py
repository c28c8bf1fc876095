"""Pseudo-marginal MCMC (Andrieu and Roberts 2009): the filter's estimate stands in for the likelihood.

The filter's seed is a hash of the point. So every proposal meets fresh noise, a walker's estimate stays as it is
until the walker moves, and the very run that gave a draw its estimate can be repeated to get that draw's path.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.arrays import Floats
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.mcmc.state import WALKERS, SamplerState
from pipeline.fitting.optimize.least_squares import Estimate
from pipeline.fitting.particle.filter import Filtered, ParticleFilter
from pipeline.fitting.particle.particles import FIRST_PARTICLES, FilterNoise, choose_particles, measure_noise
from pipeline.fitting.particle.start import find_start, limit_events

# A filter stops once its log-density is certain to be this far below the best, and twice more for each dimension.
# The posterior has under 1e-15 of its mass there, and such a draw's particles may have millions of events.
HOPELESS = 50.0
# The walkers at which the noise is measured.
MEASURED = 24
# An ensemble has at least so many walkers; one for so many effective draws; and so many for each dimension.
FEWEST_WALKERS, DRAWS_PER_WALKER, WALKERS_PER_DIMENSION = 16, 64, 2


class PseudoMarginal:
    """The log-density of a stochastic recipe. Making one finds where to start, and a first number of particles.

    That number is kept among the problem's `solves`, so that a checkpoint holds it.
    """

    def __init__(self, problem: Problem, estimate: Estimate, seed: int) -> None:
        self.problem, self.filter, self._seed = problem, ParticleFilter(problem), seed
        rng = np.random.default_rng([seed, 7])
        self._multipliers = rng.integers(2**64, size=problem.unknowns.size, dtype=np.uint64) | np.uint64(1)
        self.filter.most_events = limit_events(self.filter, estimate.best)
        self.modes = find_start(self.filter, estimate.rivals, HOPELESS + 2 * problem.unknowns.size, rng)
        best = min(self.modes, key=lambda mode: mode.cost)
        self._floor = -best.cost - HOPELESS - 2 * problem.unknowns.size
        problem.solves["particles"] = choose_particles(self.filter, best.point[None], FIRST_PARTICLES, rng)

    @property
    def particles(self) -> int:
        return self.problem.solves["particles"]

    def log_density(self, points: Floats) -> Floats:
        return self.filter(points, self._keys(points), self.particles, floor=self._floor).log_density

    def retune(self, run: SamplerState) -> None:
        """Between rounds of burn-in, choose the particles again where the walkers now are."""
        if not run.tuning:
            return
        rng = np.random.default_rng([self._seed, 8, run.steps])
        points, before = run.walkers[:, :-1], self.particles
        self.problem.solves["particles"] = choose_particles(self.filter, _some(points), before, rng)
        if self.particles != before:
            run.walkers[:, -1] = self.log_density(points)
            lost = ~np.isfinite(run.walkers[:, -1])
            run.walkers[lost] = rng.choice(run.walkers[~lost], lost.sum())

    def noise(self, points: Floats) -> FilterNoise:
        return measure_noise(self.filter, _some(points), self.particles, np.random.default_rng([self._seed, 9]))

    def repeat(self, points: Floats) -> Filtered:
        """The runs that gave these draws their estimates, each with a path. That is an exact draw of the states."""
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        found = self.filter(distinct, self._keys(distinct), self.particles, with_paths=True)
        return replace(found, **{label: values[which.ravel()] for label, values in vars(found).items()})

    def _keys(self, points: Floats) -> Any:
        bits = np.ascontiguousarray(points).view(np.uint64)
        return ((bits ^ (bits >> np.uint64(32))) * self._multipliers).sum(axis=1, dtype=np.uint64)


def ensemble_size(problem: Problem, ess: int) -> int:
    """Every walker has to burn in, and each of its steps is a filter. So a rough fit has fewer."""
    wanted = max(FEWEST_WALKERS, ess // DRAWS_PER_WALKER, WALKERS_PER_DIMENSION * problem.unknowns.size)
    return min(wanted + wanted % 2, WALKERS)


def _some(points: Floats) -> Floats:
    return points[np.linspace(0, len(points) - 1, MEASURED).astype(np.intp)]
