"""The tables and keys of a recipe."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from pipeline.series.options import ReadOptions
from pipeline.tomlfile import Table

MAX_STREAMS = 50


def _listed(entry: object) -> object:
    return [entry] if isinstance(entry, str) else entry


def _no_number(entry: object) -> object:
    if isinstance(entry, int | float):
        raise ValueError("Give a date such as 2020-03-01")
    return entry


class SourceTable(ReadOptions):
    file: str | None = None
    # The file is a series as a results folder keeps it, to be taken as it stands.
    clean: bool = False


class StreamTable(SourceTable):
    flow: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None
    state: str | None = None
    # A stream for each group of these strata; or the one group that this stream is of.
    by: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None
    group: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None
    noise: str
    trials: str | None = None
    dispersion: Any = None
    sd: Any = None
    sigma: Any = None
    fraction: Any = 1
    people_per_unit: Any = 1
    delay: str | None = None
    weekday: bool = False
    fit_to: Literal["increments", "totals"] = "increments"


class OthersTable(Table):
    """What a run of many places found in the others, on the last day of the data."""

    until: date | float
    places: int = Field(ge=1)
    growth: float = Field(allow_inf_nan=False)
    likeness: float = Field(ge=0, le=1)
    season: float = Field(ge=0, le=1)


class HistoryTable(SourceTable):
    others: OthersTable | None = None


def _switch_or_table(entry: object) -> object:
    if not isinstance(entry, bool | dict):
        raise ValueError('Give true, false, or a table such as { file = "earlier.csv" }')
    return {} if entry is True else None if entry is False else entry


class DriftTable(Table):
    every_days: float = Field(7, ge=1, le=3650)
    sd: Any = None
    memory_days: float = Field(28, gt=0, le=1e6)
    towards: Literal["threshold", "level", "nothing"] | None = None
    past: Literal["pulled", "free"] = "pulled"
    forecast_sd: Any = None
    forecast_memory_days: float | None = Field(None, gt=0, le=1e6)
    history: Annotated[HistoryTable | None, BeforeValidator(_switch_or_table)] = None


class ScenarioTable(Table):
    description: str = ""
    start: Any = Field(None, alias="from")
    set: dict[str, Any] = Field(default_factory=dict)
    # A file; or as a stored recipe has it, the file's columns.
    plan: str | dict[str, list[Any]] | None = None
    events: dict[str, Any] = Field(default_factory=dict)


class LevelTable(Table):
    target: str
    value: float = Field(allow_inf_nan=False)


class RecipeTable(Table):
    model: str
    description: str = ""
    time_zero: Annotated[date, BeforeValidator(_no_number)] | None = None
    report_r0: bool = True
    dynamics: Literal["deterministic", "stochastic"] = "deterministic"
    step_days: float | None = Field(None, gt=0, le=3650, strict=True)
    data: SourceTable = SourceTable()
    observe: dict[str, StreamTable] = Field(min_length=1, max_length=MAX_STREAMS)
    priors: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, Any] = Field(default_factory=dict)
    initial: dict[str, Any] | None = None
    events: dict[str, Any] = Field(default_factory=dict)
    quantities: dict[str, Any] = Field(default_factory=dict, max_length=100)
    drift: dict[str, DriftTable] = Field(default_factory=dict)
    scenarios: dict[str, ScenarioTable] = Field(default_factory=dict, max_length=50)
    levels: dict[str, LevelTable] = Field(default_factory=dict)
    # Only `optimize` reads it.
    optimize: dict[str, Any] | None = None
