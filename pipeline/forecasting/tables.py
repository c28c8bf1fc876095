"""Summarise draws as the rows of the result files."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.forecasting.headline import period_name
from pipeline.forecasting.paths import Paths, StreamPaths, running_totals
from pipeline.forecasting.periods import SAME
from pipeline.model.strata.structure import add_up, table_columns
from pipeline.recipe.recipe import Recipe

BANDS = {"lower_95": 0.025, "lower_50": 0.25, "median": 0.5, "upper_50": 0.75, "upper_95": 0.975}
HUB_LEVELS = np.array([0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99])


def quantiles(draws: Floats, levels: Sequence[float] | Floats) -> Floats:
    """`[row, level]` from `[row, draw]`. One sort is several times faster than NumPy's selections."""
    ordered, at = np.sort(draws, axis=1), np.asarray(levels) * (draws.shape[1] - 1)
    below, above = ordered[:, np.floor(at).astype(int)], ordered[:, np.ceil(at).astype(int)]
    return np.where(np.isnan(ordered[:, -1:]), np.nan, below + (above - below) * (at % 1))


@dataclass(frozen=True)
class Tabulator:
    """`intervals` are percentages wanted beside 50 and 95."""

    recipe: Recipe
    intervals: Sequence[float] = ()

    def dates(self, times: Floats) -> dict[str, object]:
        period = np.where(times > self.recipe.reference + SAME, "forecast", "fit")
        return {"date": self.recipe.clock.labels(times), "period": period}

    def rows(
        self, target: str, times: Floats, draws: Floats, observed: Floats | None = None, floor: float = -np.inf
    ) -> pd.DataFrame:
        bands = dict(BANDS)
        for percent in self.intervals:
            bands |= {f"lower_{percent:g}": 0.5 - percent / 200, f"upper_{percent:g}": 0.5 + percent / 200}
        # A single draw is the least-squares curve, which has no intervals.
        spread = quantiles(draws, list(bands.values())) + (0 if draws.shape[1] > 1 else np.nan)
        columns = {"observed": np.nan if observed is None else observed, "mean": draws.mean(axis=1).clip(floor)}
        columns |= dict(zip(bands, spread.clip(floor).T, strict=True))
        return pd.DataFrame({"target": target, **self.dates(times), **columns})

    def forecast(self, paths: Paths, rt: Floats | None, baseline: Paths | None = None) -> pd.DataFrame:
        """With the `baseline` of a scenario, it adds what the scenario has averted by each date."""
        tables = []
        for i, (reports, weekly) in enumerate(zip(paths.reports, paths.weekly, strict=True)):
            stream, ends = reports.periods.stream, reports.periods.end
            # Normal noise can go below zero, and a number of people cannot.
            floor = 0.0 if stream.flows or stream.trials is not None else -np.inf
            tables.append(self.rows(stream.name, ends, reports.reported, reports.observed, floor))
            tables.append(self.rows(f"expected_{stream.name}", ends, reports.expected, reports.observed, floor))
            if stream.trials is not None:
                trials = stream.trials_at(ends)
                tables.append(
                    self.rows(
                        f"share_{stream.name}", ends, reports.expected / trials, reports.observed / trials[:, 0], 0
                    )
                )
            if stream.flows:
                other = baseline.reports[i] if baseline else None
                observed, totals = running_totals(reports, other, scaled=not self.recipe.is_stochastic)
                tables.append(
                    self.rows(f"weekly_{stream.name}", weekly.periods.end, weekly.reported, weekly.observed, 0)
                )
                tables.append(self.rows(f"cumulative_{stream.name}", ends, totals, observed, 0))
                if stream.late is not None and not other:
                    tables += self._late(reports, weekly)
                if other:
                    tables.append(
                        self.rows(f"averted_{stream.name}", ends, (other.expected - reports.expected).cumsum(0))
                    )
        if rt is not None:
            tables.append(self.rows("Rt", paths.days, rt))
        return pd.concat([table for table in tables if len(table)], ignore_index=True)

    def _late(self, reports: StreamPaths, weekly: StreamPaths) -> Iterator[pd.DataFrame]:
        """The nowcasts; and the total ahead, which the running total no longer gives, since its start is uncertain."""
        stream, ends = reports.periods.stream, reports.periods.end
        for target, own in (f"nowcast_{stream.name}", reports), (f"weekly_nowcast_{stream.name}", weekly):
            assert own.nowcast is not None
            seen = np.isfinite(own.observed)
            yield self.rows(target, own.periods.end[seen], own.nowcast[seen], own.observed[seen])
        ahead = ends > stream.end[-1] + SAME
        yield self.rows(f"total_ahead_{stream.name}", ends[ahead], reports.reported[ahead].cumsum(axis=0))

    def compartments(self, paths: Paths) -> pd.DataFrame:
        model = self.recipe.model
        states = add_up(model, paths.states)
        tables = [self.rows(label, paths.days, states[:, i]) for i, label in enumerate(table_columns(model))]
        return pd.concat(tables, ignore_index=True)

    def growth(self, paths: Paths, rt: Floats, daily_rate: Floats) -> pd.DataFrame:
        """The growth rate is given for a unit of the model's time."""
        unit = self.recipe.clock.unit
        rate = daily_rate * unit.days
        uncertain = 0 if rt.shape[1] > 1 else np.nan
        low, middle, high = quantiles(rate, [0.025, 0.5, 0.975]).T
        with np.errstate(divide="ignore"):
            doubling = np.where(middle == 0, np.nan, np.log(2) * unit.days / middle)
        columns = {
            "probability_rt_above_1": np.where(np.isnan(rt).any(axis=1), np.nan, (rt > 1).mean(axis=1)) + uncertain
        }
        columns |= {"growth_lower_95": low + uncertain, "growth_median": middle, "growth_upper_95": high + uncertain}
        return pd.DataFrame({**self.dates(paths.days), **columns, "doubling_days": doubling})

    def hub(self, paths: Paths) -> pd.DataFrame:
        """The weeks ahead, or a slow model's own periods, in the form that forecast hubs take."""
        if self.recipe.by_weeks:
            return pd.concat([self.hub_rows(weekly, "wk") for weekly in paths.weekly], ignore_index=True)
        tables = [
            self.hub_rows(reports, period_name(reports.periods.stream.series.period) or "period")
            for reports in paths.reports
        ]
        return pd.concat(tables, ignore_index=True)

    def hub_rows(self, reports: StreamPaths, step: str) -> pd.DataFrame:
        """One stream's periods ahead. `step` names their length in the target of a count."""
        clock, reference, stream = self.recipe.clock, self.recipe.reference, reports.periods.stream
        ahead = reports.periods.end > reference + SAME
        values = quantiles(reports.reported[ahead], HUB_LEVELS)
        ends = np.repeat(reports.periods.end[ahead], HUB_LEVELS.size)
        columns = {
            "reference_date": clock.labels(np.full(ends.size, reference)),
            "target": f"{step} inc {stream.name}" if stream.flows else stream.name,
            "horizon": np.repeat(np.arange(1, len(values) + 1), HUB_LEVELS.size),
            "target_end_date": clock.labels(ends),
            "location": self.recipe.location,
            "output_type": "quantile",
            "output_type_id": np.tile(HUB_LEVELS, len(values)),
            "value": values.ravel().clip(0 if stream.flows else -np.inf),
        }
        return pd.DataFrame(columns)


def step_name(targets: Iterable[str]) -> str:
    """What the horizons of these hub targets count: "week", or a stream's own period."""
    steps = {target.partition(" inc ")[0] for target in targets if " inc " in target}
    return "week" if steps and steps <= {"wk", "week"} else steps.pop() if len(steps) == 1 else "step"
