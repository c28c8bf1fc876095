"""The keys of `[optimize]`, and where a table comes from."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field

from pipeline.formula.expression import Expression
from pipeline.model.model import Model
from pipeline.recipe.clock import Clock
from pipeline.tomlfile import Table, key_path


class OptimizeTable(Table):
    description: str = ""
    until: Any
    controls: dict[str, Any] = Field(min_length=1)
    cost: Any
    final_cost: Any = 0
    limits: dict[str, Any] = Field(default_factory=dict)
    budgets: dict[str, Any] = Field(default_factory=dict)
    spending: Any = None
    effect: Any = None
    hold: Any = None
    set: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Statement:
    """A table, with the model that it is about. The other fields are for a fit."""

    file: str
    table: OptimizeTable
    model: Model
    clock: Clock | None = None
    start: float = 0.0
    fitted: Collection[str] = ()
    # What each drifting parameter stands for; and the rate at which each stream of counts is reported.
    wandering: Mapping[str, Expression] = field(default_factory=dict)
    reports: Mapping[str, Expression] = field(default_factory=dict)

    def place(self, key: str, entry: str | None = None) -> str:
        return key_path(self.file, "optimize", key, *([] if entry is None else [entry]))
