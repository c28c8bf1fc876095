"""Open a case file once, then take series from it."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError, quote, suggest
from pipeline.series.options import ReadOptions, checked_options
from pipeline.series.series import Series, instant

Source = str | Path | pd.DataFrame | pd.Series


@dataclass(frozen=True, eq=False)
class CaseFile:
    name: str
    frame: pd.DataFrame

    def locations(self, options: ReadOptions) -> list[str]:
        return list(self.frame["location"].unique()) if "location" in self.frame else []

    def versions(self, options: ReadOptions) -> list[date]:
        return sorted(map(date.fromisoformat, self.frame["as_of"].unique())) if "as_of" in self.frame else []

    def series(self, options: ReadOptions, *, level: bool = False, as_of: date | None = None) -> Series:
        frame = self.frame
        if options.location:
            frame = frame[frame["location"] == options.location]
        if "as_of" in frame:
            frame = frame[frame["as_of"] == (str(as_of) if as_of else frame["as_of"].max())]
        column = options.column or "cases"
        if column not in frame:
            raise InputError(f"{self.name} has no column {quote(column)}. {suggest(column, frame.columns)}")
        dated = "date" in frame
        days = [instant(date.fromisoformat(day)) + 1 for day in frame["date"]] if dated else frame["t"]
        end, value = np.array(days, float), frame[column].to_numpy(float)
        if not level and (options.cumulative or column.startswith("cum")):
            value = np.diff(value, prepend=0)
        total = np.full(len(end), np.nan) if level else np.nancumsum(value)
        kept = np.isfinite(value) & (level | (value >= 0))
        if options.start is not None:
            kept &= end >= (instant(options.start) + 1 if isinstance(options.start, date) else options.start)
        if options.end is not None:
            kept &= end <= (instant(options.end) + 1 if isinstance(options.end, date) else options.end)
        end = end[kept]
        return Series(column, end - 1, end, value[kept], total[kept], dated, end[-1], options.location)


def open_cases(source: Source, options: ReadOptions) -> CaseFile:
    if isinstance(source, pd.DataFrame | pd.Series):
        return CaseFile("The table", pd.DataFrame(source))
    return CaseFile(str(source), pd.read_csv(source))


def read_series(source: Source, **options: Any) -> Series:
    """The clean series in a file, DataFrame or pandas Series."""
    chosen = checked_options(options)
    return open_cases(source, chosen).series(chosen)
