"""All the cautions of a fit, in the order in which they are shown."""

import xarray as xr

from pipeline.arrays import Integers
from pipeline.cautions import Caution
from pipeline.fitting.cautions.chance import about_chance, about_filter
from pipeline.fitting.cautions.identifiability import about_combinations, about_combinations_at_estimate
from pipeline.fitting.cautions.misfit import about_predictions, about_residuals
from pipeline.fitting.cautions.modes import about_optima
from pipeline.fitting.cautions.priors import about_bounds, about_drift, about_priors
from pipeline.fitting.cautions.reproduction import about_contact, about_reproduction
from pipeline.fitting.cautions.solving import about_solver
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.optimize.least_squares import Estimate, Mode
from pipeline.fitting.posterior import draws_of
from pipeline.fitting.sampled import Sampled
from pipeline.tomlfile import key_path


def about_posterior(
    problem: Problem, best: Mode, tree: xr.DataTree, sampled: Sampled, modes: list[Integers]
) -> list[Caution]:
    """`modes` are the indices of the draws in each mode."""
    draws, points, predicted = draws_of(tree), sampled.run.points, draws_of(tree, "posterior_predictive")
    expected, found = problem.terms(best.point[None, :]).expected, []
    if sampled.density and sampled.filtered:
        expected = [predicted[stream.name].mean(axis=1) for stream in problem.recipe.streams]
        found = list(about_filter(sampled.density, sampled.run, sampled.filtered))
    return [
        *found,
        *about_predictions(problem.recipe, expected, predicted),
        *about_combinations(problem, points, points[modes[0]]),
        *about_priors(problem, draws, modes),
        *about_reproduction(problem, draws, list(draws)),
        *_about_quantities(problem, list(draws)),
    ]


def about_estimate_alone(problem: Problem, estimate: Estimate, reported: list[str]) -> list[Caution]:
    """Those that take the place of the posterior's when there are no draws."""
    text = "These numbers come from least squares alone and have no intervals, so do not plan by them."
    if problem.recipe.is_stochastic:
        text += " They are those of the differential equations, without chance."
    found = [Caution("least_squares_only", "warning", text)]
    if not estimate.best.converged:
        text = "Least squares has not converged, so do not trust it. Narrow the priors."
        found.append(Caution("not_converged", "untrusted", text))
    terms = problem.terms(estimate.best.point[None, :])
    return [
        *found,
        *about_optima(problem, estimate.rivals),
        *about_residuals(problem, terms),
        *about_combinations_at_estimate(problem, estimate),
        *about_reproduction(problem, terms.draws, reported),
        *_about_quantities(problem, reported),
    ]


def about_any_fit(problem: Problem, best: Mode) -> list[Caution]:
    terms = problem.terms(best.point[None, :])
    return [
        # In a stochastic fit, the estimate is only a start.
        *([] if problem.recipe.is_stochastic else [*about_bounds(problem, best), *about_drift(problem, terms)]),
        *about_chance(problem, best),
        *about_contact(problem, terms),
        *about_solver(problem),
    ]


def _about_quantities(problem: Problem, reported: list[str]) -> list[Caution]:
    return [
        Caution(
            "no_quantity",
            "warning",
            f"{key_path(problem.recipe.file, 'quantities', label)}: is left out, since it is not a finite number for "
            "some or all draws. Look for a division by zero, or the root or logarithm of a negative number.",
        )
        for label in problem.recipe.quantities
        if label not in reported
    ]
