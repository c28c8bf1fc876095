"""A clean series: values over reporting periods."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from pipeline.arrays import Floats

EPOCH = date(1970, 1, 1)


def instant(day: date) -> float:
    """The moment at which a date begins, in days since the epoch."""
    return float((day - EPOCH).days)


def date_ending(moment: float) -> date:
    """The date that ends at this moment."""
    return EPOCH + timedelta(days=round(moment) - 1)


@dataclass(frozen=True, eq=False)
class Series:
    """Periods in order. They never overlap, and a period that was left out is a gap between them.

    In a dated series a moment is in days since the epoch: the row for 2 January 1970 begins at 1 and ends
    at 2. Otherwise a row ends at the file's own day number.
    """

    column: str
    begin: Floats
    end: Floats
    value: Floats
    # The running total at each period's end, counting what came before `start`, a starting level and what
    # the file says of periods that were left out. NaN for a series of levels.
    total: Floats
    dated: bool
    # The end of the file's last period (or of the `end` asked for, if earlier), even if it was left out.
    last: float
    location: str | None = None
    # Each decision that the reader took, as a sentence for the user.
    repairs: tuple[str, ...] = ()
    # How the file was arranged, in words, and whether it held running totals. `value` never does.
    layout: str = ""
    cumulative: bool = False

    @property
    def period(self) -> float:
        """The usual length of a period, in days."""
        lengths, counts = np.unique(np.round(self.end - self.begin, 9), return_counts=True)
        return float(lengths[counts.argmax()])

    def since(self, first: int) -> "Series":
        """Without the periods before the one at this position."""
        return replace(self, **{key: getattr(self, key)[first:] for key in ("begin", "end", "value", "total")})

    def to_frame(self) -> pd.DataFrame:
        """`start`, `end` and `value`. Dates and whole day numbers are inclusive, so equal for a daily row."""
        start, end = self.begin, self.end
        if self.dated:
            start, end = (days.astype(np.int64).astype("datetime64[D]") for days in (start, end - 1))
        elif is_whole(start) and is_whole(end):
            start, end = (start + 1).astype(np.int64), end.astype(np.int64)
        value = self.value.astype(np.int64) if is_whole(self.value) else self.value
        return pd.DataFrame({"start": start, "end": end, "value": value})


def is_whole(values: Floats) -> bool:
    return bool(np.all((values == np.round(values)) | np.isnan(values)))
