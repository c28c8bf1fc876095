"""Which compartments hold people, as against vectors, animals or free pathogens, so that unlike are never added.

A model file does not say, so it is judged from the flows. Where that leaves a doubt, groups are not added.
"""

import re
from collections.abc import Sequence

from pipeline.formula.derivative import any_direction, derivatives, directional
from pipeline.formula.expression import ZERO, simplify, substitute, total
from pipeline.model.model import Flow, Model, all_flows, connected

Group = tuple[str, ...]

# Groups whose members leave at rates within this factor of each other are of one species.
ALIKE = 2.0
# Members who stay for longer than this are people, however the groups differ.
HUMAN_DAYS = 25 * 365.25

_PERSON = re.compile(r".+h\d*$|.*(human|people|person)", re.IGNORECASE)
_VECTOR = re.compile(r".+v\d*$|.*vector", re.IGNORECASE)
_ANIMAL = re.compile(r".*(mosq|snail|tick|tsetse|sandfl|bird|rodent|cattle|animal)", re.IGNORECASE)
_WOMAN = re.compile(r".+f\d*$|.*(female|women)", re.IGNORECASE)


def people(model: Model) -> tuple[str, ...]:
    """The compartments that hold people, in the model's order.

    Of the groups that exchange members, one that catches nothing is a pathogen. Among the others, names such as
    Sh and Sv decide, and then the length of life.
    """
    flows = all_flows(model)
    groups = connected(model.compartments, flows)
    infections = [flow for flow in flows if model.is_new_infection(flow)]
    entered = {flow.target for flow in infections if flow.source} or {flow.target for flow in infections}
    hosts = [group for group in groups if entered.intersection(group)]
    if not hosts:
        return model.compartments
    if len(hosts) > 1:
        hosts = [group for group in hosts if not _named_otherwise(model, group, hosts)] or hosts
    chosen = {label for group in _longest_lived(model, hosts) for label in group}
    if model.structure is not None:
        # The groups of one declared compartment are of one species, though they may exchange no members.
        declared = (model.structure.sums[label] for label in model.structure.written.compartments)
        chosen = {part for parts in declared if chosen.intersection(parts) for part in parts}
    return tuple(label for label in model.compartments if label in chosen)


def infected_people(model: Model) -> tuple[str, ...]:
    """The infected compartments that hold people."""
    persons = set(people(model))
    return tuple(label for label in model.infected if label in persons)


def _named_otherwise(model: Model, group: Group, hosts: Sequence[Group]) -> bool:
    """Sv may be the vaccinated and Sh those at high risk, so a letter tells only against a go-between."""
    if all(map(_ANIMAL.match, group)):
        return True
    if all(map(_PERSON.match, group)) or _infects_itself(model, group):
        return False
    return all(map(_VECTOR.match, group)) or any(all(map(_PERSON.match, other)) for other in hosts)


def _longest_lived(model: Model, hosts: Sequence[Group]) -> Sequence[Group]:
    if len(hosts) == 1:
        return hosts
    exits = _exit_rates(model, hosts)
    limit = max(ALIKE * min(exits), model.time_unit.days / HUMAN_DAYS)
    lasting = [group for group, rate in zip(hosts, exits, strict=True) if rate <= limit]
    if min(exits) > 0 or any(all(map(_WOMAN.match, group)) for group in lasting):
        return lasting
    # Closed groups that only infect each other may be host and vector. Models name the host first.
    return [group for group in lasting if _infects_itself(model, group)] or lasting[:1]


def _exit_rates(model: Model, hosts: Sequence[Group]) -> list[float]:
    """For each group, the least rate at which a member leaves it, among its uninfected compartments that have one."""
    start = dict.fromkeys(model.forcings, 0.0) | {"t": 0.0}
    state = model.evaluator(model.state(model.initial)).stacked(start)
    # No compartment is left empty, so that no rate is 0 / 0.
    state = state + 1e-6 * (state.sum() or 1.0)
    values = start | dict(zip(model.compartments, state, strict=True))
    found = []
    for group in hosts:
        members = [label for label in group if label not in model.infected] or group
        losses = [total(f.rate for f in model.flows if f.source == x and f.target is None) for x in members]
        slopes = [derivatives(model.inline([loss]), x)[0] for loss, x in zip(losses, members, strict=True)]
        rates = model.evaluator(slopes).stacked(values)
        found.append(float(rates[rates > 0].min()) if (rates > 0).any() else 0.0)
    return found


def _infects_itself(model: Model, group: Group) -> bool:
    own, members = [label for label in group if label in model.infected_set], set(group)
    force = model.expand([total(f.rate for f in model.flows if model.is_new_infection(f) and f.target in members)])
    empty = dict.fromkeys(model.infected, ZERO)
    return simplify(substitute(directional(force, any_direction(own)), empty))[0] is not ZERO


def infections_of_people(model: Model) -> list[Flow]:
    persons = set(people(model))
    return [flow for flow in model.flows if model.is_new_infection(flow) and flow.target in persons]
