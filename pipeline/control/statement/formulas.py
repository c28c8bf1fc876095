"""Read the formulas of `[optimize]`, in which a flow's name stands for its rate."""

import math
from collections.abc import Collection
from functools import cached_property

from pipeline.cautions import Caution
from pipeline.control.statement.table import Statement
from pipeline.errors import InputError, quote
from pipeline.formula.evaluate import evaluate
from pipeline.formula.expression import ZERO, Expression, substitute, walk
from pipeline.formula.parser import parse
from pipeline.model.checks import check_known, known_names
from pipeline.model.strata.formulas import Expander
from pipeline.model.strata.groups import Group, Reference, full_name
from pipeline.model.strata.structure import as_written


class Formulas:
    """`added` are the controls that are no parameters of the model."""

    def __init__(self, statement: Statement, added: Collection[str] = ()) -> None:
        self._statement, self._model = statement, statement.model
        self._declared = dict.fromkeys(Reference.of(label).base for label in [*known_names(self._model), *added])
        flows = dict.fromkeys(flow.name for flow in as_written(self._model).flows)
        self._flows = [label for label in flows if label not in self._declared]
        self._hidden_flows = set(flows) - set(self._flows)
        self._known = dict.fromkeys([*known_names(self._model), *added])
        self.cautions: list[Caution] = []

    def read(self, source: object, where: str, group: Group | None = None) -> Expression:
        """With its groups written out. Flows keep their names."""
        clock, structure = self._statement.clock, self._model.structure
        formula = parse(source, where, clock.in_unit if clock and clock.dated else None, grouped=structure is not None)
        used = {Reference.of(label).base for label in formula.names}
        used -= {stratum.name for node in walk([formula]) if node.op == "total" for stratum in node.args[1:]}
        check_known(used, [*self._declared, *self._flows], where, "name")
        for label in sorted(used & self._hidden_flows):
            text = (
                f"{where}: {quote(label)} is a flow, and also a parameter, a definition or a compartment. It is not "
                "taken as the flow. If the flow was meant, rename it."
            )
            self.cautions.append(Caution("ambiguous_name", "warning", text))
        if self._expander is not None:
            formula = self._expander.for_group(formula, group or {}, where)
        check_known(formula.names, {**self._known, **self.rates}, where, "name")
        return formula

    def with_rates(self, formula: Expression) -> Expression:
        return substitute([formula], self.rates)[0]

    def number(self, source: object, where: str, group: Group | None = None) -> float:
        """A number, or a formula of fixed parameters."""
        formula = substitute([self.read(source, where, group)], self._statement.wandering)[0]
        formula = self._model.inline([formula], self._statement.fitted)[0]
        if formula.names:
            raise InputError(
                f"{where}: {quote(source)} depends on {quote(min(formula.names).partition('.')[0])}, which is not a "
                "fixed number. Use numbers and fixed parameters alone."
            )
        if not math.isfinite(value := float(evaluate(formula))):
            raise InputError(f"{where}: {quote(source)} is not a finite number. Give one that is.")
        return value

    @cached_property
    def rates(self) -> dict[str, Expression]:
        """By the full name of each flow. In a group in which it moves nobody, it is 0."""
        rates = dict.fromkeys(self._flows, ZERO)
        if (structure := self._model.structure) is not None:
            axes = structure.strata.axes
            rates = {full_name(one, axes, group): ZERO for one in rates for group in structure.strata.groups(axes)}
        for flow in self._model.flows:
            if flow.full_name in rates:
                rates[flow.full_name] += flow.rate
        return rates

    @cached_property
    def _expander(self) -> Expander | None:
        """A flow, like a compartment, means the sum of its groups unless one is picked."""
        if (structure := self._model.structure) is None:
            return None
        axes = {**structure.axes, **dict.fromkeys(self._flows, structure.strata.axes)}
        return Expander(structure.strata, axes, frozenset([*structure.written.compartments, *self._flows]))
