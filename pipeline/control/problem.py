"""A problem of optimal control, with every name resolved. Times are in the model's unit."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.arrays import Floats
from pipeline.cautions import Caution
from pipeline.formula.expression import Expression
from pipeline.model.model import Model, all_flows
from pipeline.recipe.clock import Clock


@dataclass(frozen=True)
class Control:
    name: str
    # The name that the table gives, which for a control by group stands for all of its groups.
    family: str
    lower: float
    upper: float
    # What it is when it is not used.
    off: Expression

    @property
    def forcing(self) -> str:
        return f"{self.name}.plan"

    @property
    def switch(self) -> str:
        """The parameter that is 1 if the control is used and 0 if not, so that one compiled model serves all."""
        return f"{self.name}.on"


@dataclass(frozen=True)
class Limit:
    """The formula is at most `most` at all times; or in a budget, its integral is."""

    text: str
    formula: Expression
    most: float
    place: str


@dataclass(frozen=True, eq=False)
class Problem:
    """Formulas use compartments, constant parameters, forcings and `t` alone. Each control is a forcing."""

    file: str
    description: str
    model: Model
    start: float
    end: float
    controls: tuple[Control, ...]
    cost: Expression
    final_cost: Expression
    limits: tuple[Limit, ...]
    budgets: tuple[Limit, ...]
    spending: Expression
    effect: Expression | None
    # How to speak of the effect, and the spending as the user would write it.
    effect_name: str
    spending_written: Expression
    # The times from which a held plan keeps each of its values. None if the controls may change at any time.
    periods: Floats | None
    # The model's definitions, by which long formulas are shortened for a reader.
    definitions: Mapping[str, Expression]
    # For a fit: its calendar, the parameters that differ by draw, and the rate at which each stream is reported.
    clock: Clock | None = None
    fitted: Collection[str] = ()
    reports: Mapping[str, Expression] = field(default_factory=dict)
    # The table's `set` as it was written, which a scenario needs in order to follow the plan.
    settings: Mapping[str, object] = field(default_factory=dict)
    cautions: tuple[Caution, ...] = ()

    @property
    def span(self) -> float:
        return self.end - self.start

    @property
    def families(self) -> list[str]:
        return list(dict.fromkeys(control.family for control in self.controls))

    @property
    def constraints(self) -> tuple[Limit, ...]:
        return (*self.limits, *self.budgets)

    @property
    def ceilings(self) -> Floats:
        """`[constraint, 1]`: the most that each may reach."""
        return np.reshape([limit.most for limit in self.constraints], (-1, 1))

    @property
    def effects(self) -> list[Expression]:
        """The rate of each flow, and the amount of each move of an event."""
        return [flow.rate for flow in all_flows(self.model)]

    @property
    def formulas(self) -> list[Expression]:
        """All that the optimiser sees."""
        return [*self.effects, self.cost, self.final_cost, *(limit.formula for limit in self.constraints)]

    def rewritten(self, change: Callable[[Expression], Expression]) -> "Problem":
        """With each of `formulas` changed."""

        def limits(entries: Sequence[Limit]) -> tuple[Limit, ...]:
            return tuple(replace(limit, formula=change(limit.formula)) for limit in entries)

        return replace(
            self,
            model=with_rates(self.model, change),
            cost=change(self.cost),
            final_cost=change(self.final_cost),
            limits=limits(self.limits),
            budgets=limits(self.budgets),
        )

    def moment(self, time: float) -> str:
        """`on 2020-05-04`, `on day 30` or `at year 2.5`."""
        if self.clock is not None and self.clock.dated:
            return f"on {self.clock.label(max(time * self.clock.unit.days, self.start * self.clock.unit.days + 1))}"
        return self.model.time_unit.at(time, 4)


def with_rates(model: Model, change: Callable[[Expression], Expression]) -> Model:
    """The model with the formula of each flow and each move changed."""
    return replace(
        model,
        flows=tuple(replace(flow, rate=change(flow.rate)) for flow in model.flows),
        events=tuple(
            replace(event, moves=tuple(replace(move, rate=change(move.rate)) for move in event.moves))
            for event in model.events
        ),
    )
