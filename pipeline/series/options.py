"""What a user may tell the reader. Each field is both a flag and a key of a recipe."""

import math
from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from pipeline.errors import InputError, quote, suggest

Repair = Literal["zeros", "outliers", "negatives", "first-total"]


class ReadOptions(BaseModel):
    """Choices and overrides. Whatever is left at None is worked out from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    column: str | None = None
    location: str | None = None
    where: dict[str, str] = {}
    cumulative: bool | None = None
    start: date | float | None = None
    end: date | float | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_column: str | None = None
    day_first: bool | None = None
    mmwr: bool | None = None
    date_starts: bool | None = None
    period: Literal["day", "week", "month", "irregular"] | None = None
    missing_is_zero: bool = False
    keep: tuple[Repair, ...] = ()

    @field_validator("start", "end", mode="before")
    @classmethod
    def _date_or_day(cls, value: Any) -> date | float | None:
        # Left to itself, pydantic would take the day number 0 for 1 January 1970.
        if isinstance(value, datetime):
            value = value.date()
        if value is None or type(value) is date:
            return value
        try:
            if not isinstance(value, bool) and math.isfinite(number := float(value)):
                return number
        except (TypeError, ValueError, OverflowError):
            pass
        try:
            return date.fromisoformat(str(value).strip())
        except ValueError:
            raise ValueError("give a date such as 2020-03-31, or a day number") from None

    @field_validator("keep", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value


def checked_options(given: dict[str, Any]) -> ReadOptions:
    """Options from flags or keywords, with a fault in them as our own error."""
    try:
        return ReadOptions(**given)
    except ValidationError as faults:
        fault = faults.errors()[0]
        name = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            advice = suggest(name, ReadOptions.model_fields, limit=20)
            raise InputError(f"The reader has no option {quote(name)}. {advice}") from None
        reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise InputError(f"The option {name} cannot be {quote(fault['input'])}: {reason}.") from None


SWITCHES = {
    "cumulative": ("--cumulative", "--incident"),
    "day_first": ("--day-first", "--month-first"),
    "mmwr": ("--mmwr", "--iso-weeks"),
    "date_starts": ("--date-starts", "--date-ends"),
}


def way_out(key: str, value: str | bool | None = None) -> str:
    """An option as a message names it, for the command line and for a recipe at once."""
    flag = "--" + key.replace("_", "-")
    if isinstance(value, bool):
        return f"{SWITCHES.get(key, (flag,))[not value]} (in a recipe, {key} = {str(value).lower()})"
    if key in SWITCHES:
        return f"{' or '.join(SWITCHES[key])} (in a recipe, {key} = true or false)"
    if value is None:
        return f"{flag} (in a recipe, {key})"
    return f'{flag} {value} (in a recipe, {key} = "{value}")'
