"""Join a recipe's tables to its model and data, and refuse what does not fit together."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pipeline.cautions import Caution
from pipeline.errors import InputError, quote, suggest
from pipeline.formula.expression import ZERO, Expression, name, substitute
from pipeline.formula.parser import names_mentioned
from pipeline.model.cautions import model_cautions
from pipeline.model.checks import Locate, check_known, check_name, check_structure, check_values, known_names
from pipeline.model.model import Model
from pipeline.model.overrides import in_days
from pipeline.model.strata.structure import as_written, table_columns
from pipeline.recipe.checks.data import about_data
from pipeline.recipe.checks.dynamics import check_dynamics
from pipeline.recipe.checks.start import check_start
from pipeline.recipe.drift import Drift
from pipeline.recipe.files.changes import drifting_values, read_drifts, read_scenario
from pipeline.recipe.files.events import recipe_events
from pipeline.recipe.files.expressions import RecipeExpressions
from pipeline.recipe.files.groups.tables import for_each_group, with_own_parameters
from pipeline.recipe.files.streams import make_stream
from pipeline.recipe.priors import Prior
from pipeline.recipe.recipe import Recipe, reinterpret
from pipeline.recipe.schema import RecipeTable
from pipeline.recipe.stream import Stream
from pipeline.recipe.timing import held_column, in_model_time, make_clock
from pipeline.series.series import Series
from pipeline.tomlfile import key_path, validate

MAX_FITTED = 400


def assemble(
    label: str,
    file: str,
    document: Mapping[str, Any],
    declared: Model,
    series: Mapping[str, Series],
    columns: Mapping[str, Series],
    trials: Mapping[str, Series] | None = None,
) -> Recipe:
    """`series` and `trials` are by stream, and `columns` by parameter."""
    table = validate(RecipeTable, document, file)
    notes: list[str] = []
    unit = declared.time_unit
    series, columns, trials = (
        {key: in_model_time(one, unit, notes) for key, one in group.items()}
        for group in (series, columns, trials or {})
    )
    clock = make_clock(table, series, columns, unit, file)
    formulas = RecipeExpressions(file, clock, with_own_parameters(declared, table, file), ())
    table = for_each_group(table, formulas)
    formulas = RecipeExpressions(file, clock, _apply_values(table, formulas.model, columns, formulas), table.priors)
    priors = {key: _prior(key, text, formulas, notes) for key, text in table.priors.items()}
    check_values(formulas.model, _locator(table, declared, file), priors)
    check_start(formulas.model, priors, _locator(table, declared, file))
    streams = tuple(
        make_stream(key, entry, series[key], trials.get(key), formulas, notes) for key, entry in table.observe.items()
    )
    drifts = read_drifts(table, streams, formulas)

    steady = replace(
        formulas.model,
        definitions={**formulas.model.definitions, **formulas.hidden},
        forcings=(*formulas.model.forcings, *(drift.forcing for drift in drifts)),
    )
    wandering = {member: value for drift in drifts for member, value in drifting_values(drift, steady).items()}
    model = reinterpret(steady, wandering)
    scenarios = tuple(
        read_scenario(key, entry, steady, model, wandering, formulas) for key, entry in table.scenarios.items()
    )
    quantities = _quantities(table, formulas, drifts, streams)
    _check_used(table, declared, steady, formulas)
    _check_unknowns(table, streams, drifts, file)
    for key, level in table.levels.items():
        targets = [
            *table.observe,
            *(stream.whole for stream in streams if stream.whole),
            *table_columns(declared),
            "Rt",
        ]
        check_known([level.target], targets, key_path(file, "levels", key, "target"), "stream or compartment")
    forcings = {f"{key}.data": held_column(key, column, clock, notes) for key, column in columns.items()}
    recipe = Recipe(
        name=label,
        file=file,
        description=table.description,
        document=document,
        declared=declared,
        model=in_days(model),
        steady=steady,
        clock=clock,
        streams=streams,
        priors=priors,
        columns=columns,
        forcings=forcings,
        drifts=drifts,
        scenarios=scenarios,
        levels=table.levels,
        quantities=quantities,
        report_r0=table.report_r0 and bool(declared.infected),
        is_stochastic=table.dynamics == "stochastic",
        step_days=table.step_days,
        own_cautions=(*(Caution("assumption", "note", text) for text in dict.fromkeys(notes)), *model_cautions(steady)),
    )
    check_dynamics(recipe)
    return replace(recipe, own_cautions=(*recipe.own_cautions, *about_data(recipe)))


def _locator(table: RecipeTable, declared: Model, file: str) -> Locate:
    def locate(section: str, key: str) -> str:
        ours = (
            key in table.parameters if section == "parameters" else section == "initial" and table.initial is not None
        )
        return key_path(file if ours else declared.file, section, key)

    return locate


def _apply_values(
    table: RecipeTable, declared: Model, columns: Mapping[str, Series], formulas: RecipeExpressions
) -> Model:
    file = formulas.file
    for section, keys in ("priors", table.priors), ("parameters", table.parameters):
        for key in keys:
            check_name(key.partition("[")[0] if declared.structure else key, key_path(file, section, key))
            if key in table_columns(declared) or key in declared.compartments or key in declared.definitions:
                kind = "compartment" if key.partition("[")[0] in as_written(declared).compartments else "definition"
                raise InputError(
                    f"{key_path(file, section, key)}: {quote(key)} is a {kind} of the model, not a parameter. "
                    "Choose another name, and use it under [initial] if it is a starting value."
                )
    for key in table.priors:
        if key in table.parameters:
            raise InputError(f"{key_path(file, 'priors', key)}: is also fixed under [parameters]. Remove one.")
    # A fitted parameter's value always comes from a draw.
    values = dict.fromkeys(table.priors, ZERO)
    for key, entry in table.parameters.items():
        values[key] = name(f"{key}.data") if key in columns else formulas.parse(entry, "parameters", key)
    model = replace(declared.with_parameters(values), forcings=tuple(f"{key}.data" for key in columns))
    if table.initial is not None:
        model = replace(model, initial={k: formulas.parse(entry, "initial", k) for k, entry in table.initial.items()})
    # An event of the recipe's takes the place of the model's of the same name.
    own = recipe_events(table.events, formulas, ("events",))
    model = replace(model, events=(*(event for event in model.events if event.name not in table.events), *own))
    check_structure(model, _locator(table, declared, file))
    return model


def _prior(key: str, text: object, formulas: RecipeExpressions, notes: list[str]) -> Prior:
    stated, parameter = formulas.distribution(text, "priors", key), formulas.model.parameters[key]
    prior = stated.cut(parameter.lower, parameter.upper, key_path(formulas.file, "priors", key))
    if prior != stated:
        notes.append(f"The prior of {key} is cut to the model's bounds for it: {prior}.")
    return prior


def _quantities(
    table: RecipeTable, formulas: RecipeExpressions, drifts: tuple[Drift, ...], streams: tuple[Stream, ...]
) -> dict[str, Expression]:
    """Each in terms of the fitted parameters. One may use those above it. A drifting parameter has its first value."""
    model, found = formulas.model, dict[str, Expression]()
    taken = {*model.compartments, *table.priors, *_reserved(streams, drifts), "R0", "Rc"}
    for key, entry in table.quantities.items():
        where = key_path(formulas.file, "quantities", key)
        check_name(key, where)
        formula = substitute([formulas.parse(entry, "quantities", key)], found)[0]
        if key in taken or (key in model.meanings and formula is not name(key)):
            raise InputError(f"{where}: the model or the results use the name {quote(key)} already. Choose another.")
        check_known(formula.names, known_names(model), where, "name")
        found[key] = model.inline([formula], table.priors)[0]
        if changing := sorted(found[key].names - set(table.priors)):
            raise InputError(
                f"{where}: depends on {quote(changing[0].partition('.')[0])}, which changes during the run. "
                "Use constant parameters alone."
            )
        formulas.used.append(formula)
    return found


def _reserved(streams: tuple[Stream, ...], drifts: tuple[Drift, ...]) -> list[str]:
    """The names that the posterior needs for itself."""
    names = ["chain", "draw", "weekday", *(stream.weekday_name for stream in streams)]
    names += [stream.delay_errors_name for stream in streams if stream.late]
    return names + [label for d in drifts for label in (d.name, d.level_name, f"{d.parameter}_knot")]


def _check_used(table: RecipeTable, declared: Model, model: Model, formulas: RecipeExpressions) -> None:
    roots = [*(flow.rate for flow in model.flows), *model.initial.values(), *formulas.used]
    roots += [formula for event in model.events for formula in event.formulas]
    used = model.reached([*roots, *map(name, [*declared.parameters, *names_mentioned(table.optimize or "")])])
    for section, keys in ("priors", table.priors), ("parameters", table.parameters):
        for key in keys:
            if key not in used and key not in declared.parameters:
                raise InputError(
                    f"{key_path(formulas.file, section, key)}: the model has no parameter {quote(key)}, and nothing "
                    f"uses it. {suggest(key, declared.parameters)}"
                )


def _check_unknowns(table: RecipeTable, streams: tuple[Stream, ...], drifts: tuple[Drift, ...], file: str) -> None:
    count = len(table.priors) + sum(6 for s in streams if s.weekday) + sum(d.knots().size - 1 for d in drifts)
    if not count:
        raise InputError(
            f'{file}: nothing is fitted. Add a prior, such as [priors] beta = "lognormal(median=0.5, sigma=1)".'
        )
    if count > MAX_FITTED:
        raise InputError(
            f"{file}: {count:,} values would be fitted, and the limit is {MAX_FITTED}. "
            "Fit fewer days, or raise a drift's `every_days`."
        )
    for key in _reserved(streams, drifts):
        if key in table.priors:
            raise InputError(f"{key_path(file, 'priors', key)}: the results use this name. Choose another.")
