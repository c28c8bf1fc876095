"""Numbers, intervals and dates in words."""

import math

import numpy as np
import pandas as pd

from pipeline.model.time_unit import TimeUnit

NEARLY_SURE = 0.95


def format_number(value: float) -> str:
    """Three significant digits, but whole numbers in full."""
    if not math.isfinite(value):
        return ""
    if 99.95 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:#.3g}".removesuffix(".") if value % 1 else f"{value:.3g}"


def with_interval(row: pd.Series, unit: str = "") -> str:
    """`626 cases (95% interval 310 to 1,204)`, from a row of a summary or of a forecast.

    Least squares alone gives no interval.
    """
    if pd.isna(row["median"]):
        return f"about {format_number(row['mean'])} {unit}".rstrip()
    if row["median"] == 1 and unit in ("cases", "deaths"):
        unit = unit.removesuffix("s")
    middle = f"{format_number(row['median'])} {unit}".rstrip()
    return f"{middle} (95% interval {span(row)})"


def as_percent(row: pd.Series) -> str:
    """`3.2% (95% interval 2.1% to 4.5%)`, from a row of shares."""
    mean, median, low, high = (f"{format_number(100 * row[k])}%" for k in ("mean", "median", "lower_95", "upper_95"))
    return f"about {mean}" if pd.isna(row["median"]) else f"{median} (95% interval {low} to {high})"


def duration_text(days: float, unit: TimeUnit) -> str:
    """In the model's unit if that has a name, such as `4 years`."""
    if unit.name is None:
        return f"{format_number(days)} days"
    count = days / unit.days
    shown = format_number(
        round(count) if abs(count - round(count)) * unit.days < 2 and unit.days > 7 and count > 0.5 else count
    )
    return f"{shown} {unit.name if shown == '1' else unit.plural}"


def headcount(row: pd.Series) -> pd.Series:
    """A row of counts, without the fractions of a person that a quantile may have."""
    return row.map(lambda cell: float(round(cell)) if isinstance(cell, float) and 10 <= abs(cell) < 100 else cell)


def span(row: pd.Series, width: int = 95) -> str:
    return f"{format_number(row[f'lower_{width}'])} to {format_number(row[f'upper_{width}'])}"


def nowcast_text(stream: str, span: str, row: pd.Series) -> str:
    """From what `latest_nowcast` gives."""
    return (
        f"The {span} to {day_text(row['date'])} has {format_number(row['observed'])} {stream} so far. "
        f"Once all reports are in, expect {with_interval(headcount(row))}."
    )


def averted_text(row: pd.Series, *, with_mean: bool = False) -> str:
    """A row of an `averted_` target, as so many fewer or so many more."""
    stream, mean, row = row["target"].removeprefix("averted_"), row["mean"], headcount(row)

    def change(averted: float) -> str:
        return f"{format_number(abs(averted))} {'more' if averted < 0 else 'fewer'}"

    if pd.isna(row["median"]):
        return f"about {change(row['mean'])} {stream}"
    low, high = row["lower_95"], row["upper_95"]
    near, far = sorted([abs(low), abs(high)])
    is_mixed = low < 0 <= row["median"] or row["median"] < 0 < high
    ends = f"{change(low)} to {change(high)}" if is_mixed else f"{format_number(near)} to {format_number(far)}"
    text = f"{change(row['median'])} {stream} (95% interval {ends})"
    return f"{text}, and {change(mean)} on average" if with_mean else text


def over_now(extinction: pd.DataFrame) -> pd.Series:
    """The baseline's row of extinction.csv for the data's last day."""
    rows = extinction[extinction["scenario"] == "baseline"]
    return rows.iloc[max(int((rows["period"] == "fit").sum()) - 1, 0)]


def over_text(extinction: pd.DataFrame) -> str:
    """From the baseline's rows of extinction.csv."""
    rows = extinction[extinction["scenario"] == "baseline"]
    now, last = over_now(extinction), rows.iloc[-1]
    text = (
        f"The chance that the outbreak is over, with nobody left infected, is {percent(now['probability'])} on "
        f"{day_text(now['date'])}, and {percent(last['probability'])} by {day_text(last['date'])}."
    )
    if now["probability"] < NEARLY_SURE <= last["probability"]:
        text += (
            f" It reaches {NEARLY_SURE:.0%} on {day_text(rows[rows['probability'] >= NEARLY_SURE].iloc[0]['date'])}."
        )
    return text


def day_text(day: object, *, short: bool = False) -> str:
    """A cell of a `date` column."""
    if not isinstance(day, pd.Timestamp | np.datetime64):
        return f"day {day:.10g}"
    stamp = pd.Timestamp(day)
    return f"{stamp.day} {stamp.month_name()[: 3 if short else None]} {stamp.year}"


def percent(probability: float) -> str:
    """Draws cannot show that something is certain."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"
