"""A model's differential equations, for a reader."""

from collections.abc import Sequence
from dataclasses import replace
from html import escape

from pipeline.errors import listed, quote
from pipeline.formula.expression import Expression, name
from pipeline.formula.notation import as_mathml, as_text, length
from pipeline.formula.terms import summands
from pipeline.model.model import Event, Flow, Model
from pipeline.model.strata.indexed import DELTA, indices, with_indices

# No formula with more names and numbers than this is written out.
LONGEST = 2000
# Nor are more of an event's times than this.
MOST_TIMES = 12
# Nor more of the groups, or of their values, than this.
MOST_VALUES = 16


def right_hand_sides(model: Model) -> dict[str, Expression]:
    """Each compartment's gains, and then its losses."""
    gains = model.net_rates([replace(flow, source=None) for flow in model.flows])
    for flow in model.flows:
        if flow.source:
            gains[flow.source] -= flow.rate
    return gains


def structure_sentences(model: Model) -> list[str]:
    """What the indices and the stages of its equations mean."""
    if (structure := model.structure) is None:
        return []
    sentences = [
        f"The index {index} stands for each group of {stratum}: {values_text(structure.strata.along(stratum))}."
        for stratum, index in indices(structure).items()
    ]
    if any(DELTA + "[" in used for flow in with_indices(model).flows for used in flow.rate.names):
        sentences.append(f"A factor {DELTA} is 1 in the group that it names, and 0 in the others.")
    sentences += [
        f"{label} is the sum of {stages.count} stages, which make the wait for {listed(list(stages.flows))} Erlang."
        for label, stages in structure.stages.items()
    ]
    return sentences


def values_text(values: Sequence[str]) -> str:
    """Of a name's groups, in their order."""
    if len(values) > MOST_VALUES:
        return f"{', '.join(values[: MOST_VALUES // 2])}, ... ({len(values):,} in all)"
    return ", ".join(values)


def time_sentence(model: Model) -> str:
    """The unit of time and the period, unless they are days and none."""
    sentences = []
    if model.time_unit.days != 1:
        sentences.append(f"Time is in {model.time_unit.plural}.")
    if model.period is not None:
        sentences.append(f"The seasonal terms have a period of {_short(model.period)}.")
    return " ".join(sentences)


def event_sentence(event: Event) -> str:
    """When the event happens. Its moves are to follow."""
    times = [_short(time) for time in event.at[:MOST_TIMES]]
    if len(event.at) > MOST_TIMES:
        times.append(f"{len(event.at) - MOST_TIMES} more times")
    again = "" if event.every is None else f", and then at gaps of {_short(event.every)}"
    return f"At t = {listed(times)}{again}, the event {quote(event.name)} moves these numbers:"


def move_label(move: Flow) -> str:
    if move.source and move.target:
        return f"{move.source} to {move.target}"
    return f"into {move.target}" if move.target else f"out of {move.source}"


def _short(formula: Expression) -> str:
    return as_text(formula) if length(formula) <= LONGEST else "(too long to show)"


def equations_html(model: Model) -> str:
    """A line of MathML for each compartment, definition and move of an event. A long line wraps between its terms."""
    notes, model = structure_sentences(model), with_indices(model)
    lines = [
        equation_line(
            f"<mfrac><mrow><mi>d</mi>{as_mathml(name(label))}</mrow><mrow><mi>d</mi><mi>t</mi></mrow></mfrac>", rate
        )
        for label, rate in right_hand_sides(model).items()
    ]
    lines += [equation_line(as_mathml(name(label)), value) for label, value in model.definitions.items()]
    lines += [f"<p>{escape(note)}</p>" for note in notes]
    if sentence := time_sentence(model):
        lines.append(f"<p>{escape(sentence)}</p>")
    for event in model.events:
        lines.append(f"<p>{escape(event_sentence(event))}</p>")
        lines += [equation_line(f"<mtext>{escape(move_label(move))}</mtext>", move.rate) for move in event.moves]
    return f'<div class="equations">{"".join(lines)}</div>'


def equation_line(left: str, right: Expression) -> str:
    def math(inner: str) -> str:
        return f'<math displaystyle="true">{inner}</math>'

    if length(right) > LONGEST:
        terms = ["(too long to show; see the model file)"]
    else:
        signs = {1: '<mo form="infix">+</mo>', -1: '<mo form="infix">&#x2212;</mo>'}
        terms = [
            math((signs[sign] if i or sign < 0 else "") + as_mathml(term))
            for i, (sign, term) in enumerate(summands(right))
        ]
    start = math(left + '<mo form="infix">=</mo>')
    style = "margin:0.3em 0;padding:0.3em 0 0.3em 3em;text-indent:-3em;line-height:2.2;overflow-x:auto"
    return f'<p style="{style}">{"<wbr>".join([start, *terms])}</p>'
