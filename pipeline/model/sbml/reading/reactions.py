"""Reactions to flows, which add up to the same equations."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pipeline.errors import InputError, quote
from pipeline.formula.expression import ONE, ZERO, Expression, number, total
from pipeline.formula.terms import Expander, summands
from pipeline.model.model import Flow
from pipeline.model.sbml.reading.document import place_of
from pipeline.model.sbml.reading.symbols import Symbols


def reaction_flows(symbols: Symbols, groups: Mapping[str, str]) -> list[Flow]:
    """`groups` gives the name of a reaction's flow, where that is not its identifier."""
    reactions = list(symbols.model.getListOfReactions())
    rates = [symbols.rate(reaction) for reaction in reactions]
    read = symbols.written_out(total([*rates, *symbols.rate_rules.values()]), symbols.rules).names
    flows: list[Flow] = []
    for reaction, rate in zip(reactions, rates, strict=True):
        # A running total of cases repeats what another compartment gains, so it is paired last.
        changes = dict(sorted(_changes(reaction, symbols).items(), key=lambda item: item[0] not in read))
        label = groups.get(reaction.getId(), reaction.getId())
        for i, (source, target, count) in enumerate(_routes(changes)):
            flow = Flow(f"{label}_{target or source}" if i else label, source, target, count * rate)
            flows += _both_ways(flow) if reaction.getReversible() else [flow]
    return flows


def several_at_once(symbols: Symbols, read: Collection[str]) -> tuple[str, ...]:
    """The reactions that do more than move one individual, and add one to totals that are not `read` by any rate."""
    found = []
    for reaction in symbols.model.getListOfReactions():
        changes = {label: x for label, x in _changes(reaction, symbols).items() if label in read or x is not ONE}
        if [count for _, _, count in _routes(changes)] not in ([], [ONE]):
            found.append(reaction.getId())
    return tuple(found)


def _changes(reaction: Any, symbols: Symbols) -> dict[str, Expression]:
    """How much of each species one turn of the reaction makes, less what it uses."""
    place, changes = place_of(symbols.file, reaction), dict[str, Expression]()
    for gained, references in (False, reaction.getListOfReactants()), (True, reaction.getListOfProducts()):
        for reference in references:
            if (species := symbols.model.getSpecies(sid := reference.getSpecies())) is None:
                raise InputError(f"{place}: names the species {quote(sid)}, which is not declared. Declare it.")
            if not symbols.reacts(sid):
                if not species.getBoundaryCondition():
                    raise InputError(
                        f"{place}: changes {quote(sid)}, which is constant or set by a rule. "
                        'Give that species boundaryCondition="true", or take it out of the reaction.'
                    )
                continue
            count = _stoichiometry(reference, symbols, place)
            if factor := species.getConversionFactor() or symbols.model.getConversionFactor():
                count = count * symbols.meaning(factor, place)
            before = changes.get(label := symbols.labels[sid], ZERO)
            changes[label] = before + count if gained else before - count
    return changes


def _stoichiometry(reference: Any, symbols: Symbols, place: str) -> Expression:
    if reference.isSetStoichiometryMath():
        return symbols.math(reference.getStoichiometryMath().getMath(), place)
    if reference.isSetId():
        return symbols.meaning(reference.getId(), place)
    if not math.isfinite(count := reference.getStoichiometry()):
        raise InputError(f"{place}: has no stoichiometry for {quote(reference.getSpecies())}. Give it one, such as 1.")
    return number(count / reference.getDenominator())


def _routes(changes: Mapping[str, Expression]) -> Iterator[tuple[str | None, str | None, Expression]]:
    """Pair what is lost with what is gained, so that S + I -> 2 I moves one from S to I. The rest is the outside's."""
    lost = {label: -x.number for label, x in changes.items() if x.op == "number" and x.number < 0}
    gained = {label: x.number for label, x in changes.items() if x.op == "number" and x.number > 0}
    for source in lost:
        for target in gained:
            if count := min(lost[source], gained[target]):
                lost[source] -= count
                gained[target] -= count
                yield source, target, number(count)
    yield from ((source, None, number(count)) for source, count in lost.items() if count)
    yield from ((None, target, number(count)) for target, count in gained.items() if count)
    for label, count_formula in changes.items():
        if count_formula.op == "neg":
            yield label, None, count_formula.args[0]
        elif count_formula.op != "number":
            yield None, label, count_formula


def _both_ways(flow: Flow) -> list[Flow]:
    """A net rate, a * source - b * target, as a flow each way."""
    terms = summands(flow.rate)
    if [sign for sign, _ in terms] != [1, -1]:
        return [flow]
    (_, forward), (_, backward) = terms
    if flow.source not in forward.names or flow.target not in backward.names:
        return [flow]
    return [replace(flow, rate=forward), Flow(f"{flow.name}_reverse", flow.target, flow.source, backward)]


def joined(flows: Sequence[Flow]) -> list[Flow]:
    """Where one reaction takes people out and another brings them in at the same rate, they are one flow."""
    expand, result = Expander(), list(flows)
    leaving = {
        frozenset(expand(flow.rate).items()): flow
        for flow in flows
        if not flow.target and flow.source in flow.rate.names
    }
    for entering in (flow for flow in flows if not flow.source):
        left = leaving.pop(frozenset(expand(entering.rate).items()), None)
        if left is not None and left.source != entering.target:
            result[result.index(entering)] = replace(entering, source=left.source)
            result.remove(left)
    return result
