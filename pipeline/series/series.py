"""A clean series: values over reporting periods."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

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

    @property
    def period(self) -> float:
        """The usual length of a period, in days."""
        lengths, counts = np.unique(np.round(self.end - self.begin, 9), return_counts=True)
        return float(lengths[counts.argmax()])
