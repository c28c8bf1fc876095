"""A fit to a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from pipeline.analysis.reproduction.numbers import Reproduction
from pipeline.arrays import Floats
from pipeline.cautions import Caution, Qualified, objections
from pipeline.errors import InputError, quote, suggest
from pipeline.fit_options import Horizon
from pipeline.fitting.result import Fit, notebook_html
from pipeline.forecasting import outcomes
from pipeline.forecasting.cautions import LOOKED_AT, about_paths
from pipeline.forecasting.extinction import chance_over
from pipeline.forecasting.groups import with_sums_of_groups
from pipeline.forecasting.paths import Paths, Projector
from pipeline.forecasting.periods import choose_horizon
from pipeline.forecasting.stochastic import projector_for
from pipeline.forecasting.tables import Tabulator
from pipeline.option_names import option
from pipeline.parallel.cores import single_threaded_blas
from pipeline.recipe.recipe import SCENARIO_SWITCH, Recipe, Scenario
from pipeline.solver.stochastic.individuals import infected_individuals


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Qualified):
    """The tables of a forecast, as `forecast` gives them. A table is None where there is nothing to hold.

    Attributes:
        table: `forecast.csv`: each stream's reports, weekly and running totals, and Rt, with their intervals.
        compartments: `compartments.csv`.
        quantiles: `quantiles.csv`, in the form of the forecast hubs.
        growth: `growth.csv`: the chance that Rt is above 1, and the growth rate.
        scenarios: `scenarios.csv`.
        peaks: `peaks.csv`.
        levels: `levels.csv`.
        extinction: `extinction.csv`: for a stochastic fit, the chance that the outbreak is over by each date.
        horizon: The days forecast past the data.
        trusted: False if the forecast or its fit is probably wrong.
        cautions: Each `Caution` of the forecast, and any that makes its fit untrusted.
        warnings: Their texts.

    Example:
        ```python
        ahead = pipeline.forecast(pipeline.fit("boarding-school", ess=400), horizon=7)
        print(ahead.table[ahead.table["period"] == "forecast"])
        ```
    """

    horizon: int
    cautions: tuple[Caution, ...]
    table: pd.DataFrame
    compartments: pd.DataFrame
    quantiles: pd.DataFrame | None = None
    growth: pd.DataFrame | None = None
    scenarios: pd.DataFrame | None = None
    peaks: pd.DataFrame | None = None
    levels: pd.DataFrame | None = None
    extinction: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return "\n".join([self._ahead().to_string(index=False, float_format="{:,.1f}".format), *self.warnings])

    def _repr_html_(self) -> str:
        table = self._ahead().to_html(index=False, float_format="{:,.1f}".format, na_rep="")
        return notebook_html(f"Forecast for {self.horizon} days", table, self.warnings)

    def _ahead(self) -> pd.DataFrame:
        """The weeks ahead, or where nothing is counted by the week, the days."""
        ahead = self.table[self.table["period"] == "forecast"].drop(columns=["period", "observed"])
        weekly = ahead["target"].str.startswith("weekly_")
        return ahead[weekly if weekly.any() else ~ahead["target"].str.startswith(("expected_", "total_ahead_"))].dropna(
            axis=1, how="all"
        )


# The field that each file holds.
TABLES = {f"{field.name}.csv": field.name for field in fields(Forecast)[3:]} | {"forecast.csv": "table"}


def make_forecast(
    fit: Fit,
    *,
    horizon: Horizon = None,
    intervals: Sequence[float] | float = (),
    scenarios: Sequence[str] | None = None,
) -> Forecast:
    """The baseline and the scenarios, with the fit's seed."""
    recipe, sampled = fit.recipe, fit.posterior is not None
    horizon = choose_horizon(recipe, horizon)
    intervals = intervals if isinstance(intervals, Sequence) else np.atleast_1d(intervals).tolist()
    for percent in intervals:
        if not 1 <= percent < 100:
            raise InputError(
                f"{option('intervals')} cannot be {percent:g}. Give a percentage from 1 to under 100, such as 80."
            )
    chosen = _chosen(recipe, scenarios)
    with single_threaded_blas():
        projector = projector_for(fit.problem, fit.draws, fit.paths, horizon, fit.seed, noisy=sampled)
        tabulate = Tabulator(recipe, intervals)
        tables, cautions = _tabulated(projector, tabulate, None)
        others = [_tabulated(projector, tabulate, scenario) for scenario in chosen]
    for label in "scenarios", "peaks", "levels", "extinction":
        parts = [own[label] for own in (tables, *(own for own, _ in others)) if label in own]
        if parts:
            tables[label] = pd.concat(parts, ignore_index=True)
    cautions += [caution for _, own in others for caution in own]
    return Forecast(int(horizon), tuple(dict.fromkeys([*objections(fit.own_cautions), *cautions])), **tables)


def all_cautions(fit: Fit, forecast: Forecast) -> tuple[Caution, ...]:
    """Those of a fit and of this forecast from it, each once."""
    return tuple(dict.fromkeys([*fit.own_cautions, *forecast.cautions]))


def foresee_cautions(fit: Fit, horizon: Horizon) -> tuple[Caution, ...]:
    """What a forecast of the baseline would be told, from a few draws and without its tables."""
    try:
        horizon = choose_horizon(fit.recipe, horizon)
        projector = projector_for(
            fit.problem, fit.draws, fit.paths, horizon, fit.seed, noisy=fit.posterior is not None, most=LOOKED_AT
        )
        return tuple(about_paths(fit.recipe, None, projector.baseline(), projector.count))
    except InputError:
        # A forecast that is asked for will say why there is none.
        return ()


def _tabulated(
    projector: Projector, tabulate: Tabulator, scenario: Scenario | None
) -> tuple[dict[str, pd.DataFrame], list[Caution]]:
    """The tables and cautions of a scenario or the baseline. Its draws are large, and go no further."""
    recipe = projector.recipe
    paths, *baseline = (with_sums_of_groups(recipe, one) for one in projector.paths(scenario))
    rt, label = _rt(recipe, scenario, paths), scenario.name if scenario else "baseline"
    table = tabulate.forecast(paths, rt, *baseline)
    if scenario:
        tables = {"scenarios": table.assign(scenario=label)[["scenario", *table]]}
    else:
        tables = {"table": table, "compartments": tabulate.compartments(paths)}
        if rt is not None:
            tables["growth"] = tabulate.growth(paths, rt, projector.growth_rates(paths))
    if projector.noisy:
        found = {"peaks": outcomes.peaks(recipe, label, paths), "levels": outcomes.levels(recipe, label, paths, rt)}
        tables |= {key: pd.DataFrame(rows) for key, rows in found.items() if rows}
        if not scenario:
            tables["quantiles"] = tabulate.hub(paths)
    if projector.noisy and recipe.is_stochastic and infected_individuals(recipe.model):
        columns = {"scenario": label, **tabulate.dates(paths.days), "probability": chance_over(recipe, paths)}
        tables["extinction"] = pd.DataFrame(columns)
    return tables, [*about_paths(recipe, scenario, paths, projector.count), *projector.cautions(scenario, paths)]


def _chosen(recipe: Recipe, names: Sequence[str] | None) -> list[Scenario]:
    known = {scenario.name: scenario for scenario in recipe.scenarios}
    if names is None:
        return list(recipe.scenarios)
    names = [names] if isinstance(names, str) else names
    for label in names:
        if label not in known:
            raise InputError(f"{recipe.file}: has no scenario {quote(label)}. {suggest(label, known)}")
    return [known[label] for label in dict.fromkeys(names)]


def _rt(recipe: Recipe, scenario: Scenario | None, paths: Paths) -> Floats | None:
    if not recipe.model.infected:
        return None
    reproduction = Reproduction(scenario.model if scenario else recipe.model, [*recipe.priors, SCENARIO_SWITCH])
    return reproduction.rt(paths.values, paths.states.swapaxes(0, 1))
