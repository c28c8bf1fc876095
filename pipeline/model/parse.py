"""The text of a model file to a `Model`."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from pipeline.durations import DAYS_IN
from pipeline.errors import InputError, quote
from pipeline.formula.expression import ZERO, Expression, walk
from pipeline.formula.parser import parse
from pipeline.model.checks import (
    MAX_COMPARTMENTS,
    check_distinct,
    check_known,
    check_name,
    check_structure,
    check_values,
    known_names,
)
from pipeline.model.equations import flow_between, pair_terms
from pipeline.model.flows import read_events, read_flows
from pipeline.model.model import Model, Parameter
from pipeline.model.strata.checks import about_other_species, check_matrices
from pipeline.model.strata.expand import expand
from pipeline.model.strata.groups import Reference
from pipeline.model.strata.parameters import GroupParameters, ParameterTable
from pipeline.model.strata.stages import read_stages
from pipeline.model.strata.values import read_strata
from pipeline.model.time_unit import read_time_unit
from pipeline.tomlfile import Table, key_path, parse_toml, validate


def _as_table(entry: object) -> object:
    return entry if isinstance(entry, dict) else {"value": entry}


class _ModelTable(Table):
    description: str = ""
    time_unit: Any = "day"
    period: Any = None
    compartments: list[str] = Field(min_length=1)
    infected: list[str] = Field(default_factory=list)
    new_infections: list[str] | None = None
    strata: dict[str, Any] = Field(default_factory=dict)
    stages: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, Annotated[ParameterTable, BeforeValidator(_as_table)]] = Field(default_factory=dict)
    definitions: dict[str, Any] = Field(default_factory=dict)
    flows: dict[str, str] = Field(default_factory=dict)
    equations: dict[str, Any] = Field(default_factory=dict)
    initial: dict[str, Any] = Field(default_factory=dict)
    controls: dict[str, Any] = Field(default_factory=dict)
    disease_free: dict[str, Any] | None = None
    events: dict[str, Any] = Field(default_factory=dict)
    # Only `optimize` reads it, from the text of the file.
    optimize: dict[str, Any] | None = None


def parse_model(text: str, file: str = "model.toml") -> Model:
    table = validate(_ModelTable, parse_toml(text, file), file)
    locate = partial(key_path, file)
    _check_declarations(table, file)

    grouped = bool(table.strata or table.stages)
    read = partial(parse, grouped=grouped)
    by_group = GroupParameters(
        file, read_strata(table.strata, [*table.compartments, *table.parameters, *table.definitions], file)
    )
    for label, entry in table.parameters.items():
        by_group.add(label, entry)

    def formulas(key: str, entries: dict[str, Any]) -> dict[str, Expression]:
        return {label: read(source, locate(key, label)) for label, source in entries.items()}

    model = Model(
        name=Path(file).stem,
        description=table.description,
        compartments=tuple(table.compartments),
        infected=tuple(table.infected),
        parameters={
            label: Parameter(
                ZERO if p.by else read(p.value, locate("parameters", label)), p.unit, p.meaning, p.lower, p.upper
            )
            for label, p in table.parameters.items()
        },
        definitions=formulas("definitions", table.definitions),
        flows=tuple(
            flow
            for label, line in table.flows.items()
            for flow in read_flows(label, line, table.compartments, locate("flows", label), read, grouped=grouped)
        ),
        initial=formulas("initial", table.initial),
        controls=formulas("controls", table.controls),
        new_infections=None if table.new_infections is None else tuple(table.new_infections),
        disease_free=None if table.disease_free is None else formulas("disease_free", table.disease_free),
        time_unit=read_time_unit(table.time_unit, locate("time_unit")),
        period=None if table.period is None else read(table.period, locate("period")),
        events=read_events(table.events, table.compartments, file, formula=read, grouped=grouped),
        file=file,
        text=by_group.standing_alone(text),
    )
    if table.equations:
        model = _with_equations(model, table.equations)
    if grouped:
        _check_written_names(model, by_group)
        model = expand(model, by_group.strata, by_group.values, read_stages(table.stages, model))
    _check_new_infections(model)
    check_structure(model, locate)
    check_values(model, locate)
    if model.structure is None:
        return model
    doubts = check_matrices(model, model.structure, {label: one.axes for label, one in by_group.values.items()})
    return replace(
        model, structure=replace(model.structure, cautions=(*by_group.notes, *doubts, *about_other_species(model)))
    )


def _check_written_names(written: Model, by_group: GroupParameters) -> None:
    """Before the groups are written out, so that a message suggests the names of the file."""
    tables = {
        "parameters": {label: [parameter.value] for label, parameter in written.parameters.items()}
        | {label: list(one.formulas.values()) for label, one in by_group.values.items()},
        "definitions": {label: [value] for label, value in written.definitions.items()},
        "flows": {flow.name: [flow.rate] for flow in written.flows},
        "initial": {label: [value] for label, value in written.initial.items()},
    }
    known = known_names(written)
    for table, entries in tables.items():
        for label, formulas in entries.items():
            used = {Reference.of(one).base for formula in formulas for one in formula.names}
            used -= {stratum.name for node in walk(formulas) if node.op == "total" for stratum in node.args[1:]}
            check_known(used, known, key_path(written.file, table, label), "name")
    for key in written.initial:
        check_known(
            [Reference.of(key).base], written.compartments, key_path(written.file, "initial", key), "compartment"
        )


def _with_equations(model: Model, table: dict[str, Any]) -> Model:
    equations: dict[str, Expression] = {}
    for key, source in table.items():
        where = key_path(model.file, "equations", key)
        label = re.sub(r"^d\s*(\w+)\s*/\s*dt$|^(\w+)['′]$", r"\1\2", key.strip())
        check_known([label], model.compartments, where, "compartment")
        if label in equations:
            raise InputError(f"{where}: {quote(label)} has two equations. Remove one.")
        equations[label] = parse(source, where)
        check_known(equations[label].names, known_names(model), where, "name")
    for label in model.compartments:
        if label not in equations:
            raise InputError(
                f"{key_path(model.file, 'equations', label)}: is missing. "
                "Add it, as 0 if the compartment never changes."
            )
    # Pairing writes definitions out, so they must first be known to be sound and of a sensible size.
    unpaired = tuple(flow_between(None, label, rate) for label, rate in equations.items())
    check_structure(replace(model, flows=unpaired), partial(key_path, model.file))
    if not (flows := pair_terms(model, equations)):
        raise InputError(f"{key_path(model.file, 'equations')}: are all 0. Give at least one term.")
    return replace(model, flows=flows)


def _check_declarations(table: _ModelTable, file: str) -> None:
    if table.flows and table.equations:
        raise InputError(f"{file}: has both [flows] and [equations]. Keep one.")
    if table.equations and (table.strata or table.stages):
        raise InputError(f"{file}: [equations] cannot go with [strata] or [stages]. Write the model as [flows].")
    if not table.flows and not table.equations:
        raise InputError(f"{key_path(file, 'flows')}: is missing or empty. Add [flows], or else [equations].")
    if len(table.compartments) > MAX_COMPARTMENTS:
        raise InputError(
            f"{file}, compartments: there are {len(table.compartments):,}, and the limit is {MAX_COMPARTMENTS}. "
            "Merge some groups."
        )
    if isinstance(misplaced := table.parameters.get("time_unit"), ParameterTable) and misplaced.value in list(DAYS_IN):
        raise InputError(
            f"{key_path(file, 'parameters', 'time_unit')}: is not a parameter. Move the line above the first table."
        )
    declared = [(label, key_path(file, "compartments")) for label in table.compartments]
    declared += [(label, key_path(file, "parameters", label)) for label in table.parameters]
    declared += [(label, key_path(file, "definitions", label)) for label in table.definitions]
    seen = set()
    for label, where in declared:
        check_name(label, where)
        if label in seen:
            raise InputError(f"{where}: {quote(label)} is declared twice. Rename one.")
        if label == "source":
            raise InputError(f'{where}: "source" is the compartment that a flow leaves. Choose another name.')
        seen.add(label)
    check_known(
        [Reference.of(key).base if table.strata else key for key in table.infected],
        table.compartments,
        key_path(file, "infected"),
        "compartment",
    )
    check_distinct(table.infected, key_path(file, "infected"))


def _check_new_infections(model: Model) -> None:
    where = key_path(model.file, "new_infections")
    check_known(model.new_infections or (), [flow.name for flow in model.flows], where, "flow")
    for flow in model.flows:
        if flow.name in (model.new_infections or ()) and flow.target not in model.infected:
            raise InputError(
                f"{where}: {quote(flow.name)} does not lead into an infected compartment. "
                "Remove it, or add its target to `infected`."
            )
