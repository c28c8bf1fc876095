"""A compartmental model: the one declaration from which everything else derives."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING, Any

from pipeline.formula.evaluate import Evaluator
from pipeline.formula.expression import ZERO, Expression, names_in, substitute, total, with_args
from pipeline.model.sbml.imported import Imported
from pipeline.model.time_unit import DAY, TimeUnit

if TYPE_CHECKING:
    from pipeline.model.strata.structure import Structure


@dataclass(frozen=True)
class Flow:
    """People per unit of time from `source` to `target`. None is the outside. Flows declared together share a name."""

    name: str
    source: str | None
    target: str | None
    rate: Expression
    # In a model with strata, the group in which it moves people, as in `old,north`.
    group: str = ""

    @property
    def full_name(self) -> str:
        return f"{self.name}[{self.group}]" if self.group else self.name


@dataclass(frozen=True)
class Event:
    """People who move at an instant: at each time in `at`, and then again after each `every`.

    The `rate` of each move is a number of people, worked out from the state just before.
    """

    name: str
    at: tuple[Expression, ...]
    every: Expression | None
    moves: tuple[Flow, ...]
    # Where it was written, for messages: `measles.toml, [events.campaign]`.
    place: str = ""

    @property
    def timing(self) -> tuple[Expression, ...]:
        return self.at if self.every is None else (*self.at, self.every)

    @property
    def formulas(self) -> tuple[Expression, ...]:
        return (*self.timing, *(move.rate for move in self.moves))


@dataclass(frozen=True)
class Parameter:
    value: Expression
    unit: str = ""
    meaning: str = ""
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """Compartments, the flows between them, and the parameters of those flows.

    Get one from `load_model`, and give it to `simulate` or `analyze`. It never changes: their `set` makes a copy.

    Attributes:
        name: The name of its file, without the suffix.
        description: One line, from the file.
        compartments: Their names, in the order of the file. With strata or stages there is one for each, such as
            `I[old]` or `E[old].2`.
        infected: The compartments that carry the infection.
        parameters: For each name, its `value` as a formula, and its `unit`, `meaning`, `lower` and `upper`.
        flows: Each has a `name`, a `source`, a `target` and a `rate`. None stands for the outside.
        events: Each has a `name`, its times `at` and `every`, and its `moves`.
        time_unit: Its `name`, such as `"year"`, and its length in `days`.
        file: The file as it was named.
        text: The text of that file.

    Example:
        ```python
        model = pipeline.load_model("seir")
        for flow in model.flows:
            print(flow.name, flow.source, flow.target)
        print(pipeline.simulate(model, 100, set={"beta": 0.4}).peaks)
        ```
    """

    name: str
    compartments: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    flows: tuple[Flow, ...]
    description: str = ""
    infected: tuple[str, ...] = ()
    definitions: Mapping[str, Expression] = field(default_factory=dict)
    initial: Mapping[str, Expression] = field(default_factory=dict)
    controls: Mapping[str, Expression] = field(default_factory=dict)
    new_infections: tuple[str, ...] | None = None
    disease_free: Mapping[str, Expression] | None = None
    time_unit: TimeUnit = DAY
    # The period of the seasonal terms, where the file states it.
    period: Expression | None = None
    events: tuple[Event, ...] = ()
    # Names whose values over time are handed to the solver, such as a column of a data file.
    forcings: tuple[str, ...] = ()
    # With strata or stages, how the model was written before it was expanded to the compartments above.
    structure: "Structure | None" = None
    # The file as the user named it, and its text.
    file: str = ""
    text: str = field(default="", repr=False)
    imported: Imported = field(default_factory=Imported, repr=False)

    def with_parameters(self, values: Mapping[str, Expression]) -> "Model":
        """The model with these parameters changed or added."""
        changed = {
            label: replace(self.parameters.get(label, Parameter(value)), value=value) for label, value in values.items()
        }
        return replace(self, parameters={**self.parameters, **changed})

    @cached_property
    def infected_set(self) -> frozenset[str]:
        """For tests of membership, which a tuple of thousands would make slow."""
        return frozenset(self.infected)

    def is_new_infection(self, flow: Flow) -> bool:
        if flow.target not in self.infected_set:
            return False
        if self.new_infections is not None:
            return flow.name in self.new_infections
        return flow.source is not None and flow.source not in self.infected_set

    def net_rates(self, flows: Iterable[Flow] | None = None) -> dict[str, Expression]:
        """Each compartment's inflow less its outflow, over all flows or those given."""
        net = dict.fromkeys(self.compartments, ZERO)
        for flow in self.flows if flows is None else flows:
            if flow.source:
                net[flow.source] -= flow.rate
            if flow.target:
                net[flow.target] += flow.rate
        return net

    def rate_of(self, names: Collection[str]) -> Expression:
        return total(flow.rate for flow in self.flows if flow.name in names or flow.full_name in names)

    @cached_property
    def meanings(self) -> dict[str, Expression]:
        """What each parameter and definition stands for, each after those that it uses."""
        meanings = {label: parameter.value for label, parameter in self.parameters.items()} | dict(self.definitions)
        order = TopologicalSorter({label: sorted(value.names) for label, value in meanings.items()})
        return {label: meanings[label] for label in order.static_order() if label in meanings}

    @cached_property
    def constants(self) -> frozenset[str]:
        """The parameters that do not change with time."""
        fixed: set[str] = set()
        for label, value in self.meanings.items():
            if value.names <= fixed:
                fixed.add(label)
        return frozenset(fixed.intersection(self.parameters))

    def reached(self, roots: Iterable[Expression]) -> set[str]:
        """The names that these use, directly or through others."""
        used = set(names_in(roots))
        for label, meaning in reversed(self.meanings.items()):
            if label in used:
                used |= meaning.names
        return used

    def inline(self, expressions: Sequence[Expression], keep: Collection[str] = ()) -> list[Expression]:
        """Write out every definition and parameter but those in `keep`."""
        kept, meanings = frozenset(keep), self.meanings
        # Nearly every use keeps the constants, and a large model is slow to write out again.
        new = self._expanded if kept == self.constants else {}
        # As in `walk`, but a name leads on to its meaning. A None says that all which the part below it needs is done.
        stack: list[Any] = list(expressions)
        while stack:
            node = stack.pop()
            if node is None:
                node = stack.pop()
                new[node] = (
                    new[meanings[node.name]] if node.name else with_args(node, tuple(map(new.__getitem__, node.args)))
                )
            elif node in new:
                continue
            elif node.name in meanings and node.name not in kept:
                stack += (node, None, meanings[node.name])
            elif node.args and not (node.few_names is not None and node.few_names <= kept):
                stack += (node, None, *node.args)
            else:
                new[node] = node
        return [new[expression] for expression in expressions]

    @cached_property
    def _expanded(self) -> dict[Expression, Expression]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_expanded"}

    def expand(self, expressions: Sequence[Expression]) -> list[Expression]:
        """In terms of compartments, constant parameters, forcings and t alone."""
        return self.inline(expressions, self.constants)

    def evaluator(self, expressions: Sequence[Expression], given: Collection[str] = ()) -> Evaluator:
        """To be called with values for the parameters in `given`, and any compartments, forcings and t."""
        return Evaluator(self.inline(expressions, given))

    def state(self, table: Mapping[str, Expression]) -> list[Expression]:
        """A table such as `initial`, in the order of the compartments. An entry may use the others."""
        entries = dict(zip(table, self.expand(list(table.values())), strict=True))
        written = {label: ZERO for label in self.compartments if label not in entries}
        for label in TopologicalSorter({label: value.names for label, value in entries.items()}).static_order():
            if label in entries:
                written[label] = substitute([entries[label]], written)[0]
        return [written[label] for label in self.compartments]


def connected(labels: Sequence[str], flows: Iterable[Flow]) -> list[tuple[str, ...]]:
    """The groups that exchange members, such as hosts and vectors, each in the order of `labels`."""
    group = {label: {label} for label in labels}
    for flow in flows:
        if flow.source in group and flow.target in group:
            smaller, larger = sorted((group[flow.source], group[flow.target]), key=len)
            if smaller is not larger:
                larger |= smaller
                group.update(dict.fromkeys(smaller, larger))
    members: dict[int, list[str]] = {}
    for label in labels:
        members.setdefault(id(group[label]), []).append(label)
    return [tuple(found) for found in members.values()]


def all_flows(model: Model) -> list[Flow]:
    """The flows, and then the moves of the events."""
    return [*model.flows, *(move for event in model.events for move in event.moves)]
