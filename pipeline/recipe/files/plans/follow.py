"""The columns of a plan as formulas of time. Each row holds from its date until the next, and the last holds on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pipeline.errors import InputError, listed, quote, suggest
from pipeline.formula.expression import TIME, ZERO, Expression, apply, name, number, substitute
from pipeline.formula.parser import names_mentioned
from pipeline.model.strata.groups import Reference
from pipeline.recipe.files.events import as_date
from pipeline.recipe.files.expressions import RecipeExpressions
from pipeline.recipe.files.plans import read
from pipeline.recipe.schema import ScenarioTable
from pipeline.tomlfile import key_path


@dataclass(frozen=True)
class Followed:
    """`entry` is the scenario with a `from`, and with each column that is a parameter among its `set`."""

    entry: ScenarioTable
    columns: Mapping[str, Expression]

    def fill(self, formula: Expression) -> Expression:
        return substitute([formula], self.columns)[0]


def read_plan(entry: ScenarioTable, formulas: RecipeExpressions, key: str) -> Followed | None:
    """None if the scenario has no plan."""
    if not isinstance(entry.plan, dict):
        return None
    where, model = key_path(formulas.file, "scenarios", key, "plan"), formulas.model
    if entry.start is not None:
        raise InputError(f"{where}: begins with its first row, so it cannot go with `from`. Remove `from`.")
    columns = dict(entry.plan)
    moments = columns.pop(read.DATE if formulas.clock.dated else read.TIME, None)
    if not moments or not columns or any(len(values) != len(moments) for values in columns.values()):
        needed = read.DATE if formulas.clock.dated else read.TIME
        raise InputError(
            f"{where}: needs a column headed {needed}, and one as long for each control. Add what it lacks."
        )
    times = [_time(moment, formulas, where) for moment in moments]
    order = sorted(range(len(times)), key=times.__getitem__)
    for before, after in pairwise(order):
        if times[before] == times[after]:
            raise InputError(f"{where}: has two rows for {moments[after]}. Remove one.")

    used, settings, stairs = names_mentioned(list(entry.set.values())), {}, {}
    for label, values in columns.items():
        members = [label]
        if model.structure is not None and Reference.of(label).base in model.structure.written.parameters:
            members = list(model.structure.members(label, where))
        if members[0] not in model.parameters and label not in used:
            raise InputError(
                f"{where}: its column {quote(label)} is no parameter, and `set` does not use it. "
                f"{suggest(label, model.parameters)} If [optimize] has a `set`, copy that into this scenario."
            )
        for member in members:
            _check_values(member, values, formulas, where)
            stairs[member] = _stairs([times[i] for i in order], [values[i] for i in order])
            if member in model.parameters:
                settings[member] = name(member)
    if both := sorted(settings.keys() & entry.set.keys()):
        raise InputError(f"{where}: has a column {quote(both[0])}, and `set` gives that too. Remove one.")
    described = f"{listed(list(columns))} as planned from {moments[order[0]]}"
    changes = {"start": moments[order[0]], "set": settings | entry.set, "description": entry.description or described}
    return Followed(entry.model_copy(update=changes), stairs)


def _time(moment: Any, formulas: RecipeExpressions, where: str) -> float:
    if formulas.clock.dated and (day := as_date(moment, where)) is not None:
        return formulas.clock.in_unit(day)
    if formulas.clock.dated or not _is_number(moment):
        raise InputError(f"{where}: {quote(moment)} is not a {'date' if formulas.clock.dated else 'time'}. Correct it.")
    return float(moment)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _check_values(label: str, values: Sequence[Any], formulas: RecipeExpressions, where: str) -> None:
    parameter = formulas.model.parameters.get(label)
    low = -math.inf if parameter is None or parameter.lower is None else parameter.lower
    high = math.inf if parameter is None or parameter.upper is None else parameter.upper
    for value in values:
        if not _is_number(value) or not low <= value <= high:
            ends = [f"at {side} {end:g}" for side, end in (("least", low), ("most", high)) if math.isfinite(end)]
            within = f" that is {' and '.join(ends)}" if ends else ""
            raise InputError(f"{where}: {label} cannot be {quote(value)}. Give a number{within}.")


def _stairs(times: Sequence[float], values: Sequence[float]) -> Expression:
    """Each value is multiplied by its own window, so that rounding cannot take a 0 below 0."""
    begun = [number(1), *(apply("step", TIME - number(time)) for time in times[1:]), ZERO]
    formula = ZERO
    for value, (opens, closes) in zip(values, pairwise(begun), strict=True):
        formula += number(value) * (opens - closes)
    return formula
