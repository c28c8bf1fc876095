"""Whether the model can follow the data."""

import numpy as np
from scipy import special, stats

from pipeline.arrays import Floats
from pipeline.cautions import Caution
from pipeline.fitting.density.observation import Draws
from pipeline.fitting.density.problem import Problem, Terms
from pipeline.fitting.optimize.residuals import deviance_residuals
from pipeline.recipe.checks.data import is_running_total
from pipeline.recipe.recipe import Recipe
from pipeline.recipe.stream import Stream

# Each test below fails a right model about once in a thousand fits or less: 3.3 standard errors, or this chance.
SURPRISE, SMALL_CHANCE = 3.3, 5e-4
# A standard normal score lies beyond this with this chance.
SCORE_95, OUTSIDE_95 = 1.96, 0.05
# A long series shows the smallest flaw, so each symptom must also be large enough to matter: the share of reports
# outside their 95% intervals; the mean score; the scores' autocorrelation; and the factor between the totals.
MANY_OUTSIDE, LARGE_BIAS, LONG_RUNS, TOTALS_APART = 0.12, 0.3, 0.4, 4.0
# The autocorrelation of a short series is bounded, so its standard error is that of so many more reports.
SHORT_SERIES = 10
# Added to the scores' variance, so that a near-perfect fit has no autocorrelation to speak of.
LEAST_VARIANCE = 0.05
# Added to both totals, so that a handful of cases cannot differ by a large factor.
FEW_CASES = 20
# The mean deviance residual of small counts lies up to this far below zero under a model that is right.
SMALL_COUNT_BIAS = 0.7


def about_predictions(recipe: Recipe, typical: list[Floats], predicted: Draws) -> list[Caution]:
    """From where the reports fall among the posterior's predictions of them. `typical` is what each should be."""
    found = []
    for stream, expected in zip(recipe.streams, typical, strict=True):
        found += _cannot_follow(recipe, stream, expected, _predictive_scores(stream.observed, predicted[stream.name].T))
    return found


def about_residuals(problem: Problem, terms: Terms) -> list[Caution]:
    """From the deviance residuals of one draw."""
    recipe, found = problem.recipe, []
    residuals = deviance_residuals(recipe.streams, terms)
    for stream, expected, column in zip(recipe.streams, terms.expected, residuals, strict=True):
        scores = column[:, 0]
        if stream.noise.counts:
            scores -= np.clip(scores.mean(), -SMALL_COUNT_BIAS, 0)
        found += _cannot_follow(recipe, stream, expected, scores)
    return found


def _predictive_scores(observed: Floats, predicted: Floats) -> Floats:
    """Where each observation falls among `predicted[draw, period]`, as a standard normal score."""
    below = (predicted < observed).sum(axis=0) + 0.5 * (predicted == observed).sum(axis=0)
    return special.ndtri((below + 0.5) / (len(predicted) + 1))


def _cannot_follow(recipe: Recipe, stream: Stream, expected: Floats, scores: Floats) -> list[Caution]:
    """`scores` are residuals that would be independent standard normals under a model that is right."""
    n, outside = scores.size, int((np.abs(scores) > SCORE_95).sum())
    centred = scores - scores.mean()
    runs = float(centred[1:] @ centred[:-1] / (centred @ centred + LEAST_VARIANCE * n))
    ratio = (np.abs(expected).sum() + FEW_CASES) / (np.abs(stream.observed).sum() + FEW_CASES)
    if stats.binom.sf(outside - 1, n, OUTSIDE_95) < SMALL_CHANCE and outside > MANY_OUTSIDE * n:
        symptom = f"{outside} of {n} reports lie outside its 95% intervals"
    elif abs(scores.mean()) > max(SURPRISE / np.sqrt(n), LARGE_BIAS):
        symptom = f"it runs {'below' if scores.mean() > 0 else 'above'} most reports"
    elif runs > max(LONG_RUNS, SURPRISE / np.sqrt(n + SHORT_SERIES)) and not is_running_total(recipe, stream):
        symptom = f"reports stay above or below it for long stretches (autocorrelation {runs:.2f})"
    elif stream.noise.counts and max(ratio, 1 / ratio) > TOTALS_APART:
        # A fitted dispersion can make any curve seem plausible.
        symptom = f"it expects {expected.sum():,.0f} in all where {stream.observed.sum():,.0f} were reported"
    else:
        return []
    first = "Check the data" if recipe.drifts else "Let transmission change ([drift.PARAMETER])"
    text = (
        f"The model cannot follow the data of {stream.name}: {symptom}. Do not rely on its forecast. "
        f"{first}, fit a shorter span, or allow more noise."
    )
    return [Caution("cannot_follow", "untrusted", text)]
