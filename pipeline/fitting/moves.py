"""emcee moves that propose and accept for every walker at once.

Several ensembles advance side by side in one array, so that one solve serves them all. No move lets a
walker see another ensemble.
"""

from typing import Any

import numpy as np
from emcee import State
from emcee.moves import Move

from pipeline.arrays import Flags, Floats, Integers
from pipeline.fitting.mixture import Mixture


class MixtureMove(Move):
    """A fresh draw from the mixture or, for a share `local` of walkers, a Crank-Nicolson step within it.

    The step picks a component and a scale given the walker's position, and keeps that normal distribution
    invariant. Both kinds are therefore reversible under the mixture, and share one acceptance ratio.
    """

    def __init__(self, mixture: Mixture, local: float, stride: float) -> None:
        self.mixture, self.local, self.stride = mixture, local, stride
        # Proposals made and accepted: fresh, then local.
        self.made, self.accepted = np.zeros(2), np.zeros(2)

    def propose(self, model: Any, state: State) -> tuple[State, Flags]:
        mixture, random, (n, d) = self.mixture, model.random, state.coords.shape
        before, shares, distances = mixture.locate(state.coords)
        near = random.rand(n) < self.local
        chances = np.where(near, shares, mixture.weights[:, None]).cumsum(axis=0)
        chosen = (random.rand(n) > chances[:-1]).sum(axis=0)
        nu, walkers = mixture.freedoms[chosen], np.arange(n)
        spread = np.sqrt((nu + near * distances[chosen, walkers]) / random.chisquare(nu + near * d))
        stride = np.where(near, np.minimum(self.stride * np.exp(0.5 * random.randn(n)), 1), 1)
        noise = (mixture.roots @ random.randn(d, n))[chosen, :, walkers]
        centre = mixture.means[chosen]
        proposed = centre + np.sqrt(1 - stride**2)[:, None] * (state.coords - centre)
        proposed += (stride * spread)[:, None] * noise
        accepted = _accept(model, state, walkers, proposed, before - mixture.locate(proposed)[0])
        self.made += np.bincount(near, minlength=2)
        self.accepted += np.bincount(near, accepted, minlength=2)
        return state, accepted


class DifferenceMove(Move):
    """Differential evolution (ter Braak 2006). It owes nothing to the mixture, so it reaches what that missed."""

    def __init__(self, ensembles: int) -> None:
        self.ensembles = ensembles

    def propose(self, model: Any, state: State) -> tuple[State, Flags]:
        random, (n, d) = model.random, state.coords.shape
        size = n // self.ensembles
        order = random.rand(self.ensembles, size).argsort(axis=1) + size * np.arange(self.ensembles)[:, None]
        red, blue = np.split(order, 2, axis=1)
        accepted = np.zeros(n, dtype=bool)
        for moving, guides in (red, blue), (blue, red):
            first = random.randint(size // 2, size=moving.shape)
            second = (first + random.randint(1, size // 2, size=moving.shape)) % (size // 2)
            a, b = (state.coords[np.take_along_axis(guides, pick, axis=1).ravel()] for pick in (first, second))
            # Mostly the optimal length or shorter; now and then the whole difference, to change modes.
            length = 2.38 / np.sqrt(2 * d) * np.exp(0.6 * random.randn(n // 2) - 0.3)
            length[random.rand(n // 2) < 0.1] = 1.0
            walkers = moving.ravel()
            accepted[walkers] = _accept(model, state, walkers, state.coords[walkers] + length[:, None] * (a - b), 0.0)
        return state, accepted


def _accept(model: Any, state: State, walkers: Integers, proposed: Floats, correction: Floats | float) -> Flags:
    density = model.log_prob_fn(proposed)
    accepted = density - state.log_prob[walkers] + correction > -model.random.standard_exponential(len(walkers))
    state.coords[walkers[accepted]], state.log_prob[walkers[accepted]] = proposed[accepted], density[accepted]
    return accepted
