"""Sample a problem's posterior, by the method that its dynamics call for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from pipeline.arrays import Floats
from pipeline.fit_options import FitOptions
from pipeline.fitting.coordinates.choose import choose_coordinates
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.mcmc.checkpoint import Checkpoint
from pipeline.fitting.mcmc.convergence import varies
from pipeline.fitting.mcmc.state import WALKERS, SamplerState, Target
from pipeline.fitting.optimize.least_squares import Estimate, Mode
from pipeline.fitting.particle.sample import PseudoMarginal, ensemble_size
from pipeline.fitting.posterior import quantities
from pipeline.fitting.sampled import Sampled
from pipeline.progress import Progress, silent
from pipeline.recipe.files.export import fingerprint

# From points to points, or to their log-densities.
OfPoints = Callable[[Floats], Floats]


def sample_posterior(
    problem: Problem,
    estimate: Estimate,
    options: FitOptions,
    checkpoint: Path | None = None,
    progress: Progress = silent,
) -> Sampled:
    progress("Tuning", 0)
    if problem.recipe.is_stochastic:
        density = PseudoMarginal(problem, estimate, options.seed)
        target = _target(problem, density.log_density, lambda points: points)
        run = _run(
            problem,
            target,
            density.modes,
            options,
            checkpoint,
            progress,
            ensemble_size(problem, options.ess),
            density.retune,
        )
        progress("Paths", 0)
        filtered = density.repeat(run.points)
        progress("Paths", 1)
        return Sampled(run, density, filtered)
    coordinates = choose_coordinates(problem, estimate)

    def log_density(points: Floats) -> Floats:
        restored, log_jacobian = coordinates.restore(points)
        return np.fmax(problem.log_density(restored) + log_jacobian, -np.inf)

    target = _target(problem, log_density, lambda points: coordinates.restore(points)[0])
    run = _run(problem, target, coordinates.modes, options, checkpoint, progress)
    kept = run.kept.reshape(-1, run.kept.shape[2])
    restored, log_jacobian = coordinates.restore(kept[:, :-1])
    return Sampled(replace(run, kept=np.column_stack([restored, kept[:, -1] - log_jacobian]).reshape(run.kept.shape)))


def _target(problem: Problem, log_density: OfPoints, restore: OfPoints) -> Target:
    target = Target(log_density, lambda points: _monitored(problem, restore(points)))
    if problem.reproduction_numbers.are_periodic:
        return replace(target, screened_first=lambda points: _fitted(problem, restore(points)))
    return target


def _run(
    problem: Problem,
    target: Target,
    modes: Sequence[Mode],
    options: FitOptions,
    checkpoint: Path | None,
    progress: Progress,
    walkers: int = WALKERS,
    retune: Callable[[SamplerState], None] = lambda run: None,
) -> SamplerState:
    """`retune` may change the walkers and their density after each block of steps, before that is saved."""
    from pipeline.fitting.mcmc.sampler import sample

    seed, ess, max_steps = options.seed, options.ess, options.max_steps
    store = resumed = None
    if checkpoint is not None:
        key = repr((fingerprint(problem.recipe), seed, ess, max_steps, *map(version, ("epifit", "numpy", "emcee"))))
        store = Checkpoint(checkpoint, key, problem.solves)
        if resumed := store.load():
            progress(f"Resuming from step {resumed.steps:,}", 1)

    def after_block(run: SamplerState) -> None:
        retune(run)
        if store:
            store.save(run)

    return sample(
        target,
        modes,
        seed=seed,
        ess=ess,
        max_steps=max_steps,
        walkers=walkers,
        progress=progress,
        resume=resumed,
        checkpoint=after_block,
    )


def _fitted(problem: Problem, points: Floats) -> dict[str, Floats]:
    return problem.unknowns.flatten(problem.unknowns.draws(points)[0])


def _monitored(problem: Problem, points: Floats) -> dict[str, Floats]:
    found = quantities(problem, points)
    fitted = problem.unknowns.names
    return problem.unknowns.flatten({k: v for k, v in found.items() if k in fitted or varies(v)})
