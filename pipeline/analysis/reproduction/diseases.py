"""The separate diseases or strains of a model, found from how its flows behave while infection is rare."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pipeline.formula.derivative import any_direction, directional, gradients
from pipeline.formula.expression import ZERO, Expression, depending, simplify
from pipeline.model.model import Flow, Model, all_flows


@dataclass(frozen=True)
class Disease:
    """Infected compartments that all lead to one another. `name` is the first that receives new infections."""

    name: str
    compartments: tuple[str, ...]


@dataclass(frozen=True)
class Slope:
    """While infection is rare, each member of `column` adds `value` to the flow."""

    flow: Flow
    column: str
    value: Expression


def without_infection(model: Model, expressions: Sequence[Expression]) -> list[Expression]:
    return simplify(expressions, model.infected)


def slopes(model: Model, flows: Iterable[Flow]) -> list[Slope]:
    """Those that are not zero, of the flows or moves that enter or leave an infected compartment."""
    infected = set(model.infected)
    touching = [flow for flow in flows if flow.source in infected or flow.target in infected]
    rows = gradients(model.expand([flow.rate for flow in touching]), model.infected)
    places = [(flow, column, row[column]) for flow, row in zip(touching, rows, strict=True) for column in sorted(row)]
    values = without_infection(model, [value for _, _, value in places])
    return [Slope(flow, x, value) for (flow, x, _), value in zip(places, values, strict=True) if value is not ZERO]


def find_diseases(model: Model) -> tuple[Disease, ...]:
    """The strongly connected parts of F and V that hold a new infection. Rc is the largest of their numbers.

    A compartment of co-infection belongs to none, since nobody enters it while both diseases are rare.
    """
    index = {label: i for i, label in enumerate(model.infected)}
    entering = [flow for flow in all_flows(model) if flow.target in index]
    # Each flow's slope along any direction is one formula. Its parts join the graph, between the compartments that
    # it follows and the one that it fills, since a link for each such pair would be far more.
    direction = any_direction(model.infected)
    rates = without_infection(model, directional(model.expand([flow.rate for flow in entering]), direction))
    vertex = {change: index[label] for label, change in direction.items()}
    for node in depending(rates, [change.name for change in direction.values()]):
        vertex.setdefault(node, len(vertex))
    links = [(vertex[arg], i) for node, i in vertex.items() for arg in node.args if arg in vertex]
    filling = [(flow, vertex[rate]) for flow, rate in zip(entering, rates, strict=True) if rate in vertex]
    links += [(i, index[str(flow.target)]) for flow, i in filling]
    if not links:
        return ()
    graph = coo_array((np.ones(len(links)), np.transpose(links)), shape=(len(vertex), len(vertex)))
    parts = connected_components(graph, connection="strong")[1].tolist()
    part = dict(zip(index, parts, strict=False))
    entered = {
        flow.target for flow, i in filling if model.is_new_infection(flow) and parts[i] == part[str(flow.target)]
    }
    found: dict[int, Disease] = {}
    for label in model.infected:
        if label in entered and part[label] not in found:
            found[part[label]] = Disease(label, tuple(x for x in model.infected if part[x] == part[label]))
    return tuple(found.values())
