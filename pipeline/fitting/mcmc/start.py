"""The first proposal and the first walkers, from the normal approximation at each mode."""

from collections.abc import Sequence

import numpy as np

from pipeline.fitting.mcmc.convergence import ENSEMBLES
from pipeline.fitting.mcmc.mixture import Mixture
from pipeline.fitting.mcmc.shear import Shear
from pipeline.fitting.mcmc.state import WALKERS, SamplerState, Target
from pipeline.fitting.optimize.least_squares import Mode

# A normal approximation misjudges a mode's mass, so the first weights are a root of the masses, of this degree.
TEMPERING = 3
# The prior has a variance near 1 on these coordinates, so one far above that is a flat spot, and is cut to this.
WIDEST_VARIANCE = 25
# No variance is below this share of the largest, so that the matrix can be factored.
NARROWEST_SHARE = 1e-13
# The first tails are moderate. In many dimensions heavier ones would mostly propose points far too near or far.
LEAST_DEGREES_OF_FREEDOM = 8.0
# Walkers start this many sds about their ensemble's centre, which is itself one sd from the mode.
OVERDISPERSION = 1.2
# A start is hopeless if its log-density is below the mode's by this much a dimension; a typical draw's is by 0.5.
HOPELESS = 20
# A walker with a hopeless start tries again, nearer to the mode by this factor, up to so many times.
RETREAT, TRIES = 0.7, 40


def laplace_mixture(modes: Sequence[Mode]) -> Mixture:
    masses = np.array([mode.log_mass for mode in modes])
    weights = np.exp((masses - masses.max()) / TEMPERING)
    scales = []
    for mode in modes:
        variances, directions = np.linalg.eigh(mode.covariance)
        variances = np.clip(variances, NARROWEST_SHARE * variances.max(), WIDEST_VARIANCE)
        scales.append((directions * variances) @ directions.T)
    means = np.array([mode.point for mode in modes])
    tails = np.full(len(modes), max(LEAST_DEGREES_OF_FREEDOM, means.shape[1] / 2))
    return Mixture(weights / weights.sum(), means, np.array(scales), tails)


def first_state(target: Target, laplace: Mixture, rng: np.random.Generator, size: int = WALKERS) -> SamplerState:
    """Each ensemble, of `size`, lies about a centre of its own. Together they are wider than the approximation."""
    count, d = ENSEMBLES * size, laplace.means.shape[1]
    mode = rng.choice(len(laplace.weights), size=count, p=laplace.weights)
    centres = np.repeat(rng.standard_normal((ENSEMBLES, d)), size, axis=0)
    walkers, pending = np.empty((count, d + 1)), np.arange(count)
    floor = target.log_density(laplace.means)[mode] - HOPELESS * (d + 2)
    for reach in [*RETREAT ** np.arange(TRIES), 0.0]:
        offsets = reach * (centres[pending] + OVERDISPERSION * rng.standard_normal((pending.size, d)))
        points = laplace.means[mode[pending]]
        for k, root in enumerate(laplace.roots):
            points[mode[pending] == k] += offsets[mode[pending] == k] @ root.T
        walkers[pending] = np.column_stack([points, target.log_density(points)])
        if not (pending := pending[walkers[pending, -1] <= floor[pending]]).size:
            break
    return SamplerState(walkers, np.empty((0, count, d + 1)), laplace, Shear.none(d), len(laplace.weights))
