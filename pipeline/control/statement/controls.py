"""Read the controls with their bounds, and what they do to the model's parameters."""

from collections.abc import Collection, Mapping
from functools import partial, reduce

from pipeline.control.problem import Control
from pipeline.control.statement.formulas import Formulas
from pipeline.control.statement.table import Statement
from pipeline.errors import InputError, quote, suggest
from pipeline.formula.expression import ONE, ZERO, Expression, apply, name, substitute
from pipeline.formula.parser import is_name, names_mentioned
from pipeline.model.strata.groups import Group, Reference
from pipeline.model.strata.structure import as_written
from pipeline.recipe.files.events import check_untimed


def added_controls(statement: Statement) -> list[str]:
    """Those that are no parameters of the model, and act through `set`."""
    model, used = statement.model, names_mentioned(list(statement.table.set.values()))
    taken = {Reference.of(label).base for label in (*model.parameters, *model.definitions, *model.compartments)}
    return [key for key in statement.table.controls if is_name(key) and key in used and key not in {*taken, "t"}]


def read_controls(statement: Statement, formulas: Formulas) -> tuple[Control, ...]:
    """For a model, a control is off at its value under [controls]. For a fit it is off as the forecast has it."""
    model, entries, added = statement.model, statement.table.controls, added_controls(statement)
    members = _members(statement, "controls", [key for key in entries if key not in added])
    members |= {key: (key, {}) for key in added}
    controls = []
    for member, (key, group) in sorted(members.items(), key=lambda entry: list(entries).index(entry[1][0])):
        where = statement.place("controls", key)
        if not isinstance(entries[key], list) or len(entries[key]) != 2:
            raise InputError(f"{where}: {quote(entries[key])} will not do. Give two bounds, as in [0, 0.5].")
        lower, upper = (formulas.number(bound, where, group) for bound in entries[key])
        if lower > upper:
            raise InputError(
                f"{where}: the bounds [{lower:g}, {upper:g}] are reversed. Put the lower first: [{upper:g}, {lower:g}]."
            )
        off = ZERO
        if key not in added:
            _check_range(statement, member, lower, upper, where)
            off = name(member) if statement.clock else model.controls.get(member, name(member))
        controls.append(Control(member, Reference.of(key).base, lower, upper, off))
    if all(control.lower == control.upper for control in controls):
        raise InputError(
            f"{statement.place('controls')}: each has two equal bounds, so there is nothing to choose. Widen them."
        )
    return tuple(controls)


def read_settings(statement: Statement, formulas: Formulas, controls: Collection[Control]) -> dict[str, Expression]:
    """The formula that `set` gives to each parameter."""
    settings, labels = {}, {control.name for control in controls}
    for member, (key, group) in _members(statement, "set", statement.table.set).items():
        where = statement.place("set", key)
        formula = formulas.read(statement.table.set[key], where, group)
        if member in labels:
            raise InputError(f"{where}: {quote(key)} is a control, which the plan sets. Remove it from one of the two.")
        if not formula.names & labels:
            raise InputError(
                f"{where}: {quote(statement.table.set[key])} uses no control. Write how a control changes it, as in "
                f'"{key} * (1 - {min(labels)})".'
            )
        used = statement.model.expand([formulas.with_rates(formula)])[0].names
        if state := used.intersection(statement.model.compartments):
            raise InputError(f"{where}: depends on {quote(min(state))}. Use controls, parameters and t alone.")
        settings[member] = formula
    return settings


class Steering:
    """Writes a formula out as it is under the plan, in terms of compartments, constants, forcings and `t`."""

    def __init__(self, statement: Statement, controls: Collection[Control], settings: Mapping[str, Expression]) -> None:
        self._model, self._wandering = statement.model, statement.wandering
        self._changed = {*(control.name for control in controls), *settings, *statement.wandering}
        # A constant that is made of a changed parameter changes with it, so it cannot keep its name.
        following: set[str] = set()
        for label, meaning in self._model.meanings.items():
            if meaning.names & self._changed or meaning.names & following:
                following.add(label)
        self._kept = self._model.constants - following
        self._meanings = {
            control.name: _either(name(control.switch), name(control.forcing), self.baseline(control.off))
            for control in controls
        }
        chosen = {control.name: name(f"{control.name}.chosen") for control in controls}
        for member, formula in settings.items():
            # As in a scenario, a parameter on the right means its value without the plan.
            new = self.baseline(substitute([formula], chosen)[0])
            new = substitute([new], {one.name: self._meanings[label] for label, one in chosen.items()})[0]
            switches = [name(control.switch) for control in controls if control.name in formula.names]
            any_on = reduce(partial(apply, "max"), switches)
            self._meanings[member] = _either(any_on, new, self.baseline(name(member)))
        for label in self._model.meanings:
            if label in self._wandering and label not in self._meanings:
                self._meanings[label] = substitute([self._wandering[label]], {label: self._own(label)})[0]

    def __call__(self, formula: Expression) -> Expression:
        return substitute(self._model.inline([formula], self._kept | self._changed), self._meanings)[0]

    def baseline(self, formula: Expression) -> Expression:
        """As it is without the plan."""
        written = self._model.inline([formula], self._kept | set(self._wandering))[0]
        for label in written.names.intersection(self._wandering):
            own = name(label) if label in self._kept else self.baseline(self._model.meanings[label])
            written = substitute([written], {label: substitute([self._wandering[label]], {label: own})[0]})[0]
        return written

    def _own(self, label: str) -> Expression:
        """A drifting parameter before its drift."""
        return name(label) if label in self._kept else self(self._model.meanings[label])


def _either(switch: Expression, on: Expression, off: Expression) -> Expression:
    return switch * on + (ONE - switch) * off


def _members(statement: Statement, table: str, keys: Collection[str]) -> dict[str, tuple[str, Group]]:
    """For each parameter that the keys cover, its key and its group."""
    model, where = statement.model, {key: statement.place(table, key) for key in keys}
    parameters = dict.fromkeys(Reference.of(label).base for label in model.parameters)
    for key in keys:
        base = Reference.of(key).base if model.structure else key
        if base not in parameters:
            written = as_written(model)
            kinds = {"compartment": written.compartments, "definition": written.definitions}
            kinds["flow"] = [flow.name for flow in written.flows]
            kind = next((f"a {kind}, not" for kind, labels in kinds.items() if base in labels), "not")
            new = f' A new control must act on a parameter, as in set = {{ beta = "beta * (1 - {base})" }}.'
            raise InputError(
                f"{where[key]}: {quote(key)} is {kind} a parameter of the model. {suggest(key, parameters)}"
                f"{new if table == 'controls' else ''}"
            )
    members: dict[str, tuple[str, Group]] = {key: (key, {}) for key in keys}
    if model.structure is not None:
        members = model.structure.spread(dict.fromkeys(keys), where)
    for member, (key, _) in members.items():
        check_untimed(member, model, where[key])
    return members


def _check_range(statement: Statement, member: str, lower: float, upper: float, where: str) -> None:
    parameter = statement.model.parameters[member]
    if parameter.lower is not None and lower < parameter.lower:
        raise InputError(f"{where}: {lower:g} is below the parameter's lower bound, {parameter.lower:g}. Change one.")
    if parameter.upper is not None and upper > parameter.upper:
        raise InputError(f"{where}: {upper:g} is above the parameter's upper bound, {parameter.upper:g}. Change one.")
