"""What the steps of reading one series share."""

from dataclasses import dataclass

from pipeline.series.dates import Moments
from pipeline.series.layout import Layout
from pipeline.series.options import ReadOptions
from pipeline.series.places import Selection
from pipeline.series.table import Table


@dataclass(frozen=True, eq=False)
class Request:
    """All that picks out a series but its column."""

    table: Table
    layout: Layout
    timeline: Moments
    selection: Selection
    options: ReadOptions
    until: float
    level: bool
