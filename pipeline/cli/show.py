"""A fit and its forecast, on the terminal."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NoReturn

import pandas as pd
import typer
from rich import box
from rich.table import Table
from rich.text import Text

from pipeline.cautions import Caution, note_texts, warning_texts
from pipeline.cli.console import note, out, warn
from pipeline.fitting.result import Fit, named_rows
from pipeline.forecasting.forecast import Forecast, all_cautions
from pipeline.forecasting.headline import latest_nowcast, period_name, rows_of, today
from pipeline.forecasting.periods import forecast_step
from pipeline.output.report.overview import Overview
from pipeline.output.report.report import REPORT
from pipeline.output.text import (
    as_percent,
    averted_text,
    day_text,
    format_number,
    headcount,
    nowcast_text,
    over_text,
    percent,
    with_interval,
)
from pipeline.output.topics import about, verdict
from pipeline.recipe.recipe import Recipe
from pipeline.recipe.stream import SHORTEST_MONTH

MOST_PLACES = 40


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for i, header in enumerate(headers):
        table.add_column(Text(header), justify="right" if i else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    out.print(table)


def show_notes(recipe: Recipe) -> None:
    """Those on one number wait for it."""
    for text in note_texts(about("fit", recipe.cautions)):
        note(text)


def show_cautions(cautions: Sequence[Caution]) -> None:
    for text in note_texts(cautions):
        note(text)
    show_warnings(cautions)


def show_warnings(cautions: Iterable[Caution]) -> None:
    for text in warning_texts(cautions):
        warn(text)


def show_fit(fit: Fit) -> None:
    summary = named_rows(fit)
    if {"R0", "Rc"} <= set(summary.index) and summary.loc["Rc"].equals(summary.loc["R0"]):
        # No control is on, so the row would only repeat that of R0.
        summary = summary.drop("Rc")
    if fit.posterior is None:
        estimates = fit.least_squares.loc[summary.index]
        rows = [(str(label), *map(format_number, row)) for label, row in estimates.iterrows()]
        show_table(["", "least squares", "standard error"], rows)
    else:
        columns = ["least_squares", "median", "lower_95", "upper_95", "ess_bulk"]
        rows = [
            (str(label), *map(format_number, row[columns]), "" if pd.isna(row["r_hat"]) else f"{row['r_hat']:.3f}")
            for label, row in summary.iterrows()
        ]
        show_table(["", "least squares", "median", "2.5%", "97.5%", "ESS", "R-hat"], rows)
    told = note_texts(fit.recipe.cautions)
    show_cautions([caution for caution in about("fit", fit.cautions) if caution.text not in told])
    for profile in fit.profiles:
        out.print(profile.verdict)
    if fit.posterior is not None and "R0" in summary.index:
        out.print(f"R0 is {with_interval(summary.loc['R0'])}.")
    if fit.posterior is not None and "Rc" in summary.index and fit.recipe.declared.controls:
        out.print(f"Rc, with the model's controls on, is {with_interval(summary.loc['Rc'])}.")
    show_cautions(about("R0", fit.cautions))


def show_forecast(fit: Fit, forecast: Forecast) -> None:
    """Each number, and after it the cautions that qualify it. Least squares alone gives no number to show."""
    cautions, sampled = all_cautions(fit, forecast), fit.posterior is not None
    if sampled and (now := today(forecast.table, forecast.growth)) is not None:
        chance = percent(now["probability_rt_above_1"])
        out.print(f"Rt on {day_text(now['date'])} is {with_interval(now)}; the chance that it is above 1 is {chance}.")
    show_cautions(about("Rt", cautions))
    if sampled:
        for stream in fit.recipe.main_streams:
            if latest := latest_nowcast(forecast.table, stream.name):
                out.print(nowcast_text(stream.name, *latest))
        _show_next(fit.recipe, forecast.table[forecast.table["period"] == "forecast"])
    if forecast.extinction is not None:
        out.print(over_text(forecast.extinction))
    show_cautions(about("forecast", cautions))
    if sampled:
        _show_scenarios(forecast)
    show_warnings(about("scenarios", cautions))


def _show_next(recipe: Recipe, ahead: pd.DataFrame) -> None:
    for stream in recipe.main_streams:
        weekly, own = rows_of(ahead, f"weekly_{stream.name}"), rows_of(ahead, stream.name)
        periods_in_a_week = max(1, round(7 / forecast_step(recipe, stream))) if recipe.by_weeks else 1
        row = own.head(periods_in_a_week).iloc[-1]
        when = day_text(row["date"])
        if stream.trials is not None:
            share = rows_of(ahead, f"share_{stream.name}").head(periods_in_a_week).iloc[-1]
            out.print(f"On {when}, the share positive in {stream.name} is {as_percent(share)}.")
        elif not stream.flows:
            out.print(f"On {when}: {with_interval(row, stream.name)}.")
        elif len(weekly) and stream.series.period < SHORTEST_MONTH:
            row = headcount(weekly.iloc[0])
            out.print(f"Next week, to {day_text(row['date'])}: {with_interval(row, stream.name)}.")
        else:
            period = period_name(stream.series.period)
            opening = "On" if period == "day" else f"Next {period}, to" if period else "In the period to"
            out.print(f"{opening} {when}: {with_interval(headcount(row), stream.name)}.")


def _show_scenarios(forecast: Forecast) -> None:
    if forecast.scenarios is not None:
        averted = forecast.scenarios[forecast.scenarios["target"].str.startswith("averted_")]
        for _, row in averted.groupby(["scenario", "target"], sort=False).tail(1).iterrows():
            effect = averted_text(row, with_mean=forecast.extinction is not None)
            out.print(f"Scenario {row['scenario']}, by {day_text(row['date'])}: {effect}.")
    if forecast.levels is not None:
        for _, row in forecast.levels.iterrows():
            level = f"{row['target']} passes {format_number(row['value'])} ({row['level']})"
            out.print(f"The chance that {level} is {percent(row['probability'])} in {row['scenario']}.")


def finish(fit: Fit, forecast: Forecast, folder: Path) -> NoReturn:
    if objection := verdict(all_cautions(fit, forecast)):
        out.print(objection, style="bold red")
    page = f"; open {folder / REPORT}" if (folder / REPORT).exists() else ""
    out.print(f"The results are in {folder}{page}")
    raise typer.Exit(3 if objection else 0)


def finish_places(overview: Overview, folder: Path) -> NoReturn:
    def ranged(middle: str, interval: str) -> str:
        return f"{middle} ({interval})" if interval else middle

    fitted = [row for row in overview.rows if row["status"] != "failed"]
    over = ["chance it is over"] if any("over" in row for row in fitted) else []
    rows = [
        (
            f"{row['location']} *" if row["problem"] else row["location"],
            row["chance"],
            *(row.get("over", "") for _ in over),
            ranged(*row["rt"]),
            f"{ranged(*row['ahead'])} {row['span']}".strip(),
        )
        for row in fitted[:MOST_PLACES]
    ]
    show_table(["", "chance of growth", *over, "Rt (95%)", f"{fitted[0]['target']}, {fitted[0]['heading']}"], rows)
    if len(fitted) > MOST_PLACES:
        out.print(f"overview.csv has {len(fitted) - MOST_PLACES:,} more.")
    if any(row["problem"] for row in fitted[:MOST_PLACES]):
        out.print("* Not to be taken at face value; the overview says why.")
    show_cautions(overview.cautions)
    out.print(f"The results are in {folder}; open {folder / 'overview.html'}")
    raise typer.Exit(0 if overview.trusted else 3)
