"""Fan charts of a forecast: reports over the data, Rt, scenarios and compartments."""

import math
from collections.abc import Mapping
from pathlib import Path
from textwrap import fill, shorten
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from pipeline.errors import listed
from pipeline.fitting.posterior import draws_of
from pipeline.fitting.result import Fit
from pipeline.forecasting.forecast import Forecast
from pipeline.forecasting.headline import BANDS, period_name, rows_of
from pipeline.model.strata.structure import as_written
from pipeline.nowcasting.completeness import NEARLY_IN
from pipeline.output.figures.frame import TITLE_PAD, frame
from pipeline.output.figures.style import BLUE, GREEN, GREY, INK, ORANGE, PALETTE, date_axis, drawing
from pipeline.output.text import with_interval
from pipeline.recipe.recipe import Recipe
from pipeline.recipe.stream import Stream

# More panels than this would be too small to read.
MOST_PANELS, MOST_GROUPS = 16, 40
# With this many reports, points of the usual size would merge.
MANY_REPORTS = 150
# A compartment that stays below this holds only the solver's rounding errors.
EMPTY = 1e-12
FEWEST_NOWCAST_PERIODS = 12


def draw_forecast(fit: Fit, forecast: Forecast, folder: Path, suffix: str) -> None:
    recipe = fit.recipe
    with drawing(folder / f"forecast.{suffix}", 10, 0.7 + 3.3 * len(recipe.main_streams)) as figure:
        _reports(figure, recipe, forecast.table)
    if parts := [stream for stream in recipe.streams if stream not in recipe.main_streams]:
        panels: dict[str, tuple[pd.DataFrame, Stream | None]] = {
            stream.name: (evened(rows_of(forecast.table, stream.name), stream), stream) for stream in parts
        }
        _draw_groups(
            folder / f"forecast_by_group.{suffix}", panels, f"Reports per {per_period(parts[0]).rpartition(' per ')[2]}"
        )
    if shown_by_group := _infectious_by_group(recipe):
        panels = {label: (rows_of(forecast.compartments, label), None) for label in shown_by_group}
        _draw_groups(folder / f"compartments_by_group.{suffix}", panels, "Size of the compartment")
    if late := [stream for stream in recipe.main_streams if stream.late is not None]:
        with drawing(folder / f"nowcast.{suffix}", 10, 0.6 + 3.3 * len(late)) as figure:
            for axes, stream in zip(figure.subplots(len(late), squeeze=False)[:, 0], late, strict=True):
                _nowcast(axes, stream, rows_of(forecast.table, f"nowcast_{stream.name}"))
            _legend(figure)
    if forecast.growth is not None:
        with drawing(folder / f"reproduction.{suffix}", 10 if "R0" in fit.summary.index else 7.5, 3.8) as figure:
            _reproduction(figure, fit, forecast.table)
    if forecast.scenarios is not None:
        count = min(forecast.scenarios["scenario"].nunique(), MOST_PANELS)
        with drawing(folder / f"scenarios.{suffix}", 10, 0.6 + 2.6 * count) as figure:
            _scenarios(figure, recipe, forecast.table, forecast.scenarios)
    if forecast.extinction is not None:
        with drawing(folder / f"extinction.{suffix}", 7.5, 3.8) as figure:
            _extinction(figure, forecast.extinction)
    shown, left_out = _compartments_shown(recipe, forecast.compartments)
    columns = min(len(shown), 2 if len(shown) == 4 else 3)
    rows = math.ceil(len(shown) / columns)
    with drawing(folder / f"compartments.{suffix}", 10, 0.8 + 2.5 * rows) as figure:
        for i, label in enumerate(shown):
            axes, own = figure.add_subplot(rows, columns, i + 1), rows_of(forecast.compartments, label)
            fan(axes, own, ticks=4)
            frame(axes, own)
            axes.set_title(label, pad=TITLE_PAD)
        if left_out:
            figure.suptitle(left_out, fontsize=9)
        figure.supylabel("Size of the compartment", fontsize=10)
        _legend(figure)


def _infectious_by_group(recipe: Recipe) -> list[str]:
    """Each group of the last infected compartment, which in most models is the infectious one."""
    structure = recipe.model.structure
    if structure is None or not structure.group_names:
        return []
    last = (structure.written.infected or structure.written.compartments)[-1]
    return list(structure.members(last, ""))


def _draw_groups(path: Path, panels: Mapping[str, tuple[pd.DataFrame, Stream | None]], unit: str) -> None:
    """A panel for each group, with its reports if it has a stream."""
    shown = list(panels.items())[:MOST_GROUPS]
    columns = min(len(shown), 2 if len(shown) == 4 else 3 if len(shown) <= 9 else 4)
    height = math.ceil(len(shown) / columns)
    with drawing(path, 10, 0.8 + (2.5 if height < 4 else 1.9) * height) as figure:
        for i, (label, (rows, stream)) in enumerate(shown):
            axes = figure.add_subplot(height, columns, i + 1)
            fan(axes, rows, ticks=3)
            if stream is not None:
                _data(axes, rows, stream)
            frame(axes, rows, () if stream is None else rows["observed"])
            axes.set_title(label, pad=TITLE_PAD)
        if len(panels) > len(shown):
            figure.suptitle(f"The first {len(shown)} of {len(panels):,} groups; the CSV files have all.", fontsize=9)
        figure.supylabel(unit, fontsize=10)
        _legend(figure)


def _compartments_shown(recipe: Recipe, table: pd.DataFrame) -> tuple[list[str], str]:
    """The compartments that get a panel, and what to say of the others."""
    labels = list(as_written(recipe.model).compartments)
    largest = table[BANDS].abs().max(axis=1).groupby(table["target"]).max()
    empty = [label for label in labels if largest[label] < EMPTY]
    if len(empty) == len(labels):
        empty = []
    shown = [label for label in labels if label not in empty]
    notes = []
    if empty:
        notes.append(f"Always empty, so not drawn: {shorten(listed(empty), 70)}.")
    if len(shown) > MOST_PANELS:
        infected = [label for label in shown if label in as_written(recipe.model).infected]
        shown = (infected or shown)[:MOST_PANELS]
        notes.append(f"Here are {len(shown)} of {len(labels)} compartments; compartments.csv has all.")
    return shown, " ".join(notes)


def fan(axes: Axes, rows: pd.DataFrame, colour: str | None = None, ticks: int = 7, name: str = "") -> None:
    """Median and intervals, in one colour for the fit and another for the forecast unless one is given.

    `name` is what the legend calls a fan of one colour.
    """
    fitted = int((rows["period"] == "fit").sum())
    ahead = rows[max(fitted - 1, 0) :].copy()
    if fitted and rows["target"].iloc[0].startswith("cumulative_") and pd.notna(total := ahead["observed"].iloc[0]):
        # The forecast carries on from the total that was reported, not from the fitted one.
        ahead.loc[ahead.index[0], BANDS] = total
    parts = [(rows, colour, name)] if colour else [(rows[:fitted], BLUE, "Fit"), (ahead, ORANGE, "Forecast")]
    sampled = rows["median"].notna().any()
    for part, shade, stage in parts:
        when = part["date"].to_numpy()
        for width, opacity in (95, 0.17), (50, 0.32):
            if sampled:
                label = f"{width}% interval" if stage not in ("", "Fit") else None
                bounds = part[f"lower_{width}"], part[f"upper_{width}"]
                axes.fill_between(when, *bounds, color=shade, alpha=opacity, linewidth=0, label=label)
        label = f"{stage}, {'median' if sampled else 'least squares'}" if stage else None
        axes.plot(when, part["median" if sampled else "mean"], color=shade, linewidth=1.6, label=label)
    axes.margins(x=0.01)
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:,.10g}" if abs(value) < 1e10 else f"{value:g}")
    )
    time_axis(axes, rows["date"], ticks)


def time_axis(axes: Axes, dates: pd.Series, ticks: int = 7) -> None:
    if pd.api.types.is_numeric_dtype(dates):
        axes.set_xlabel("Day")
    else:
        date_axis(axes, ticks)


def per_period(stream: Stream) -> str:
    if stream.trials is not None:
        return f"share positive in {stream.name}"
    if not stream.flows:
        return stream.name
    return f"{stream.name} per {period_name(stream.series.period) or f'{stream.series.period:g} days'}"


def evened(rows: pd.DataFrame, stream: Stream) -> pd.DataFrame:
    """Counts over periods of other lengths, scaled to the usual one; and positives as a share of their trials."""
    numbers = [column for column in rows.columns if column not in ("scenario", "target", "date", "period")]
    if stream.trials is not None:
        dates = pd.Series(stream.series.to_frame()["end"]).to_numpy()
        trials = stream.trials.value[(np.searchsorted(dates, rows["date"].to_numpy(), side="right") - 1).clip(0)]
        return rows.assign(**{column: rows[column] / trials for column in numbers})
    if not stream.flows:
        return rows
    steps = rows["date"].diff() if not stream.series.dated else rows["date"].diff() / pd.Timedelta(days=1)
    lengths = steps.fillna(stream.end[0] - stream.begin[0]) / stream.series.period
    if period_name(stream.series.period) in ("month", "quarter", "year"):
        # Months and years differ a little in length, and their counts are shown as they were reported.
        lengths = lengths.where((lengths - 1).abs() > 0.11, 1)
    return rows.assign(**{column: rows[column] / lengths for column in numbers})


def _data(axes: Axes, rows: pd.DataFrame, stream: Stream) -> None:
    size = 3.5 if len(rows) < MANY_REPORTS else 2
    seen = rows.dropna(subset="observed")
    complete = len(seen) if stream.completeness is None else int((stream.completeness.usual_shares > NEARLY_IN).sum())
    for part, fill_colour, label in (seen[:complete], INK, "Reported"), (seen[complete:], "white", "Reported so far"):
        if len(part):
            style: dict[str, Any] = {"color": INK, "markersize": size, "markerfacecolor": fill_colour}
            axes.plot(part["date"].to_numpy(), part["observed"], "o", label=label, **style)


def _nowcast(axes: Axes, stream: Stream, rows: pd.DataFrame) -> None:
    """The incomplete periods, and as many complete ones before them."""
    incomplete = len(rows) - (len(rows) if stream.completeness is None else stream.completeness.first)
    rows = evened(rows, stream).tail(max(2 * incomplete, FEWEST_NOWCAST_PERIODS))
    days = 0.8 * stream.series.period
    width = np.timedelta64(round(24 * days), "h") if stream.series.dated else days
    axes.bar(rows["date"].to_numpy(), rows["observed"], width, color=GREY, alpha=0.5, label="Reported so far")
    fan(axes, rows, GREEN, name="Nowcast")
    axes.set_ylabel(_capitalised(per_period(stream)))
    axes.set_title("Counts so far, and once all reports are in", loc="left", pad=TITLE_PAD)
    frame(axes, rows, level=0)


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _legend(figure: Figure) -> None:
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))


def _reports(figure: Figure, recipe: Recipe, table: pd.DataFrame) -> None:
    grid = figure.add_gridspec(len(recipe.main_streams), 2)
    for i, stream in enumerate(recipe.main_streams):
        panels = {per_period(stream): evened(rows_of(table, stream.name), stream)}
        if stream.trials is not None:
            panels = {per_period(stream): rows_of(table, f"share_{stream.name}")}
        if stream.flows:
            panels[f"{stream.name}, running total"] = rows_of(table, f"cumulative_{stream.name}")
        for j, (label, rows) in enumerate(panels.items()):
            axes = figure.add_subplot(grid[i, j] if stream.flows else grid[i, :])
            fan(axes, rows if stream.late is None else rows.assign(observed=np.nan))
            _data(axes, rows, stream)
            axes.set_ylabel(_capitalised(label))
            frame(axes, rows, rows["observed"])
    about = recipe.place or recipe.description or recipe.name
    figure.suptitle(shorten(about, 110), fontsize=11)
    _legend(figure)


def _reproduction(figure: Figure, fit: Fit, table: pd.DataFrame) -> None:
    grid = figure.add_gridspec(1, 5)
    beside = "R0" in fit.summary.index and fit.posterior is not None
    if beside and fit.posterior is not None:
        axes, row = figure.add_subplot(grid[:2]), fit.summary.loc["R0"]
        draws = draws_of(fit.posterior)["R0"]
        span = np.quantile(draws, [0.0005, 0.9995]) + np.array([-1e-3, 1e-3]) * row["median"]
        axes.hist(draws, bins=40, range=tuple(span), density=True, color=BLUE, alpha=0.45)
        axes.axvline(row["median"], color=BLUE)
        for end in "lower_95", "upper_95":
            axes.axvline(row[end], color=BLUE, linestyle=":")
        axes.set_title(f"R0 = {with_interval(row)}", pad=TITLE_PAD)
        axes.set(xlabel="Basic reproduction number, R0", ylabel="Posterior density")
    axes = figure.add_subplot(grid[2:] if beside else grid[:])
    fan(axes, rows_of(table, "Rt"))
    axes.axhline(1, color=INK, linewidth=0.8, linestyle="--")
    frame(axes, rows_of(table, "Rt"), level=1)
    axes.set_title("Rt: above 1 the outbreak grows", pad=TITLE_PAD)
    axes.set_ylabel("Effective reproduction number, Rt")
    _legend(figure)


def _extinction(figure: Figure, table: pd.DataFrame) -> None:
    axes = figure.subplots()
    for i, (label, rows) in enumerate(list(table.groupby("scenario", sort=False))[: len(PALETTE)]):
        # Matplotlib hides a label that begins with an underscore.
        name = f" {shorten(str(label), 30)}" if i else "Baseline"
        axes.plot(rows["date"].to_numpy(), rows["probability"], color=PALETTE[i], linewidth=1.8, label=name)
    if len(fitted := table[table["period"] == "fit"]):
        axes.axvline(fitted["date"].to_numpy().max(), color=GREY, linestyle=":", label="End of the data")
    axes.set(title="The chance that the outbreak is over", ylabel="Chance that nobody is left infected")
    axes.set_ylim(-0.02, 1.02)
    axes.margins(x=0.01)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    time_axis(axes, table["date"])
    figure.legend(loc="outside lower center", ncols=4)


def _scenarios(figure: Figure, recipe: Recipe, table: pd.DataFrame, scenarios: pd.DataFrame) -> None:
    """A row for each scenario: the first stream against the baseline, and what is averted."""
    stream = next((stream for stream in recipe.main_streams if stream.flows), recipe.streams[0])
    baseline = evened(rows_of(table, f"expected_{stream.name}"), stream)
    titles = {scenario.name: scenario.description for scenario in recipe.scenarios}
    groups = list(scenarios.groupby("scenario", sort=False))[:MOST_PANELS]
    grid = figure.subplots(len(groups), 2 if stream.flows else 1, squeeze=False)
    for i, (label, rows) in enumerate(groups):
        axes, colour = grid[i, 0], PALETTE[1 + i % 5]
        own = evened(rows_of(rows, f"expected_{stream.name}"), stream)
        fan(axes, own, colour)
        centre = baseline["median"].fillna(baseline["mean"])
        axes.plot(baseline["date"].to_numpy(), centre, color=INK, linestyle="--", linewidth=1.2, label="Baseline")
        axes.set_ylabel(f"Expected {per_period(stream)}")
        frame(axes, own, centre)
        description = fill(shorten(titles.get(str(label), str(label)), 100), 40)
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        axes.text(0.02, 0.97, description, transform=axes.transAxes, va="top", bbox=backing)
        axes.set_title(shorten(str(label), 30), loc="left", pad=TITLE_PAD)
        if stream.flows:
            averted = rows_of(rows, f"averted_{stream.name}")
            fan(grid[i, 1], averted, colour)
            frame(grid[i, 1], averted, level=0)
            grid[i, 1].axhline(0, color=INK, linewidth=0.8)
            grid[i, 1].set_ylabel(f"Total {stream.name} averted")
    note = "Lines are medians, and bands hold 50% and 95% of draws. The dashed line is the baseline."
    if stream.flows:
        note += " Below zero, a scenario adds to the total."
    figure.supxlabel(note, fontsize=9)
