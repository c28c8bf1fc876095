"""Which of a model's compartments count individuals, and whether a model can be run with whole people at all."""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError, listed, quote
from pipeline.formula.expression import ONE, ZERO, names_in, total
from pipeline.formula.terms import Expander
from pipeline.model.model import Flow, Model, all_flows, connected

# A population of fewer than this is a share of one.
FEWEST_PEOPLE = 2
# A value this near to a whole number is one.
ROUNDING = 1e-9


def continuous_compartments(model: Model) -> tuple[str, ...]:
    """Those that hold a level, such as the bacteria in water.

    They are the groups that catch no infection themselves, are fed from outside at a rate that others set, and act on
    others in turn. A model in which nobody passes from health to infection has none.
    """
    infected_from = {flow.source for flow in model.flows if flow.source and model.is_new_infection(flow)}
    if not infected_from:
        return ()
    groups = connected(model.compartments, all_flows(model))
    suspects = [set(group) for group in groups if infected_from.isdisjoint(group)]
    found: set[str] = set()
    for group in suspects:
        feeding = [flow.rate for flow in model.flows if flow.source is None and flow.target in group]
        elsewhere = [flow.rate for flow in model.flows if not {flow.source, flow.target} & group]
        fed_by = names_in(model.expand(feeding)).intersection(model.compartments)
        if fed_by - group and names_in(model.expand(elsewhere)) & group:
            found |= group
    return tuple(label for label in model.compartments if label in found)


def infected_individuals(model: Model) -> tuple[str, ...]:
    """The infected compartments that are counts, and so can be empty."""
    continuous = continuous_compartments(model)
    return tuple(label for label in model.compartments if label in model.infected_set and label not in continuous)


def tally_flows(model: Model) -> dict[Flow, list[Flow]]:
    """The flows into a running total, such as `-> C : sigma * E`, each with the flows whose events it counts."""
    read = model.reached(flow.rate for flow in model.flows)
    tallies = [flow for flow in model.flows if flow.source is None and flow.target not in read]
    if not tallies:
        return {}
    terms, others = Expander(), [flow for flow in model.flows if flow not in tallies]
    rates = dict(zip(model.flows, map(terms, model.expand([flow.rate for flow in model.flows])), strict=True))
    found = {}
    for tally in tallies:
        left, counted = dict(rates[tally]), []
        # Where two flows have one rate, a total of cases more likely counts the one that enters a compartment.
        for flow in sorted(others, key=lambda flow: flow.target is None):
            if rates[flow] and rates[flow].items() <= left.items():
                left = {product: size for product, size in left.items() if product not in rates[flow]}
                counted.append(flow)
        if counted and not left:
            found[tally] = counted
    return found


def with_first_cases_susceptible(model: Model) -> Model:
    """The same with those who are infected at the start also among the susceptibles, so that emptying loses nobody."""
    start = dict(zip(model.compartments, model.state(model.initial), strict=True))
    catching = {flow.source for flow in model.flows if model.is_new_infection(flow)} - model.infected_set
    initial = dict(start)
    for group in connected(model.compartments, model.flows):
        first_cases = total(start[label] for label in group if label in model.infected_set)
        homes = [label for label in group if label in catching and start[label] is not ZERO]
        for label in homes:
            share = start[label] / total(start[home] for home in homes) if homes[1:] else ONE
            initial[label] = start[label] + first_cases * share
    return replace(model, initial=initial)


def is_in_shares(model: Model, initial: Floats) -> bool:
    """Whether the compartments hold shares of a population, judged by their values at the start."""
    continuous = continuous_compartments(model)
    sizes = {label: size for label, size in zip(model.compartments, initial, strict=True) if label not in continuous}
    has_fractions = any(abs(size - round(size)) > ROUNDING for size in sizes.values() if np.isfinite(size))
    has_susceptibles = any(flow.source and model.is_new_infection(flow) for flow in model.flows)
    return 0 < sum(sizes.values()) < FEWEST_PEOPLE and (has_fractions or has_susceptibles)


def check_individuals(model: Model, initial: Floats, where: str) -> None:
    """Refuse a model whose flows cannot be events that each move one individual."""
    if several := model.imported.several_at_once:
        raise InputError(
            f"{where}: the reaction {quote(several[0])} of {model.file} changes several individuals at once, and a "
            "stochastic run moves one at a time. Run the differential equations instead."
        )
    if is_in_shares(model, initial):
        start = [f"{label} = {size:g}" for label, size in zip(model.compartments, initial, strict=True) if size]
        raise InputError(
            f"{where}: {model.name} is written in shares of a population, since it starts from {listed(start[:4])}. "
            "Chance needs whole people. Give [initial] as head counts, and divide each rate of contact by the "
            "population, as in beta * S * I / N."
        )
