"""How long a plan runs, and how long it keeps each value."""

import math
import re

import numpy as np

from pipeline.arrays import Floats
from pipeline.control.mesh import MOST_BREAKS
from pipeline.control.statement.formulas import Formulas
from pipeline.control.statement.table import Statement
from pipeline.durations import DAYS_IN, parse_days
from pipeline.errors import InputError, quote
from pipeline.recipe.clock import MAX_DAYS
from pipeline.recipe.files.events import as_date

# Without `hold`, the plan for a fit changes daily, or as often as makes at most this many periods.
MOST_PERIODS = 40
_WITH_UNIT = re.compile(r"\s*([\d.]*)\s*(d|w|m|y|(?:day|week|month|year)s?)\s*")


def read_end(statement: Statement, formulas: Formulas) -> float:
    """`until` counts from the start of the plan. A date is the plan's last day."""
    entry, where, clock = statement.table.until, statement.place("until"), statement.clock
    unit = statement.model.time_unit
    if (day := as_date(entry, where)) is None:
        length = _length(statement, formulas, entry, where)
    elif clock is not None and clock.dated:
        if (length := (clock.day(day) + 1) / unit.days - statement.start) <= 0:
            last = clock.label(statement.start * unit.days)
            raise InputError(f"{where}: {day} is not after the data, which end on {last}. Give a later date.")
    else:
        raise InputError(f"{where}: {day} is a date, and this has no calendar. Give a number of {unit.plural}.")
    if length * unit.days > MAX_DAYS:
        raise InputError(f"{where}: {quote(entry)} is over a thousand years. Give fewer {unit.plural}.")
    return statement.start + length


def read_periods(statement: Statement, formulas: Formulas, end: float) -> Floats | None:
    """The time at which each period begins. With dates, that is a midnight, so that a date can name it."""
    entry, where, clock = statement.table.hold, statement.place("hold"), statement.clock
    if entry is None and clock is None:
        return None
    unit = statement.model.time_unit.days
    first, span = statement.start * unit, (end - statement.start) * unit
    if entry is None:
        days = float(math.ceil(span / MOST_PERIODS - 1e-9))
    else:
        days = _length(statement, formulas, entry, where) * unit
    is_dated = clock is not None and clock.dated
    if span / days > MOST_BREAKS or (is_dated and days < 1 - 1e-9):
        raise InputError(
            f"{where}: {quote(entry)} is too short. Give at least {max(span / MOST_BREAKS, is_dated):g} days."
        )
    steps, months = np.arange(math.ceil(span / days) + 1), days / DAYS_IN["month"]
    times = first + steps * days
    if clock is not None and is_dated:
        by_months = math.isclose(months, round(months))
        times = clock.months_from(first, steps * round(months)) if by_months else first + np.round(steps * days)
    return times[times < first + span * (1 - 1e-9)] / unit


def _length(statement: Statement, formulas: Formulas, entry: object, where: str) -> float:
    """In the model's unit: a number or a formula in that unit, or text such as `"week"` or `"18m"`."""
    unit = statement.model.time_unit
    found = _WITH_UNIT.fullmatch(entry) if isinstance(entry, str) and entry not in statement.model.parameters else None
    length = parse_days(f"{found[1] or 1}{found[2]}", where) / unit.days if found else formulas.number(entry, where)
    if length <= 0:
        raise InputError(f"{where}: {quote(entry)} is not a length of time. Give a positive number of {unit.plural}.")
    return length
