"""Numbers and users' text, for people and for spreadsheets."""

import hashlib
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

# A spreadsheet runs a cell that begins with one of these as a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_DEVICES = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)")
# The columns that hold names, which must not be read back as numbers or as missing.
_TEXT_COLUMNS = ("name", "target", "location", "scenario", "level", "fit")


def csv_bytes(table: pd.DataFrame) -> bytes:
    guarded = {
        column: table[column].map({text: guard(text) for text in table[column].unique()})
        for column in table.columns
        if pd.api.types.is_string_dtype(table[column]) or table[column].dtype == object
    }
    return table.assign(**guarded).to_csv(index=False, float_format="%.10g", lineterminator="\n").encode()


def read_csv(content: bytes) -> pd.DataFrame:
    """The table that `csv_bytes` was given, with ISO dates as dates."""
    table = pd.read_csv(
        io.BytesIO(content), converters=dict.fromkeys(_TEXT_COLUMNS, _unguard), keep_default_na=False, na_values=""
    )
    for column in table.columns:
        if "date" in column.split("_") and not pd.api.types.is_numeric_dtype(table[column]):
            table[column] = pd.to_datetime(table[column], format="%Y-%m-%d")
    return table


def guard(cell: object) -> object:
    """A cell that a spreadsheet shows as text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def folder_name(text: str) -> str:
    """The text itself where every system allows it as a name; otherwise its letters, and a mark of its own."""
    plain = re.sub(r"(?:[^\w \-,.'()\u0300-\u036f]|\.(?! ))+", "_", text)[:50].strip(" ._-'")
    if plain == text and plain and not _DEVICES.fullmatch(text):
        return text
    return f"{plain or 'place'}-{_mark(text)}"


def folder_names(texts: Sequence[str]) -> list[str]:
    """Names that differ even on a disk that ignores case, or the way in which an accent is encoded."""
    names = list(map(folder_name, texts))
    keys = [unicodedata.normalize("NFD", name.casefold()) for name in names]
    uses = Counter(keys)
    return [name + f"-{_mark(text)}" * (uses[key] > 1) for text, name, key in zip(texts, names, keys, strict=True)]


def _mark(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6]


def figure(value: float) -> str:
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
        return f"about {figure(row['mean'])} {unit}".rstrip()
    middle = f"{figure(row['median'])} {unit}".rstrip()
    return f"{middle} (95% interval {span(row)})"


def headcount(row: pd.Series) -> pd.Series:
    """A row of counts, without the fractions of a person that a quantile may have."""
    return row.map(lambda cell: float(round(cell)) if isinstance(cell, float) and 10 <= abs(cell) < 100 else cell)


def span(row: pd.Series, width: int = 95) -> str:
    return f"{figure(row[f'lower_{width}'])} to {figure(row[f'upper_{width}'])}"


def averted_text(row: pd.Series) -> str:
    """A row of an `averted_` target, as so many fewer or so many more."""
    stream, row = row["target"].removeprefix("averted_"), headcount(row)

    def change(averted: float) -> str:
        return f"{figure(abs(averted))} {'more' if averted < 0 else 'fewer'}"

    if pd.isna(row["median"]):
        return f"about {change(row['mean'])} {stream}"
    low, high = row["lower_95"], row["upper_95"]
    near, far = sorted([abs(low), abs(high)])
    ends = f"{change(low)} to {change(high)}" if low < 0 < high else f"{figure(near)} to {figure(far)}"
    return f"{change(row['median'])} {stream} (95% interval {ends})"


def day_text(day: object, *, short: bool = False) -> str:
    """A cell of a `date` column."""
    if not isinstance(day, pd.Timestamp | np.datetime64):
        return f"day {day:.10g}"
    stamp = pd.Timestamp(day)
    return f"{stamp.day} {stamp.month_name()[: 3 if short else None]} {stamp.year}"


def percent(probability: float) -> str:
    """Draws cannot show that something is certain."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"
