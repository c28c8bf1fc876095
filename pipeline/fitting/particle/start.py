"""Where a stochastic fit starts: at the modes of the differential equations, moved and widened by importance sampling.

Chance makes the posterior wider than that of the equations, and may shift it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.fitting.mcmc.mixture import Mixture
from pipeline.fitting.mcmc.start import laplace_mixture
from pipeline.fitting.optimize.least_squares import Mode
from pipeline.fitting.particle.filter import Filtered, ParticleFilter
from pipeline.fitting.particle.particles import FIRST_PARTICLES, MOST_PARTICLES, collapse, fresh_keys
from pipeline.solver.stochastic.workload import FITTED_STEP_SHARE, expected_events, fastest_rate, fine_step

# The modes that are followed, the rounds for each, and the points in a round.
MOST_MODES, ROUNDS, POINTS = 3, 6, 256
# The first round has this many times the equations' variance, but no more than a prior's, which is about 1.
WIDENING = 4.0
# Weights are tempered until they are worth this share of the points, by halving their power up to so many times.
EFFECTIVE_SHARE, HALVINGS = 0.2, 20
# Each particle of an exact filter may have this many events at the equations' estimate. A fit then takes an hour.
MAX_EVENTS = 50_000
# A particle is dropped once it has this many times those events, and this many in any case.
EVENT_MARGIN, FEWEST_ALLOWED = 50, 20_000


def limit_events(run: ParticleFilter, best: Mode) -> float:
    """The events past which a particle is dropped. It refuses an outbreak that is too large to follow exactly."""
    recipe = run.problem.recipe
    if recipe.step_days is not None:
        return np.inf
    known, states = run.problem.trajectory(best.point, run.predictor.times)
    events = float(expected_events(recipe.model, known, states, recipe.priors)[0])
    if events > MAX_EVENTS:
        step = fine_step(fastest_rate(recipe.model, known, states, recipe.priors)[0], recipe.period, FITTED_STEP_SHARE)
        raise InputError(
            f"{recipe.file}, dynamics: each particle would have about {events:,.0f} events, and the limit for an exact "
            f"fit is {MAX_EVENTS:,}. Take binomial steps, with step_days = {step:g}; or leave out births and deaths "
            "that do not matter; or, with so many people, fit the differential equations."
        )
    return max(EVENT_MARGIN * events, FEWEST_ALLOWED)


def find_start(run: ParticleFilter, rivals: Sequence[Mode], hopeless: float, rng: np.random.Generator) -> list[Mode]:
    """A normal approximation for each of the equations' modes from which the filter can follow the data."""
    size, priors = rivals[0].point.size, len(run.problem.recipe.priors)
    widened = [_widened(mode) for mode in rivals[:MOST_MODES]]
    covariance = np.diag(np.where(np.arange(size) < priors, 1.0, np.diag(widened[0].covariance)))
    prior = replace(widened[0], point=np.zeros(size), covariance=covariance)
    for modes, particles in (widened, FIRST_PARTICLES), ([prior], FIRST_PARTICLES), (widened[:1], MOST_PARTICLES):
        tried = [_adapt(run, mode, particles, hopeless, rng) for mode in modes]
        if found := [mode for mode in tried if isinstance(mode, Mode)]:
            return found
    assert isinstance(tried[0], Filtered)
    raise _impossible(run, tried[0])


def _widened(mode: Mode) -> Mode:
    variances, directions = np.linalg.eigh(laplace_mixture([mode]).scales[0])
    variances = np.maximum(variances, np.minimum(WIDENING * variances, 1))
    return replace(mode, covariance=(directions * variances) @ directions.T)


def _adapt(
    run: ParticleFilter, mode: Mode, particles: int, hopeless: float, rng: np.random.Generator
) -> Mode | Filtered:
    """Adaptive importance sampling. If the filter collapses at every point, it gives those runs instead."""
    best = -np.inf
    for _ in range(ROUNDS):
        proposal: Mixture = laplace_mixture([mode])
        points = proposal.draw(POINTS, rng)
        found = run(points, fresh_keys(POINTS, rng), particles, floor=best - hopeless)
        density = found.log_density
        if not np.isfinite(density).any():
            return found if best == -np.inf else mode
        best = max(best, density.max())
        weights, power = _tempered(density - proposal.log_density(points))
        mean, effective = weights @ points, 1 / (weights @ weights)
        scatter = (points - mean).T * weights @ (points - mean)
        # The last round counts for as many points as it takes to estimate a covariance at all.
        kept = 2 * mean.size / (2 * mean.size + effective)
        mode = replace(mode, point=mean, covariance=kept * mode.covariance + (1 - kept) * scatter, cost=-best)
        if power == 1:
            break
    return mode


def _tempered(log_weights: Floats) -> tuple[Floats, float]:
    wanted = EFFECTIVE_SHARE * np.isfinite(log_weights).sum()
    for power in 0.5 ** np.arange(HALVINGS):
        weights = np.exp(power * log_weights - logsumexp(power * log_weights))
        if 1 / (weights @ weights) >= wanted:
            break
    return weights, power


def _impossible(run: ParticleFilter, found: Filtered) -> InputError:
    """Name what fails in the run that gets furthest."""
    reached = np.isfinite(found.conditional).sum(axis=1)
    report = min(int(reached.max()), found.conditional.shape[1] - 1)
    if np.mean(found.faults > 0) > 0.5:
        stream, row = run.reports.source(report)
        when = f"by {run.problem.recipe.clock.label(stream.end[row])}"
        return InputError(run.process.fault_text(int(found.faults.max()), when))
    return collapse(run, report, "no particle can give it, from any start. A count needs an event in its period")
