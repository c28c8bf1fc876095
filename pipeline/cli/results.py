"""A fit and its forecast, on the terminal."""

from collections.abc import Iterable, Sequence

import pandas as pd
from rich import box
from rich.table import Table
from rich.text import Text

from pipeline.cli.console import note, out
from pipeline.fitting.recipe import Recipe
from pipeline.fitting.result import Fit
from pipeline.forecasting.forecast import Forecast
from pipeline.output.text import averted_text, day_text, figure, percent, with_interval


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for i, header in enumerate(headers):
        table.add_column(Text(header), justify="right" if i else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    out.print(table)


def show_notes(recipe: Recipe) -> None:
    for message in dict.fromkeys(
        [*(repair for repairs in recipe.repairs.values() for repair in repairs), *recipe.notes]
    ):
        note(message)


def show_fit(fit: Fit) -> None:
    summary = fit.summary[~fit.summary.index.str.endswith("]")]
    if fit.posterior is None:
        estimates = fit.least_squares.loc[summary.index]
        rows = [(str(label), *map(figure, row)) for label, row in estimates.iterrows()]
        show_table(["", "least squares", "standard error"], rows)
        return
    columns = summary[["least_squares", "median", "lower_95", "upper_95", "ess_bulk"]]
    r_hats = ["" if pd.isna(value) else f"{value:.3f}" for value in summary["r_hat"]]
    rows = [(str(k), *map(figure, row), r_hat) for (k, row), r_hat in zip(columns.iterrows(), r_hats, strict=True)]
    show_table(["", "least squares", "median", "2.5%", "97.5%", "ESS", "R-hat"], rows)
    if "R0" in summary.index:
        out.print(f"R0 is {with_interval(summary.loc['R0'])}.")


def show_forecast(recipe: Recipe, forecast: Forecast) -> None:
    table = forecast.table
    if table["median"].isna().all():
        return
    if forecast.growth is not None:
        today = forecast.growth[forecast.growth["period"] == "fit"].tail(1)
        for _, row in table[table["target"] == "Rt"].merge(today).dropna(subset="median").iterrows():
            chance = percent(row["probability_rt_above_1"])
            out.print(
                f"Rt on {day_text(row['date'])} is {with_interval(row)}; the chance that it is above 1 is {chance}."
            )
    ahead = table[table["period"] == "forecast"]
    for stream in recipe.streams:
        weekly, own = ahead[ahead["target"] == f"weekly_{stream.name}"], ahead[ahead["target"] == stream.name]
        if len(weekly):
            row = weekly.iloc[0]
            out.print(f"Next week, to {day_text(row['date'])}: {with_interval(row, stream.name)}.")
        else:
            row = own.iloc[min(max(0, round(7 / stream.series.period) - 1), len(own) - 1)]
            out.print(f"On {day_text(row['date'])}: {with_interval(row, stream.name)}.")
    if forecast.scenarios is not None:
        averted = forecast.scenarios[forecast.scenarios["target"].str.startswith("averted_")]
        for _, row in averted.groupby(["scenario", "target"], sort=False).tail(1).iterrows():
            out.print(f"Scenario {row['scenario']}, by {day_text(row['date'])}: {averted_text(row)}.")
    for _, row in forecast.levels.iterrows() if forecast.levels is not None else ():
        level = f"{row['target']} passes {figure(row['value'])} ({row['level']})"
        out.print(f"The chance that {level} is {percent(row['probability'])} in {row['scenario']}.")
