"""Between the sampler's draws and ArviZ's labelled groups."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.arrays import Floats
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.mcmc.convergence import ENSEMBLES, Diagnosis
from pipeline.fitting.particle.paths import GROUP
from pipeline.fitting.sampled import Sampled

# Enough for a smooth figure of each prior; fewer where each draw needs a periodic R0.
PRIOR_DRAWS, PERIODIC_PRIOR_DRAWS = 2000, 500
# With more draws times reports than this, the groups that have a value for each keep seven digits, at half the size.
MANY_VALUES = 4_000_000
SUMMARY_COLUMNS = ["least_squares", "mean", "sd", "lower_95", "median", "upper_95", "ess_bulk", "ess_tail", "r_hat"]


def quantities(problem: Problem, points: Floats) -> dict[str, Floats]:
    """The fitted values, and those derived from them that every draw has."""
    draws, _ = problem.unknowns.draws(points)
    numbers = problem.derived(draws)
    return {label: values for label, values in numbers.items() if np.isfinite(values).all()} | dict(draws)


def to_arviz(problem: Problem, sampled: Sampled, rng: np.random.Generator) -> xr.DataTree:
    from arviz_base import from_dict

    recipe, unknowns = problem.recipe, problem.unknowns
    points = sampled.run.points
    found = quantities(problem, points)
    posterior = {label: found[label] for label in dict.fromkeys([*unknowns.names, *found])}
    groups = {"posterior": posterior, **_pointwise(problem, sampled, rng)}
    groups["sample_stats"]["lp"] = sampled.run.log_density
    data = {group: {k: _split(v, ENSEMBLES) for k, v in arrays.items()} for group, arrays in groups.items()}
    prior = prior_draws(
        problem, PERIODIC_PRIOR_DRAWS if problem.reproduction_numbers.are_periodic else PRIOR_DRAWS, rng
    )
    prior = problem.derived(prior) | prior
    data["prior"] = {label: _split(prior[label], 1) for label in posterior}
    data["observed_data"] = {stream.name: stream.observed for stream in recipe.streams}

    axes = {label: (axis.name, axis.labels) for label, axis in unknowns.axes.items()}
    reports = {s.name: (f"{s.name}_date", recipe.clock.labels(s.end)) for s in recipe.streams}
    tree = xr.DataTree()
    # A stream may share its name with a parameter, so each group gets its own dimensions.
    for group, arrays in data.items():
        own = reports if group in ("observed_data", "log_likelihood", "posterior_predictive") else axes
        own = {} if group in ("log_prior", "sample_stats") else own
        dims = {label: [axis] for label, (axis, _) in own.items()}
        tree[group] = from_dict({group: arrays}, dims=dims, coords=dict(own.values()), check_conventions=False)[group]
    if (paths := sampled.paths) is not None:
        tree[GROUP] = xr.DataTree(paths.as_group(recipe.model.compartments))
    return tree


def prior_draws(problem: Problem, count: int, rng: np.random.Generator) -> dict[str, Floats]:
    with np.errstate(all="ignore"):
        draws = dict(problem.unknowns.draws(problem.unknowns.from_prior(count, rng))[0])
        forcings = problem.drift_process.extend(draws, 0.0, rng, afresh=True)
        return draws | {drift.name: np.exp(forcings[drift.forcing].values[1:]) for drift in problem.recipe.drifts}


def arrays_of(tree: xr.DataTree, group: str = "posterior") -> dict[str, Floats]:
    """`[chain, draw, ...]` by name."""
    return {str(label): np.asarray(values) for label, values in tree[group].data_vars.items()}


def draws_of(tree: xr.DataTree, group: str = "posterior") -> dict[str, Floats]:
    """`[..., draw]` by name."""
    return {label: values.reshape(-1, *values.shape[2:]).T for label, values in arrays_of(tree, group).items()}


def summarise(flat: dict[str, Floats], diagnosis: Diagnosis) -> pd.DataFrame:
    """The columns of a summary that come from the draws, each given as `[draw]`."""
    from arviz_stats.base import array_stats

    rows = {}
    for label, values in flat.items():
        checks = [np.nan] * 3
        if label in diagnosis.ess:
            scaled = values.reshape(ENSEMBLES, -1) / (np.abs(values).max() or 1)
            with np.errstate(all="ignore"):
                tail = float(array_stats.ess(scaled, method="tail", prob=(0.05, 0.95)))
            checks = [diagnosis.ess[label], tail, diagnosis.r_hat[label]]
        rows[label] = [values.mean(), values.std(ddof=1), *np.quantile(values, [0.025, 0.5, 0.975]), *checks]
    return pd.DataFrame.from_dict(rows, orient="index", columns=SUMMARY_COLUMNS[1:])


def _pointwise(problem: Problem, sampled: Sampled, rng: np.random.Generator) -> dict[str, dict[str, Any]]:
    """In a stochastic fit, each report's likelihood and prediction are those given the reports before it."""
    recipe, points, density, filtered = problem.recipe, sampled.run.points, sampled.density, sampled.filtered
    n = len(points)
    precision = np.float32 if n * sum(stream.end.size for stream in recipe.streams) > MANY_VALUES else np.float64
    log_likelihood = {stream.name: np.empty((stream.end.size, n), precision) for stream in recipe.streams}
    predictive = {stream.name: np.empty((stream.end.size, n), precision) for stream in recipe.streams}
    log_prior = {label: np.empty(n) for label in recipe.priors}
    if problem.unknowns.size > len(recipe.priors):
        log_prior["drift and weekdays"] = np.empty(n)
    stiff = np.empty(n, dtype=bool)
    width = problem.batch_size
    for first in range(0, n, width):
        part = slice(first, first + width)
        terms = problem.terms(points[part])
        if density and filtered:
            logs, expected = (
                density.filter.reports.by_stream(x[part]) for x in (filtered.conditional, filtered.predicted)
            )
        else:
            logs, expected = list(map(np.subtract, terms.saturated, terms.half_deviance)), terms.expected
        for i, stream in enumerate(recipe.streams):
            log_likelihood[stream.name][:, part] = logs[i]
            predictive[stream.name][:, part] = stream.noise_so_far.draw(expected[i], terms.scale[i], rng)
        others = terms.log_normal.sum(axis=0) - terms.log_sds.sum(axis=0)
        for row, values in zip(log_prior.values(), [*terms.priors, others], strict=False):
            row[part] = values
        stiff[part] = terms.prediction.solution.stiff
    return {
        "posterior_predictive": predictive,
        "log_likelihood": log_likelihood,
        "log_prior": log_prior,
        "sample_stats": {"stiff": stiff},
    }


def _split(values: Floats, chains: int) -> Floats:
    return values.T.reshape(chains, -1, *values.shape[:-1])
