"""Sample a posterior with emcee: tune a proposal during burn-in, freeze it, and run until converged."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import emcee
import numpy as np

from pipeline.arrays import Floats
from pipeline.fit_options import MAX_STEPS
from pipeline.fitting.mcmc.convergence import (
    ENSEMBLES,
    Diagnosis,
    diagnose,
    is_settled,
)
from pipeline.fitting.mcmc.mixture import GUARD_DEGREES_OF_FREEDOM, Mixture
from pipeline.fitting.mcmc.moves import AxisMove, DifferenceMove, FreshMove, InTurn, LocalMove
from pipeline.fitting.mcmc.start import first_state, laplace_mixture
from pipeline.fitting.mcmc.state import WALKERS, SamplerState, Target
from pipeline.fitting.mcmc.tuning import adapt, replan
from pipeline.fitting.optimize.least_squares import Mode
from pipeline.progress import Progress, silent

# The share of steps taken by each of the difference and axis moves, at most.
SIDE_SHARE = 0.1
# The weight of the wide, heavy-tailed components that guard the proposal's tails, and that keep every mode in reach.
GUARD_SHARE = 0.1
# Of that weight, this share covers the whole mixture. The rest is at the modes, with this many times their variance.
ENVELOPE_SHARE, GUARD_WIDENING = 0.7, 2
# Steps between chances to save a checkpoint.
BLOCK = 200
# R-hat splits each walker's draws, and needs two in each half. A round of tuning keeps no more than the second number.
FEWEST_DRAWS, ROUND_DRAWS = 4, 64
# Nobody knows how long tuning will take. It is shown as half done after this many steps.
USUAL_TUNING = 60
# The progress shown when the planned draws are in, since their check may yet ask for more.
NEARLY_DONE = 0.95


def sample(
    target: Target,
    modes: Sequence[Mode],
    *,
    seed: int,
    ess: int,
    max_steps: int = MAX_STEPS,
    walkers: int = WALKERS,
    progress: Progress = silent,
    resume: SamplerState | None = None,
    checkpoint: Callable[[SamplerState], None] = lambda run: None,
) -> SamplerState:
    """Run until the draws meet `ess` or `max_steps` is reached; `has_converged` says which."""
    laplace = laplace_mixture(modes)
    heavy_tails = np.full(len(modes), GUARD_DEGREES_OF_FREEDOM)
    guard = replace(laplace, scales=GUARD_WIDENING * laplace.scales, degrees_of_freedom=heavy_tails)
    run = resume or first_state(target, laplace, np.random.default_rng([seed, 1]), walkers)
    while True:
        # Each block has a seed of its own, so a checkpoint needs no generator's state.
        rng = np.random.default_rng([seed, 2, run.steps])
        if run.tuning:
            progress("Tuning", run.steps / (run.steps + USUAL_TUNING))
            _tune(run, target, guard, ess, max_steps, rng)
            if not run.tuning:
                progress("Tuning", 1)
        else:
            progress("Sampling", NEARLY_DONE * min(len(run.kept) / run.planned, 1))
            room = (max_steps - run.steps) // run.thin
            count = min(run.planned - len(run.kept), max(BLOCK // run.thin, 1), room)
            if (count := max(count, FEWEST_DRAWS - len(run.kept))) > 0:
                run.kept = np.concatenate([run.kept, _advance(run, target, guard, count, run.thin, rng)[0]])
            if len(run.kept) >= run.planned or count >= room:
                run.stationary = is_settled(run.kept)
                run.diagnosis = _diagnosis(run, target, ess, last=count >= room)
                if count >= room or (run.stationary and run.diagnosis.meets(ess)):
                    progress("Sampling", 1)
                    return run
                replan(run, min(run.diagnosis.ess.values()), run.stationary, ess, max_steps, rng)
        checkpoint(run)


def _diagnosis(run: SamplerState, target: Target, ess: int, *, last: bool) -> Diagnosis:
    def judged(quantities: Callable[[Floats], dict[str, Floats]]) -> Diagnosis:
        return diagnose({label: draws.reshape(ENSEMBLES, -1) for label, draws in quantities(run.points).items()})

    if target.screened_first and not last:
        screening = judged(target.screened_first)
        if not (run.stationary and screening.meets(ess)):
            return screening
    return judged(target.quantities)


def _advance(
    run: SamplerState, target: Target, guard: Mixture, count: int, thin: int, rng: np.random.Generator
) -> tuple[Floats, tuple[float, float]]:
    """Take `count * thin` steps, and return `count` of them, with the acceptance of fresh and of local steps."""
    envelope = run.mixture.envelope()
    guarded = run.mixture.joined(guard.joined(envelope, ENVELOPE_SHARE), GUARD_SHARE)
    steps = count * thin
    side = int(steps * min(run.local, SIDE_SHARE) + rng.random())
    local_steps = math.ceil(run.local * (steps - 2 * side))
    fresh_steps = steps - 2 * side - local_steps
    fresh, local = FreshMove(guarded, run.shear, fresh_steps, rng), LocalMove(guarded, run.shear, run.stride)
    axis = AxisMove(envelope.means[0], np.sqrt(np.diag(envelope.scales[0])))
    turns = [fresh] * fresh_steps + [local] * local_steps + [DifferenceMove(ENSEMBLES), axis] * side
    moves = InTurn(turns[i] for i in rng.permutation(steps))
    points, density = run.walkers[:, :-1], run.walkers[:, -1]
    sampler = emcee.EnsembleSampler(*points.shape, target.log_density, moves=moves, vectorize=True)
    # emcee wraps the function so as to print a traceback for any exception, even Ctrl-C.
    sampler.log_prob_fn = target.log_density
    # emcee takes no seed, and ignores anything here but the state of a RandomState.
    start = emcee.State(points, density, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    draws = np.empty((count, *run.walkers.shape))
    states = sampler.sample(start, iterations=count, thin_by=thin, store=False, skip_initial_state_check=True)
    for draw, state in zip(draws, states, strict=True):
        draw[:, :-1], draw[:, -1] = state.coords, state.log_prob
    run.walkers, run.steps = draws[-1].copy(), run.steps + count * thin
    return draws, (fresh.acceptance, local.acceptance)


def _tune(
    run: SamplerState, target: Target, guard: Mixture, ess: int, max_steps: int, rng: np.random.Generator
) -> None:
    """One round of burn-in, which may use half of the steps allowed."""
    length = max(FEWEST_DRAWS, min(run.tuning, max_steps // 2 - run.steps))
    thin = math.ceil(length / ROUND_DRAWS)
    draws, acceptance = _advance(run, target, guard, length // thin, thin, rng)
    adapt(run, draws, acceptance, length, thin, ess, max_steps, rng)
