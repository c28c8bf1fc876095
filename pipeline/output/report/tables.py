"""The tables of a report, as text."""

from pipeline.fitting.result import Fit, named_rows
from pipeline.forecasting.forecast import Forecast
from pipeline.forecasting.headline import DAYS_AHEAD, Headline, period_name, rows_of
from pipeline.formula.notation import as_text
from pipeline.model.strata.structure import as_written
from pipeline.output.equations import values_text
from pipeline.output.report.methods import moment_text
from pipeline.output.report.page import Table
from pipeline.output.text import (
    as_percent,
    averted_text,
    day_text,
    format_number,
    headcount,
    percent,
    span,
    with_interval,
)
from pipeline.recipe.recipe import Recipe
from pipeline.recipe.stream import Stream

MOST_AHEAD, MOST_REPORTS = 60, 1000


def ahead(forecast: Forecast, headline: Headline) -> Table:
    """By the week where the stream is counted so, and otherwise about a week apart."""
    future = forecast.table[forecast.table["period"] == "forecast"]
    rows = rows_of(future, f"weekly_{headline.stream}")
    if len(rows) and headline.days <= DAYS_AHEAD:
        caption, heading = f"Reported {headline.stream}, by week", "Week ending"
    else:
        rows, caption = rows_of(future, headline.stream), f"Reported {headline.stream}"
        if headline.is_share:
            rows, caption = rows_of(future, f"share_{headline.stream}"), f"The share positive in {headline.stream}"
        heading = "Period ending" if headline.counted else "Date"
        step = max(1, round(7 * len(rows) / forecast.horizon)) if not headline.counted and len(rows) > 14 else 1
        rows = rows.iloc[step - 1 :: step]
    if len(rows) > MOST_AHEAD:
        caption += f" (the first {MOST_AHEAD}; forecast.csv has the rest)"
    shown = [headcount(row) if headline.counted else row for _, row in rows.head(MOST_AHEAD).iterrows()]
    if rows["median"].isna().all():
        return Table(
            caption, [heading, "Best fit"], [(day_text(r["date"], short=True), format_number(r["mean"])) for r in shown]
        )
    cells = [(day_text(r["date"], short=True), format_number(r["median"]), span(r, 50), span(r)) for r in shown]
    return Table(caption, [heading, "Median", "50% interval", "95% interval"], cells)


def scenarios(recipe: Recipe, forecast: Forecast) -> Table | None:
    if (table := forecast.scenarios) is None:
        return None
    cells, descriptions = [], {scenario.name: scenario.description for scenario in recipe.scenarios}
    for name, rows in table.groupby("scenario", sort=False):
        for stream in recipe.forecast_streams:
            target = f"{'averted' if stream.flows else 'expected' if stream.trials is None else 'share'}_{stream.name}"
            last, baseline = rows_of(rows, target).iloc[-1], rows_of(forecast.table, target)
            if stream.flows:
                effect = averted_text(last, with_mean=recipe.is_stochastic)
            elif stream.trials is None:
                effect = f"{stream.name} is {with_interval(last)}, against {with_interval(baseline.iloc[-1])}"
            else:
                shares = f"{as_percent(last)}, against {as_percent(baseline.iloc[-1])}"
                effect = f"the share positive in {stream.name} is {shares}"
            cells.append((name, descriptions.get(name, ""), f"By {day_text(last['date'])}: {effect}"))
    return Table("Each scenario against the forecast above", ["Scenario", "Change", "Effect"], cells, (0, 1, 2))


def peaks(recipe: Recipe, forecast: Forecast) -> Table | None:
    if (table := forecast.peaks) is None:
        return None
    cells, watched = [], {level.target: level.target for level in recipe.levels.values()}
    watched |= {f"expected_{stream.name}": _expected(stream) for stream in recipe.forecast_streams}
    for _, row in table[table["target"].isin(list(watched))].iterrows():
        low, median, high = (format_number(row[f"size_{band}"]) for band in ("lower_95", "median", "upper_95"))
        size = f"{median} ({low} to {high})"
        early, middle, late = (day_text(row[f"date_{b}"], short=True) for b in ("lower_95", "median", "upper_95"))
        target = watched[row["target"]]
        cells.append((row["scenario"], target, size, f"{middle} ({early} to {late})", percent(row["probability_last"])))
    headers = ["Scenario", "Of", "Highest value", "When", "Still rising at the end"]
    return Table("The highest point within the forecast: medians and 95% intervals", headers, cells, (0, 1, 3))


def _expected(stream: Stream) -> str:
    if stream.trials is not None:
        return f"expected positives in {stream.name}, of {stream.trials.value[-1]:,.0f} tested"
    return f"expected {stream.name}" + (f" per {period_name(stream.series.period) or 'period'}" if stream.flows else "")


def levels(forecast: Forecast) -> Table | None:
    if forecast.levels is None:
        return None
    cells = [
        (
            row["level"],
            f"{row['target']} above {format_number(row['value'])}",
            row["scenario"],
            percent(row["probability"]),
        )
        for _, row in forecast.levels.iterrows()
    ]
    caption = "The chance of passing each level within the forecast"
    return Table(caption, ["Level", "Meaning", "Scenario", "Chance"], cells, (0, 1, 2))


def reports(stream: Stream) -> Table:
    frame = stream.series.to_frame().tail(MOST_REPORTS)
    caption = f"{stream.name}, as fitted"
    if stream.end.size > MOST_REPORTS:
        caption += f" (the last {MOST_REPORTS:,})"
    cells = [
        (day_text(start, short=True), day_text(end, short=True), f"{value:,.10g}")
        for start, end, value in frame.itertuples(index=False)
    ]
    return Table(caption, ["From", "To", "Value"], cells)


def fitted(fit: Fit) -> Table:
    """Without the drifts' knots and the weekdays, which summary.csv has."""
    cells = []
    for label, row in named_rows(fit).iterrows():
        is_derived = label in fit.recipe.quantities or str(label).partition("[")[0] in ("R0", "Rc")
        prior = str(fit.recipe.priors.get(label, "derived" if is_derived else "see the methods"))
        if fit.posterior is None:
            numbers = [
                format_number(row["least_squares"]),
                format_number(fit.least_squares.loc[label, "standard_error"]),
            ]
        else:
            numbers = [format_number(row["median"]), span(row), format_number(row["least_squares"])]
        cells.append((label, *numbers, prior, _meaning(fit.recipe, label)))
    if fit.posterior is None:
        headers = ["Name", "Least squares", "Standard error", "Prior", "Meaning"]
    else:
        headers = ["Name", "Posterior median", "95% interval", "Least squares", "Prior", "Meaning"]
    return Table("Fitted", headers, cells, (len(headers) - 2, len(headers) - 1, 0))


def modes(fit: Fit) -> Table | None:
    if fit.modes is None:
        return None
    cells = [
        (f"{row['mode']} ({row['share']:.0%})", row["name"], format_number(row["median"]), span(row))
        for _, row in fit.modes.iterrows()
    ]
    headers = ["Mode (share of the draws)", "Name", "Median", "95% interval"]
    return Table("The posterior has separate modes. These describe each one alone.", headers, cells, (0, 1))


def fixed(recipe: Recipe) -> Table | None:
    structure, entries = recipe.declared.structure, recipe.document.get("parameters", {})
    values = {label: as_text(parameter.value) for label, parameter in as_written(recipe.declared).parameters.items()}
    for label in values if structure else ():
        if structure and structure.axes.get(label):
            members = [member for member in structure.members(label, "") if member not in recipe.priors]
            values[label] = values_text([as_text(recipe.declared.parameters[member].value) for member in members])
    values |= {label: _entry(entry) for label, entry in entries.items()}
    cells = [
        (label, value, _meaning(recipe, label))
        for label, value in values.items()
        if value and label not in recipe.priors
    ]
    return Table("Set, not fitted", ["Name", "Value", "Meaning"], cells, (0, 1, 2)) if cells else None


def events(recipe: Recipe) -> Table | None:
    """Those of the recipe. The model's own are among its equations."""
    cells = [
        (label, _joined(entry["at"]), str(entry.get("every", "")), _joined(entry["move"]))
        for label, entry in recipe.document.get("events", {}).items()
    ]
    headers = ["Event", "At", f"Every ({recipe.clock.unit.plural})", "Moves"]
    return Table("Events of this fit", headers, cells, (0, 1, 3)) if cells else None


def _joined(entry: object) -> str:
    return "; ".join(map(str, entry)) if isinstance(entry, list) else str(entry)


def initial(recipe: Recipe) -> Table:
    model = as_written(recipe.declared)
    entries = recipe.document.get("initial", {label: as_text(value) for label, value in model.initial.items()})
    cells = [(label, _entry(entries.get(label, 0))) for label in dict.fromkeys([*model.compartments, *entries])]
    caption = f"At t = 0, the start of {moment_text(recipe, 1)}" if recipe.clock.dated else "At t = 0"
    return Table(caption, ["Compartment", "Value"], cells, (0, 1))


def diagnostics(fit: Fit) -> Table:
    """Each named quantity, and the worst of each drift's knots and each stream's weekdays."""
    varying = fit.summary.dropna(subset="r_hat")
    groups = varying.groupby(varying.index.str.replace(r"\[[^\[]*\]$", ", worst", regex=True), sort=False)
    worst = groups.agg({"r_hat": "max", "ess_bulk": "min", "ess_tail": "min"})
    cells = [
        (label, f"{r_hat:.3f}", format_number(bulk), format_number(tail))
        for label, r_hat, bulk, tail in worst.itertuples()
    ]
    return Table("Convergence", ["Name", "R-hat", "Bulk ESS", "Tail ESS"], cells)


def _meaning(recipe: Recipe, label: str) -> str:
    if label in recipe.quantities:
        return str(recipe.document["quantities"][label])
    if (parameter := as_written(recipe.declared).parameters.get(label.partition("[")[0])) is None:
        return {"R0": "basic reproduction number", "Rc": "the same, with the controls on"}.get(label, "")
    return f"{parameter.meaning} ({parameter.unit})".strip() if parameter.unit else parameter.meaning


def _entry(entry: object) -> str:
    if isinstance(entry, dict):
        return "follows a column of data"
    return f"{entry:,.12g}" if isinstance(entry, int | float) else str(entry)
