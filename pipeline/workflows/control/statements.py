"""Find the `[optimize]` table of a model or a fit, and the model that it is about."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.control.statement.table import OptimizeTable, Statement
from pipeline.errors import InputError, listed, quote
from pipeline.formula.expression import name
from pipeline.model.file import catalogue
from pipeline.model.model import Model
from pipeline.model.overrides import Changes, changeable, changed, check_not_scaling_fitted, entry_place, with_members
from pipeline.model.strata.groups import Reference
from pipeline.model.strata.structure import as_written
from pipeline.option_names import option
from pipeline.recipe.files.changes import drifting_values
from pipeline.tomlfile import parse_toml, validate

if TYPE_CHECKING:
    from pipeline.fitting.result import Fit

_EXAMPLE = 'Add one, with lines such as until = 120, controls = { u = [0, 0.5] } and cost = "I + 1000 * u^2".'
_FIT_EXAMPLE = (
    'Add one, with lines such as until = "8w", controls = { u = [0, 0.5] }, set = { beta = "beta * (1 - u)" } and '
    'cost = "infection + 1000 * u^2". It needs no new fit.'
)


def model_statement(model: Model, changes: Changes | None) -> Statement:
    if (entry := _table_of(model)) is None:
        is_editable = model.file.lower().endswith(".toml") and model.file.removesuffix(".toml") not in catalogue()
        first = "" if is_editable else " The command `new` makes a model file of your own from it."
        raise InputError(f"{model.file}: has no [optimize] table.{first} {_EXAMPLE}")
    table = validate(OptimizeTable, entry, model.file, "optimize")
    _check_changes(model, table, changes or {})
    return Statement(model.file, table, changed(model, changes))


def fit_statement(fit: "Fit", file: str, changes: Changes | None) -> Statement:
    """`file` is the recipe as the user knows it. If that has no table, its model's serves."""
    recipe, changes = fit.recipe, changes or {}
    fit.require_posterior()
    if recipe.is_stochastic:
        raise InputError(
            f'{file}: has dynamics = "stochastic", and a plan follows the differential equations, which a few cases do '
            "not. Fit it without that line to plan, or compare the choices as scenarios of this fit."
        )
    if (entry := recipe.document.get("optimize")) is None:
        if (entry := _table_of(recipe.declared)) is None:
            raise InputError(f"{file}: has no [optimize] table. {_FIT_EXAMPLE}{_set_aside(Path(file))}")
        file = recipe.declared.file
    table = validate(OptimizeTable, entry, file, "optimize")
    _check_changes(recipe.steady, table, changes)
    for label in changes:
        if Reference.of(label.removesuffix("(0)")).base in as_written(recipe.steady).compartments:
            raise InputError(
                f"{entry_place('set', label)}: a plan starts from the fitted state at the end of the data, which "
                f"cannot be set. Give {option('set')} parameters alone."
            )
    check_not_scaling_fitted(recipe.steady, changes, recipe.priors)
    model = changed(recipe.steady, changes, unknown=_still_fitted(fit, changes))
    counted = [stream for stream in recipe.streams if stream.flows]
    reports = {stream.name: name(stream.formula("fraction")) * model.rate_of(stream.flows) for stream in counted}
    return Statement(
        file,
        table,
        replace(model, controls={}),
        clock=recipe.clock,
        start=recipe.reference / recipe.clock.unit.days,
        fitted=_still_fitted(fit, changes),
        wandering={key: value for drift in recipe.drifts for key, value in drifting_values(drift, model).items()},
        reports=reports,
    )


def _set_aside(recipe: Path) -> str:
    copies = sorted(path.name for path in recipe.parent.glob("recipe.edited-*.toml"))
    return f" A later fit kept your earlier edits beside it, in {listed(copies)}." if copies else ""


def _table_of(model: Model) -> object:
    return parse_toml(model.text, model.file).get("optimize")


def _still_fitted(fit: "Fit", changes: Changes) -> list[str]:
    given = with_members(fit.recipe.steady, changes)
    return [label for label in fit.recipe.priors if label not in given]


def _check_changes(model: Model, table: OptimizeTable, changes: Changes) -> None:
    for label in changes:
        if label in table.controls or with_members(model, [changeable(model, label, option("set"))]) & with_members(
            model, table.controls
        ):
            raise InputError(
                f"{entry_place('set', label)}: {quote(label)} is a control, which the plan sets. Change its bounds "
                "under [optimize]; two equal bounds hold it fixed."
            )
