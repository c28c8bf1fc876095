"""A model with some of its parameters or initial values changed, or with another clock."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path

from pipeline.errors import InputError, quote, suggest
from pipeline.formula.expression import TIME, ZERO, Expression, number, substitute
from pipeline.formula.parser import names_mentioned, parse
from pipeline.model.checks import check_structure, check_values
from pipeline.model.file import load_model
from pipeline.model.model import Flow, Model
from pipeline.model.strata.groups import Reference
from pipeline.model.time_unit import DAY
from pipeline.option_names import on_command_line, option
from pipeline.tomlfile import key_path

ModelSource = Model | str | Path
Changes = Mapping[str, float | str]


def changeable(model: Model, label: str, where: str) -> str:
    """The parameter or compartment that `label` names. `I(0)` is another way to write the initial value of I."""
    if model.structure is not None and label.removesuffix("(0)") not in model.compartments:
        reference = Reference.of(label.removesuffix("(0)"))
        added = {key: one for key, one in model.parameters.items() if "[" not in key}
        written = replace(model.structure.written, parameters={**model.structure.written.parameters, **added})
        changeable(written, reference.base + "(0)" * label.endswith("(0)"), where)
        members = model.structure.members(label.removesuffix("(0)"), where)
        return next(iter(members)) if len(members) == 1 else label.removesuffix("(0)")
    if label.removesuffix("(0)") in model.compartments:
        return label.removesuffix("(0)")
    if label in model.definitions:
        raise InputError(f"{where}: {quote(label)} is a definition, not a parameter. Change what it is made of.")
    if label not in model.parameters:
        known = [*model.parameters, *model.compartments]
        raise InputError(f"{where}: the model has no parameter or compartment {quote(label)}. {suggest(label, known)}")
    return label


def entry_place(keyword: str, label: str) -> str:
    """One entry of an option: `--set beta` on the command line, and `set["beta"]` in Python."""
    return f"{option(keyword)} {quote(label)[1:-1]}" if on_command_line() else f"{keyword}[{quote(label)}]"


def changed(
    source: ModelSource, changes: Changes | None = None, keyword: str = "set", *, unknown: Collection[str] = ()
) -> Model:
    """The model, its file or its catalogue entry, with new numbers or formulas for the names in `changes`.

    `keyword` is the option that messages name.
    """
    model = source if isinstance(source, Model) else load_model(source)
    if not changes:
        return model
    entries = {}
    for label, value in changes.items():
        # NumPy's numbers are Real, but not all of them are floats.
        written = float(value) if isinstance(value, Real) and not isinstance(value, int) else value
        entries[changeable(model, label, option(keyword))] = written
    values = _for_each_member(model, entries, {label: entry_place(keyword, label) for label in entries})
    initial = {label: value for label, value in values.items() if label in model.compartments}
    # As in a scenario, a parameter's own name means the value that it had, so that "0.5 * beta" halves beta.
    model = model.with_parameters(
        {
            label: substitute([value], {label: model.parameters[label].value})[0]
            for label, value in values.items()
            if label not in initial
        }
    )
    model = replace(model, initial={**model.initial, **initial})

    def locate(table: str, label: str) -> str:
        if label in values and table in ("parameters", "initial"):
            return entry_place(keyword, label)
        return f"{key_path(model.file, table, label)} (after {option(keyword)})"

    check_structure(model, locate)
    check_values(model, locate, unknown)
    return model


def _for_each_member(model: Model, entries: Mapping[str, object], where: Mapping[str, str]) -> dict[str, Expression]:
    """By the full name of each parameter or compartment that the entries set."""
    if (structure := model.structure) is None:
        return {label: parse(source, where[label]) for label, source in entries.items()}
    return {
        structure.entering(member): structure.formula(entries[key], where[key], group)
        for member, (key, group) in structure.spread(entries, where).items()
    }


def with_members(model: Model, labels: Collection[str]) -> set[str]:
    """The labels, and each group's own parameter for those that are divided."""
    if model.structure is None:
        return set(labels)
    known = [label for label in labels if Reference.of(label).base in model.structure.written.parameters]
    return {*labels, *(member for label in known for member in model.structure.members(label, model.file))}


def check_not_scaling_fitted(model: Model, changes: Changes, fitted: Collection[str]) -> None:
    for label, value in changes.items():
        own = Reference.of(label).base
        if own in names_mentioned(value) and with_members(model, [label]) & set(fitted):
            raise InputError(
                f"{entry_place('set', label)}: {quote(value)} uses {own}, which is fitted and has no one "
                "value. Give a number, or a formula of other parameters."
            )


def first_member(model: Model, label: str) -> str:
    """The first parameter or compartment that a name from `changeable` stands for."""
    if model.structure is None:
        return label
    return model.structure.entering(next(iter(model.structure.members(label, ""))))


def depends_on_time(model: Model) -> bool:
    """Whether it has an event, or a flow that follows `t`."""
    return bool(model.events) or "t" in model.reached(flow.rate for flow in model.flows)


def at_day_zero(model: Model) -> Model:
    """The model without its events, and with everything that follows the time held at its first value."""
    return replace(_with_time(model, ZERO), events=(), period=None)


def in_days(model: Model) -> Model:
    """The same model with `t`, the flows' rates, the events and the period in days.

    Parameters and definitions keep their names and their values in the declared unit, and so do priors on them.
    """
    if model.time_unit.days == 1:
        return model
    days = number(model.time_unit.days)
    model = _with_time(model, TIME / days)
    events = tuple(
        replace(
            event,
            at=tuple(time * days for time in event.at),
            every=None if event.every is None else event.every * days,
        )
        for event in model.events
    )
    return replace(
        model,
        flows=tuple(replace(flow, rate=flow.rate / days) for flow in model.flows),
        events=events,
        period=None if model.period is None else model.period * days,
        time_unit=DAY,
    )


def _with_time(model: Model, time: Expression) -> Model:
    """The model with this formula in place of every `t`."""

    def table(entries: Mapping[str, Expression]) -> dict[str, Expression]:
        return dict(zip(entries, substitute(list(entries.values()), {"t": time}), strict=True))

    def flows(entries: tuple[Flow, ...]) -> tuple[Flow, ...]:
        rates = substitute([flow.rate for flow in entries], {"t": time})
        return tuple(replace(flow, rate=rate) for flow, rate in zip(entries, rates, strict=True))

    return replace(
        model.with_parameters(table({label: parameter.value for label, parameter in model.parameters.items()})),
        flows=flows(model.flows),
        events=tuple(replace(event, moves=flows(event.moves)) for event in model.events),
        definitions=table(model.definitions),
        initial=table(model.initial),
        disease_free=None if model.disease_free is None else table(model.disease_free),
    )
