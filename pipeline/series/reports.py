"""From the chosen cells to one value for each time: duplicates collapsed, groups added up."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Integers
from pipeline.errors import InputError, quote
from pipeline.series import limits
from pipeline.series.dates import Moments
from pipeline.series.layout import Layout
from pipeline.series.notes import Notes, figure, listed
from pipeline.series.numbers import read_numbers
from pipeline.series.options import ReadOptions, way_out
from pipeline.series.places import Selection
from pipeline.series.table import Table


@dataclass(frozen=True, eq=False)
class Reports:
    """Values in order of time, NaN where blank."""

    moments: Moments
    value: Floats
    # Whether the file goes on past the end that was asked for.
    cut: bool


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


def gather(request: Request, column: int | None, notes: Notes) -> Reports:
    """One column's reports; `column` is None where dates run across."""
    table, layout, rows = request.table, request.layout, request.selection.rows
    if column is None:
        positions = np.flatnonzero(request.timeline.end <= request.until)
        cut = len(positions) < len(layout.times)
        columns = [layout.times[i] for i in positions]
        cells = [cell for row in table.cells(rows, columns) for cell in row]
        rows, positions = np.repeat(rows, len(columns)), np.tile(positions, len(rows))
    else:
        positions = rows[request.timeline.end[rows] <= request.until]
        cut, rows, columns = len(positions) < len(rows), positions, [column]
        cells = [row[0] for row in table.cells(rows, columns)]
    if not cells:
        raise InputError(f"{table.name} has nothing up to {request.options.end}. Give a later end.")

    moments = request.timeline.take(positions)
    times, first, slot = np.unique(moments.end, return_index=True, return_inverse=True)
    limits.refuse_beyond(limits.PERIODS, len(times), "periods in one series", table.name)
    group = np.zeros(len(rows), np.intp)
    for labels in table.labels(*request.selection.summed):
        group = pd.factorize(group * len(labels.texts) + labels.codes[rows])[0]
    # Numbers are judged beside their neighbours in time, whatever the order of the rows.
    order = np.lexsort((slot, group))
    value, note = read_numbers(
        [cells[i] for i in order],
        lambda i: f"{table.at(rows[order[i]])}, column {quote(table.headers[columns[order[i] % len(columns)]])}",
        decimal=request.options.decimal,
        usual="," if table.delimiter == ";" else ".",
        level=request.level,
    )
    notes.say(note)
    rows, slot, group = rows[order], slot[order], group[order]
    kept = _distinct(request, rows, times[slot], group, value, notes)
    if group.any():
        value = _added(times, slot[kept], group[kept], value[kept], request, notes)
    else:
        value = value[kept]
        _refuse_stray_date(request, times, rows[kept], notes)
    return Reports(moments.take(first), value, cut)


def _distinct(request: Request, rows: Integers, end: Floats, group: Integers, value: Floats, notes: Notes) -> Integers:
    """One position for each time and group, preferring a number to a blank."""
    order = np.lexsort((value, end, group))
    repeated = (np.diff(end[order]) == 0) & (np.diff(group[order]) == 0)
    for i in np.flatnonzero(repeated & (np.diff(value[order]) > 0))[:1]:
        a, b = sorted(order[i : i + 2], key=lambda position: rows[position])
        table, layout = request.table, request.layout
        clash = (
            f"{table.name}: rows {rows[a] + table.first_row} and {rows[b] + table.first_row} give "
            f"{figure(value[a])} and {figure(value[b])} for {notes.day(end[a])}."
        )
        one, other = table.row(rows[a]), table.row(rows[b])
        labels = [*layout.places, *layout.groups]
        labels += [c for c in range(len(table.headers)) if c not in {*labels, *layout.values, *layout.times}]
        for c in labels:
            if one[c] != other[c] and table.headers[c]:
                raise InputError(
                    f"{clash} They differ in {quote(table.headers[c])}: {quote(one[c])} and {quote(other[c])}. "
                    f"Choose with --where {quote(f'{table.headers[c]}={one[c]}')}, or add the groups up with "
                    f"--where {quote(f'{table.headers[c]}=*')} (in a recipe, the table where)."
                )
        raise InputError(f"{clash} Remove the wrong one, or choose between them with {way_out('where')}.")
    twice = np.unique(end[order][1:][repeated])
    notes.about("Repeated rows were counted once", twice - 1, twice)
    return order[np.concatenate([[True], ~repeated])]


def _added(times: Floats, slot: Integers, group: Integers, value: Floats, request: Request, notes: Notes) -> Floats:
    """Sums over groups. A time that lacks a group which had begun to report would pass for a fall."""
    known = np.isfinite(value)
    slot, group = slot[known], group[known]
    sums = np.bincount(slot, value[known], len(times)).astype(float)
    present = np.bincount(slot, minlength=len(times))
    begun = np.bincount(slot[np.unique(group, return_index=True)[1]], minlength=len(times)).cumsum()
    partial = (present < begun) & (present > 0) & (not request.options.missing_is_zero)
    notes.about(
        "Some of the rows to be added up are missing, so these have no sum",
        times[partial] - 1,
        times[partial],
        f"If they mean no cases, pass {way_out('missing_is_zero', True)}.",
    )
    if late := [notes.day(time) for time in times[1:][(np.diff(begun) > 0) & (begun[:-1] > 0)]]:
        notes.say(f"Some of the rows to be added up begin later, and count as none before: {listed(late)}.")
    return np.where(partial | (present == 0), np.nan, sums)


def _refuse_stray_date(request: Request, times: Floats, rows: Integers, notes: Notes) -> None:
    """A mistyped year shows as one date far from the rest, in the midst of rows that are in order."""
    if len(times) < 6 or not notes.dated:
        return
    gaps = np.diff(times)
    for end, rest in (0, rows[1:]), (-1, rows[:-1]):
        in_order = abs(np.sign(np.diff(rest)).sum()) == len(rest) - 1
        if gaps[end] > max(180, 20 * np.median(gaps)) and in_order and rest.min() < rows[end] < rest.max():
            raise InputError(
                f"{request.table.at(rows[end])}: {notes.day(times[end])} is far from the dates around it. "
                "Correct its year."
            )
