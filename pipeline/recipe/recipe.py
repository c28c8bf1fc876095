"""A recipe with its model and data in hand, and every name resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.arrays import Floats, Values
from pipeline.cautions import Caution, note_texts
from pipeline.formula.expression import Expression, substitute
from pipeline.model.model import Flow, Model
from pipeline.recipe.clock import Clock
from pipeline.recipe.drift import Drift
from pipeline.recipe.priors import Prior
from pipeline.recipe.schema import LevelTable
from pipeline.recipe.stream import SHORTEST_MONTH, Stream, added_up
from pipeline.series.series import Series
from pipeline.solver.schedule import Forcing
from pipeline.solver.stochastic.individuals import with_first_cases_susceptible

# The parameter of a scenario's model that is 1 under the scenario, and 0 for the baseline beside it.
SCENARIO_SWITCH = "scenario.on"
# The longest span of data, in days, over which a model is followed day by day whatever its reports' period.
DAILY_SPAN = 10_000


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    description: str
    start: float
    model: Model


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """What to fit, to which data, under which priors. It holds its data, and refers to no file.

    Attributes:
        name: The name under which its results are stored.
        description: What the recipe says of itself.
        cautions: Each `Caution` that can be given before a fit.
        notes: The text of each choice that was made on your behalf, beyond the repairs.
        repairs: What the reader repaired or decided, by stream or parameter.

    Example:
        ```python
        recipe = pipeline.load_recipe("lagos", end="2020-04-23")
        print(recipe.description, recipe.repairs)
        ```
    """

    name: str
    file: str
    description: str
    # The TOML as read; the model as its file declares it; and the model that is solved, in days and with the
    # recipe's values, events, drift and data columns.
    document: Mapping[str, Any]
    declared: Model
    model: Model
    # That model in its own unit of time and without its drift, which is what a plan changes.
    steady: Model
    clock: Clock
    streams: tuple[Stream, ...]
    priors: Mapping[str, Prior]
    # The series that parameters follow, by parameter; and the same as the solver takes them.
    columns: Mapping[str, Series] = field(default_factory=dict)
    forcings: Mapping[str, Forcing] = field(default_factory=dict)
    drifts: tuple[Drift, ...] = ()
    scenarios: tuple[Scenario, ...] = ()
    levels: Mapping[str, LevelTable] = field(default_factory=dict)
    # Formulas of the parameters, each of which gets a posterior.
    quantities: Mapping[str, Expression] = field(default_factory=dict)
    report_r0: bool = True
    # Whether the model has whole people and chance; and then its binomial step, or None for exact runs.
    is_stochastic: bool = False
    step_days: float | None = None
    # The default recipe's priors that nobody quotes, so that it is no fault if the data say little of them.
    nuisance: tuple[str, ...] = ()
    # What was decided on the user's behalf, and what is doubtful, beyond what the reader said of each series.
    own_cautions: tuple[Caution, ...] = ()

    @property
    def cautions(self) -> tuple[Caution, ...]:
        read = [caution for stream in self.streams for caution in stream.series.cautions]
        told = {caution.text for caution in read}
        repairs = [Caution("repair", "note", t) for texts in self.repairs.values() for t in texts if t not in told]
        return tuple(dict.fromkeys([*repairs, *read, *self.own_cautions]))

    @property
    def notes(self) -> tuple[str, ...]:
        return note_texts(self.own_cautions)

    def __repr__(self) -> str:
        return f"<Recipe {self.name}: {self.declared.name} fitted to {', '.join(s.name for s in self.streams)}>"

    @property
    def place(self) -> str | None:
        """The location that the data name. None if they name none, or one for each group."""
        first = self.streams[0]
        parts = [stream for stream in self.streams if first.whole and stream.whole == first.whole]
        return None if any(part.series.location != first.series.location for part in parts) else first.series.location

    @property
    def location(self) -> str:
        return self.place or self.name

    @property
    def reference(self) -> float:
        """The time at which the data stop, and from which horizons count."""
        return max(stream.series.last for stream in self.streams) - self.clock.zero

    @cached_property
    def model_before_outbreak(self) -> Model:
        """The model whose R0 is reported. In a small population the first cases are a share that matters."""
        return with_first_cases_susceptible(self.model) if self.is_stochastic else self.model

    @cached_property
    def sums_of_groups(self) -> dict[Stream, tuple[Stream, ...]]:
        """For counts by group, a stream of them all, which is forecast but not fitted; with its parts."""
        parts: dict[str, list[Stream]] = {}
        for stream in self.streams:
            if stream.whole and stream.flows and stream.whole not in [one.name for one in self.streams]:
                parts.setdefault(stream.whole, []).append(stream)
        return {whole: tuple(own) for label, own in parts.items() if (whole := added_up(label, own))}

    @property
    def main_streams(self) -> tuple[Stream, ...]:
        """With each sum of groups in place of its parts."""
        parts = {part for own in self.sums_of_groups.values() for part in own}
        return (*self.sums_of_groups, *(stream for stream in self.streams if stream not in parts))

    @property
    def forecast_streams(self) -> tuple[Stream, ...]:
        return (*self.sums_of_groups, *self.streams)

    @property
    def counted_stream(self) -> Stream | None:
        """The first stream of counts, from which a history is learnt."""
        return next((stream for stream in self.streams if stream.flows), None)

    @property
    def drift_with_history(self) -> Drift | None:
        return next((drift for drift in self.drifts if drift.history is not None), None)

    @property
    def regular_streams(self) -> tuple[Stream, ...]:
        """Those that set the pace of the results: not the surveys or single values, unless there are no others."""
        return tuple(s for s in self.streams if s.flows or (s.trials is None and s.end.size > 1)) or self.streams

    @property
    def period(self) -> float:
        """The days between the reports of the regular stream that reports most often."""
        return min(stream.interval for stream in self.regular_streams)

    @property
    def by_weeks(self) -> bool:
        """Whether results are given by the day and the week, as for all but a slow model on monthly or annual data."""
        is_slow = self.clock.unit.days > 7 or self.reference > DAILY_SPAN
        return self.period < SHORTEST_MONTH or not is_slow

    def quantities_at(self, values: Values, count: int) -> dict[str, Floats]:
        """Each of the `quantities` for so many draws of the parameters."""
        with np.errstate(all="ignore"):
            rows = self.model.evaluator(list(self.quantities.values()), self.priors).stacked(values, (count,))
        return dict(zip(self.quantities, rows, strict=True))

    @property
    def repairs(self) -> dict[str, list[str]]:
        """By stream or parameter."""
        series = {stream.name: stream.series for stream in self.streams} | dict(self.columns)
        return {label: list(one.repairs) for label, one in series.items()}


def reinterpret(model: Model, meanings: Mapping[str, Expression]) -> Model:
    """The model in which every use of a parameter stands for a formula, which may use the parameter itself."""

    def changed(expression: Expression) -> Expression:
        return substitute([expression], meanings)[0]

    def flows(entries: tuple[Flow, ...]) -> tuple[Flow, ...]:
        return tuple(replace(flow, rate=changed(flow.rate)) for flow in entries)

    return replace(
        model,
        flows=flows(model.flows),
        events=tuple(replace(event, moves=flows(event.moves)) for event in model.events),
        definitions={label: changed(value) for label, value in model.definitions.items()},
        parameters={label: replace(p, value=changed(p.value)) for label, p in model.parameters.items()},
    )
