"""An SBML file to a `Model`, by way of the text of a model file."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipeline.cautions import Caution, Severity
from pipeline.errors import InputError, listed, quote
from pipeline.formula.expression import ZERO, Expression, name, substitute
from pipeline.formula.parser import parse
from pipeline.model.checks import MAX_COMPARTMENTS, check_known, check_structure
from pipeline.model.equations import flow_between, pair_terms
from pipeline.model.model import Model, Parameter
from pipeline.model.parse import parse_model
from pipeline.model.sbml.annotation import Annotation, read_annotation
from pipeline.model.sbml.imported import Imported
from pipeline.model.sbml.model_text import model_text
from pipeline.model.sbml.names import one_line
from pipeline.model.sbml.reading.document import parse_document, unsupported
from pipeline.model.sbml.reading.events import Timeline, read_events
from pipeline.model.sbml.reading.infected import infer_infected
from pipeline.model.sbml.reading.reactions import joined, reaction_flows, several_at_once
from pipeline.model.sbml.reading.symbols import Symbols
from pipeline.model.sbml.reading.time_unit import WAY_OUT, stated_unit
from pipeline.model.sbml.reading.xml_file import read_xml
from pipeline.model.sbml.writing.write import unchecked_text
from pipeline.option_names import option
from pipeline.tomlfile import MAX_BYTES, key_path, parse_toml

# Each pair of events is compared.
MAX_EVENTS = 1000


def read_sbml(path: Path, infected: Sequence[str] | None = None) -> Model:
    """`infected` takes the place of what the file records, or what would be inferred."""
    file, xml = str(path), read_xml(path)
    document = parse_document(xml.text, file)
    ours = None if xml.annotation is None else read_annotation(xml.annotation, file)
    source = document.getModel()
    if ours is not None and infected is None and (written := _as_exported(path, ours, source.getId())):
        return written
    if source.getNumEvents() > MAX_EVENTS:
        raise InputError(f"{file}: has {source.getNumEvents():,} events, and the limit is {MAX_EVENTS:,}. Use fewer.")
    try:
        symbols = Symbols(source, file, exported=ours is not None)
        model = _model(symbols, ours)
    except RecursionError:
        raise InputError(f"{file}: its reactions use each other's rates too deeply. Write the rates out.") from None
    unit, cautions = stated_unit(source, file, exact=ours is not None)
    model = replace(model, time_unit=unit)
    if ours is not None:
        model = _annotated(model, ours, symbols.labels)
    cautions += symbols.cautions
    comments = [caution.text.replace(file, path.name).replace(WAY_OUT, "") for caution in cautions]
    if infected is not None:
        model = with_infected(model, infected)
    elif ours is None:
        model = replace(model, infected=infer_infected(model))
        inferred = _about_infected(model)
        comments.insert(0, f"{path.name} {inferred} Check `infected` below.")
        advice = f"To name them yourself, give {option('infected')} to `analyze` or `new`."
        severity: Severity = "note" if model.infected else "warning"
        cautions.insert(0, Caution("sbml_infected", severity, f"{file} {inferred} {advice}"))

    titles = {r.getId(): r.getName() for r in source.getListOfReactions() if r.getName() != r.getId() and not ours}
    text = model_text(model, [f"Converted from the SBML file {path.name}.", *comments], titles | symbols.titles)
    if len(text.encode()) > MAX_BYTES:
        raise InputError(f"{file}: would be over {MAX_BYTES:,} bytes as a model file. Use a smaller model.")
    outputs = tuple(label for label in symbols.species if label not in model.compartments)
    several = several_at_once(symbols, model.reached(flow.rate for flow in model.flows))
    return replace(parse_model(text, file), imported=Imported(tuple(cautions), outputs, several))


def _as_exported(path: Path, ours: Annotation, label: str) -> Model | None:
    """The model with its strata and stages, if exporting that would write this very file."""
    with suppress(InputError):
        entries = parse_toml(ours.source or "", str(path)).get("parameters", {})
        # Our own exports name no other file.
        if (
            ours.source
            and isinstance(entries, dict)
            and not any(isinstance(one, dict) and "file" in one for one in entries.values())
        ):
            model = parse_model(ours.source, str(path))
            if unchecked_text(replace(model, name=label)) == path.read_text(encoding="utf-8", errors="replace"):
                return model
    return None


def with_infected(model: Model, infected: Sequence[str]) -> Model:
    """The model with these compartments as its infected ones. An entry may list several, with commas."""
    entries = [infected] if isinstance(infected, str) else map(str, infected)
    split = (entry.split(",") if entry not in model.compartments else [entry] for entry in entries)
    labels = tuple(dict.fromkeys(label.strip() for parts in split for label in parts))
    check_known(labels, model.compartments, option("infected"), "compartment")
    new_infections = model.new_infections
    if new_infections is not None:
        still = {flow.name for flow in model.flows if flow.target in labels}
        new_infections = tuple(label for label in new_infections if label in still) or None
    cautions = tuple(caution for caution in model.imported.cautions if caution.kind != "sbml_infected")
    imported = replace(model.imported, cautions=cautions)
    return replace(model, infected=labels, new_infections=new_infections, imported=imported)


def _about_infected(model: Model) -> str:
    if not model.infected:
        return "does not say which species are infected, and its flows show no transmission, so there is no R0."
    return f"does not say which species are infected. From its flows, they are taken to be {listed(model.infected)}."


def _model(symbols: Symbols, ours: Annotation | None) -> Model:
    file, groups = symbols.file, ours.groups if ours else {}
    if len(symbols.states) > MAX_COMPARTMENTS:
        raise InputError(
            f"{file}: has {len(symbols.states):,} species that change, and the limit is {MAX_COMPARTMENTS:,}. "
            "Use a smaller model."
        )
    flows = reaction_flows(symbols, groups)
    timeline = read_events(symbols, groups)
    declared = {symbols.labels.get(sid, sid) for sid in ours.definitions} if ours else set()
    parameters, definitions, initial = _tables(symbols, timeline, symbols.following({*symbols.states, *declared}))
    model = Model(
        name=Path(file).stem,
        description=one_line(symbols.model.getName() or symbols.model.getId()),
        compartments=tuple(symbols.states),
        parameters=parameters,
        definitions=definitions,
        flows=tuple(flows if ours else joined(flows)),
        initial=initial,
        events=tuple(timeline.events),
        file=file,
    )
    equations = dict(symbols.rate_rules)
    if not ours and not any(flow.source and flow.target for flow in flows):
        # No reaction moves anyone, so they are the terms of differential equations, one to a reaction.
        equations = model.net_rates(flows) | equations
        model = replace(model, flows=())
    unpaired = (*model.flows, *(flow_between(None, label, rate) for label, rate in equations.items()))
    _check_clocks(replace(model, flows=unpaired), timeline)
    check_structure(replace(model, flows=unpaired), partial(key_path, file))
    if equations:
        model = replace(model, flows=(*model.flows, *pair_terms(model, equations)))
    if not model.flows:
        raise InputError(f"{file}: no reaction or rate rule changes a species. Give a model that has one.")
    return model


def _tables(
    symbols: Symbols, timeline: Timeline, of_state: set[str]
) -> tuple[dict[str, Parameter], dict[str, Expression], dict[str, Expression]]:
    """The parameters, the definitions and the initial values."""
    starts = symbols.start_values()
    # An initial value may use the others and t, but must not see what an event at time 0 does.
    before_events = {label: starts[label] for label in symbols.following(symbols.switched)}
    parameters, definitions, initial = {}, {}, {}
    for label in dict.fromkeys([*symbols.labels.values(), *symbols.initial]):
        title = symbols.titles.get(label, "")
        if label in symbols.states:
            if (value := substitute([symbols.initial[label]], before_events)[0]) is not ZERO:
                initial[label] = value
        elif label in symbols.rules and label in of_state:
            definitions[label] = symbols.rules[label]
        elif label in symbols.rules:
            parameters[label] = Parameter(symbols.rules[label], meaning=title)
        elif label in timeline.schedules:
            parameters[timeline.firsts[label]] = Parameter(starts[label], meaning=f"{label} before any event")
            parameters[label] = Parameter(timeline.schedules[label], meaning=title)
        elif label not in timeline.clocks:
            parameters[label] = Parameter(substitute([symbols.initial[label]], starts)[0], meaning=title)
    return parameters, definitions, initial


def _check_clocks(model: Model, timeline: Timeline) -> None:
    formulas = [*model.meanings.values(), *(flow.rate for flow in model.flows)]
    for formula in *formulas, *(formula for event in model.events for formula in event.formulas):
        if used := formula.names & timeline.clocks:
            what = f"{quote(min(used))} times a repeated event and is used elsewhere too"
            unsupported(model.file, what, "Give the event a parameter of its own.")


def _annotated(model: Model, ours: Annotation, labels: Mapping[str, str]) -> Model:
    """With what our export recorded. A name that the file no longer has is refused when the text is read."""
    renamed = {sid: name(label) for sid, label in labels.items()}

    def formula(text: str) -> Expression:
        return substitute([parse(text, f"{model.file}, annotation")], renamed)[0]

    def table(entries: Mapping[str, str]) -> dict[str, Expression]:
        return {labels.get(sid, sid): formula(text) for sid, text in entries.items()}

    parameters = dict(model.parameters)
    for sid, extra in ours.parameters.items():
        if (label := labels.get(sid, sid)) in parameters:
            parameters[label] = replace(parameters[label], **extra.model_dump())
    return replace(
        model,
        description=ours.description,
        infected=tuple(labels.get(sid, sid) for sid in ours.infected),
        new_infections=None if ours.new_infections is None else tuple(ours.new_infections),
        period=None if ours.period is None else formula(ours.period),
        parameters=parameters,
        controls=table(ours.controls),
        disease_free=None if ours.disease_free is None else table(ours.disease_free),
    )
