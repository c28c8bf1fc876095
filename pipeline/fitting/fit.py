"""Calibrate by least squares, then sample the posterior from there."""

from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np

from pipeline.errors import InputError
from pipeline.fit_options import FitOptions
from pipeline.fitting.cautions.collect import about_any_fit, about_estimate_alone, about_posterior
from pipeline.fitting.cautions.modes import about_modes
from pipeline.fitting.cautions.solving import about_convergence
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.estimates import estimate_table
from pipeline.fitting.geometry.modes import find_modes, mode_table
from pipeline.fitting.mcmc.convergence import ENSEMBLES
from pipeline.fitting.optimize.least_squares import Estimate, least_squares
from pipeline.fitting.optimize.profile import check_profiled, profile_of
from pipeline.fitting.particle.filter import path_times
from pipeline.fitting.posterior import SUMMARY_COLUMNS, draws_of, summarise, to_arviz
from pipeline.fitting.result import Fit
from pipeline.fitting.sample import sample_posterior
from pipeline.fitting.sampled import Sampled
from pipeline.option_names import option
from pipeline.parallel.cores import single_threaded_blas
from pipeline.progress import Progress, silent
from pipeline.recipe.recipe import Recipe
from pipeline.tomlfile import key_path

# The most values, effective draws times observations, that a posterior's pointwise groups may hold: 800 MB each.
MAX_POINTWISE = 100_000_000
# The same for the paths of a stochastic fit, which keeps several draws for each effective one.
MAX_PATH_VALUES = 20_000_000
# However slow the model, progress is reported after each batch of solves that ends this long after the last report.
HEARTBEAT_SECONDS = 2.0


def calibrate(
    recipe: Recipe, options: FitOptions, *, checkpoint: Path | None = None, progress: Progress = silent
) -> Fit:
    """`checkpoint` is a file in which a long run keeps its state, and from which it resumes."""
    began = perf_counter()
    check_options(recipe, options)
    progress = heartbeat = _Heartbeat(progress)
    progress("Compiling", 0)
    problem = Problem(recipe, heartbeat.repeat)
    _check_reproduction_names(problem)
    progress("Compiling", 1)
    with single_threaded_blas():
        compiled = perf_counter()
        estimate = least_squares(problem, np.random.default_rng([options.seed, 0]), progress)
        fit = _from_estimate(problem, estimate, options.seed, perf_counter() - compiled)
        if options.least_squares_only:
            found = about_estimate_alone(problem, estimate, list(fit.least_squares.index))
        else:
            sampling = perf_counter()
            sampled = sample_posterior(problem, estimate, options, checkpoint, progress)
            fit, run = _with_draws(fit, problem, sampled, options, perf_counter() - sampling), sampled.run
            modes = find_modes(run.points, run.log_density, estimate.modes, len(recipe.priors))
            fit = replace(fit, modes=mode_table(draws_of(fit.require_posterior()), modes))
            found = about_convergence(run, options.ess) + about_modes(fit.modes, converged=fit.converged)
            found += about_posterior(problem, estimate.best, fit.require_posterior(), sampled, modes)
        found += about_any_fit(problem, estimate.best)
        # A problem of its own keeps a profile's far-flung draws out of the counts.
        profiles = [
            profile_of(Problem(recipe, heartbeat.repeat), estimate.rivals, label, progress)
            for label in dict.fromkeys(options.profile)
        ]
    return replace(
        fit,
        own_cautions=(*recipe.cautions, *found),
        seconds={**fit.seconds, "total": perf_counter() - began},
        solves=dict(problem.solves),
        profiles=tuple(profiles),
    )


class _Heartbeat:
    """A `Progress` that can repeat its last report, to show that a long stage is still going."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._last, self._due = progress, ("", 0.0), np.inf

    def __call__(self, stage: str, done: float) -> None:
        self._last, self._due = (stage, done), perf_counter() + HEARTBEAT_SECONDS
        self._progress(stage, done)

    def repeat(self) -> None:
        if perf_counter() > self._due:
            self(*self._last)


def check_options(recipe: Recipe, options: FitOptions) -> None:
    periods = sum(stream.end.size for stream in recipe.streams)
    if options.ess * periods > MAX_POINTWISE:
        raise InputError(
            f"{option('ess', options.ess)} with {periods:,} observations would not fit in memory. "
            f"Ask for at most {MAX_POINTWISE // periods:,}, or fit a shorter span."
        )
    if recipe.is_stochastic and options.profile:
        raise InputError(
            f"{option('profile')} follows the likelihood of the differential equations, and {recipe.name} has "
            'dynamics = "stochastic". Use its posterior, or profile the recipe without `dynamics`.'
        )
    if (
        recipe.is_stochastic
        and options.ess * (each := path_times(recipe).size * len(recipe.model.compartments)) > MAX_PATH_VALUES
    ):
        raise InputError(
            f"{option('ess', options.ess)} with a path of {each:,} numbers for each draw would not fit in memory. "
            f"Ask for at most {MAX_PATH_VALUES // each:,}, or fit a shorter span."
        )
    for label in options.profile:
        check_profiled(recipe, label)


def _from_estimate(problem: Problem, estimate: Estimate, seed: int, seconds: float) -> Fit:
    table = estimate_table(problem, estimate.best)
    return Fit(
        recipe=problem.recipe,
        summary=table.rename(columns={"estimate": "least_squares"}).reindex(columns=SUMMARY_COLUMNS),
        least_squares=table,
        posterior=None,
        converged=estimate.best.converged,
        own_cautions=(),
        seed=seed,
        seconds={"least_squares": seconds, "sampling": 0.0},
        sampler={},
        solves={},
    )


def _with_draws(fit: Fit, problem: Problem, sampled: Sampled, options: FitOptions, seconds: float) -> Fit:
    run = sampled.run
    assert run.diagnosis is not None
    tree = to_arviz(problem, sampled, np.random.default_rng([options.seed, 3]))
    summary = summarise(problem.unknowns.flatten(draws_of(tree)), run.diagnosis).rename_axis("name")
    summary.insert(0, "least_squares", fit.least_squares["estimate"])
    sampler = {
        "ess": options.ess,
        "max_steps": options.max_steps,
        "chains": ENSEMBLES,
        "walkers": len(run.walkers) // ENSEMBLES,
    }
    sampler |= {"steps": run.steps, "burn_in": run.burn_in, "thin": run.thin}
    return replace(
        fit,
        summary=summary,
        posterior=tree,
        converged=run.has_converged(options.ess),
        seconds={**fit.seconds, "sampling": seconds},
        sampler=sampler,
    )


def _check_reproduction_names(problem: Problem) -> None:
    """A recipe may fit R0 itself, but not something else under that name."""
    if problem.reproduction_numbers.are_periodic:
        # The periodic numbers then go by other names.
        return
    if clashes := [label for label in ("R0", "Rc") if label in problem.recipe.priors and problem.recipe.report_r0]:
        draws, _ = problem.unknowns.draws(problem.unknowns.from_prior(16, np.random.default_rng(0)))
        derived = problem.reproduction_numbers(draws)
        for label in clashes:
            if (np.abs(derived[label] - draws[label]) > 1e-3 * np.abs(draws[label])).any():
                raise InputError(
                    f"{key_path(problem.recipe.file, 'priors', label)}: the model's own {label} is "
                    f"{derived[label][0]:.4g} when this is {draws[label][0]:.4g}, and the results need that name. "
                    "Rename it, or check the formula that uses it."
                )
