"""Read the file of a plan into the recipe, so that a stored recipe needs no such file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError, quote
from pipeline.model.strata.value_files import read_rows
from pipeline.series.cells.calendars import day_end
from pipeline.series.cells.date_formats import full_year, spelling
from pipeline.series.cells.numbers import is_number, number
from pipeline.series.series import date_ending
from pipeline.tomlfile import key_path

DATE, TIME = "date", "t"
MOST_ROWS = 4000
# A column of words under one of these headers is for people. Under any other it may be a control that was mistyped.
REMARKS = ("note", "remark", "comment")


def with_plans(document: Mapping[str, Any], recipe: Path) -> dict[str, Any]:
    """The recipe's document, with the columns of each scenario's `plan` in place of the name of its file."""
    scenarios = document.get("scenarios")
    if not isinstance(scenarios, dict):
        return dict(document)
    read = dict(scenarios)
    for key, entry in scenarios.items():
        if isinstance(entry, dict) and isinstance(entry.get("plan"), str):
            try:
                read[key] = {**entry, "plan": _columns(recipe.parent / entry["plan"])}
            except InputError as fault:
                raise InputError(f"{key_path(str(recipe), 'scenarios', key, 'plan')}: {fault}") from None
    return {**document, "scenarios": read}


def _columns(path: Path) -> dict[str, list[Any]]:
    if not os.path.isfile(path):  # noqa: PTH113
        raise InputError(
            f"there is no file {quote(path, 200)}. Paths are relative to the recipe. If the plan is yet to be made, "
            "add this scenario afterwards."
        )
    (header, *rows), _ = read_rows(path)
    header = [label.casefold() if label.casefold() in (DATE, TIME) else label for label in header]
    if (DATE in header) == (TIME in header) or not 0 < len(rows) <= MOST_ROWS:
        raise InputError(
            f"{path} is not a plan. It needs a column headed {DATE} or {TIME}, a column for each control, and from 1 "
            f"to {MOST_ROWS:,} rows."
        )
    columns: dict[str, list[Any]] = {}
    for label, cells in zip(header, zip(*rows, strict=True), strict=True):
        if label.casefold().removesuffix("s") in REMARKS and not all(map(is_number, cells)):
            continue
        if label in columns:
            raise InputError(f"{path} has two columns headed {quote(label)}. Remove one.")
        where = f"{path}, column {quote(label)}"
        columns[label] = _dates(cells, where) if label == DATE else _numbers(cells, where)
    return columns


def _numbers(cells: tuple[str, ...], where: str) -> list[float]:
    """A plan has no thousands separators, so a comma is a decimal mark unless it could be one."""
    readings = [np.array([number(cell, mark) for cell in cells]) for mark in ".,"]
    sound = [values for values in readings if np.isfinite(values).all()]
    if not sound:
        cell = cells[int(np.argmin(np.isfinite(max(readings, key=lambda values: np.isfinite(values).sum()))))]
        raise InputError(f"{where}: {quote(cell)} is not a number. Give one in every row, all written in one way.")
    if len(sound) == 2 and (doubtful := [c for c, a, b in zip(cells, *sound, strict=True) if a != b and "," in c]):
        raise InputError(
            f"{where}: {quote(doubtful[0])} could be {number(doubtful[0], '.'):g} or {number(doubtful[0], ','):g}. "
            "Write it with a decimal point, and no separator of thousands."
        )
    return sound[0].tolist()


def _dates(cells: tuple[str, ...], where: str) -> list[Any]:
    """Where a spreadsheet has respelt them, the order of day and month is the one in which they are all dates."""
    parts = [spelling(cell) for cell in cells]
    readings = []
    for is_day_first in True, False:
        days = np.full(len(cells), np.nan)
        for i, part in enumerate(parts):
            if part and part.form == "ymd":
                days[i] = day_end(part.a, part.b, part.c)
            elif part and part.form == "open":
                days[i] = day_end(full_year(part.c), *((part.b, part.a) if is_day_first else (part.a, part.b)))
        readings.append(days)
    sound = [days for days in readings if np.isfinite(days).all()]
    if not sound:
        cell = cells[int(np.argmin(np.isfinite(max(readings, key=lambda days: np.isfinite(days).sum()))))]
        raise InputError(f"{where}: {quote(cell)} is not a date. Write each as in 2020-05-04.")
    if (differ := np.flatnonzero(sound[0] != sound[-1])).size:
        raise InputError(
            f"{where}: {quote(cells[differ[0]])} could have the day or the month first. Write each as in 2020-05-04."
        )
    return [date_ending(day) for day in sound[0]]
