"""One origin of a backtest: the fit, and its forecast beside the no-change forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.evaluation.calendars import Calendar, days_needed, own_periods
from pipeline.evaluation.no_change import no_change
from pipeline.fit_options import FitOptions
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.fit import check_options
from pipeline.fitting.optimize.least_squares import least_squares
from pipeline.fitting.sample import sample_posterior
from pipeline.forecasting.paths import StreamPaths
from pipeline.forecasting.periods import SAME, choose_horizon
from pipeline.forecasting.stochastic import projector_for
from pipeline.forecasting.tables import HUB_LEVELS, Tabulator
from pipeline.parallel.cores import single_threaded_blas
from pipeline.recipe.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Refit:
    """What was known at an origin, and each stream's calendar."""

    recipe: Recipe
    calendars: Mapping[str, Calendar]


@dataclass(frozen=True, eq=False)
class PastForecast:
    """The rows of quantiles.csv, each with its `stream`, `begin`, `end`, `days` ahead and `no_change` beside it."""

    table: pd.DataFrame
    converged: bool


def forecast_from(refit: Refit, options: FitOptions) -> PastForecast:
    """The quantiles of weeks are those that `fit` would write."""
    recipe, seed = refit.recipe, options.seed
    check_options(recipe, options)
    if options.horizon is not None:
        choose_horizon(recipe, options.horizon)
    periods = own_periods(recipe, refit.calendars, options.horizon)
    horizon = choose_horizon(recipe, days_needed(recipe, periods, options.horizon))
    problem = Problem(recipe)
    with single_threaded_blas():
        estimate = least_squares(problem, np.random.default_rng([seed, 0]), polish=False)
        sampled = sample_posterior(problem, estimate, options)
        draws, _ = problem.unknowns.draws(sampled.run.points)
        paths = projector_for(problem, draws, sampled.paths, horizon, seed, periods=periods).baseline()
    tables = []
    for stream, reports, weekly in zip(recipe.streams, paths.reports, paths.weekly, strict=True):
        if stream.trials is None:
            calendar = refit.calendars[stream.name]
            wanted = weekly if calendar.kind == "weeks" else reports
            rows = Tabulator(recipe).hub_rows(wanted, calendar.step(stream))
            tables.append(rows.join(_beside(recipe, reports, wanted, calendar)))
    table = pd.concat(tables, ignore_index=True).assign(days=horizon)
    return PastForecast(table, sampled.run.has_converged(options.ess))


def _beside(recipe: Recipe, own: StreamPaths, wanted: StreamPaths, calendar: Calendar) -> pd.DataFrame:
    """For each of a stream's quantiles: its span on the series' own scale, and the no-change forecast's quantile."""
    periods, series = wanted.periods, own.periods.stream.series
    ahead = periods.end > recipe.reference + SAME
    begin, end = (edges[ahead] + recipe.clock.zero for edges in (periods.begin, periods.end))
    if own.nowcast is not None:
        # To carry an unfinished count forward would be too easy to beat.
        series = replace(series, value=np.median(own.nowcast[np.isfinite(own.observed)], axis=1))
    columns = {"begin": np.repeat(begin, HUB_LEVELS.size), "end": np.repeat(end, HUB_LEVELS.size)}
    plain = no_change(series, begin, end, calendar).ravel()
    return pd.DataFrame({"stream": periods.stream.name, **columns, "no_change": plain})
