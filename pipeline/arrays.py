"""Names for the array types that the packages pass between them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]

# A name's value is a number, or an array whose last axis runs over draws.
Values = Mapping[str, Any]


def draw_count(values: Values) -> int:
    return max([1, *map(np.size, values.values())])


def select(values: Values, draws: Integers | Flags) -> dict[str, Any]:
    """The values of some draws. One that all draws share stays as it is."""
    return {label: value[draws] if np.size(value) > 1 else value for label, value in values.items()}


def evenly(count: int, among: int) -> Integers:
    return np.arange(count) * among // count


def divided(nodes: Floats, pieces: Integers) -> Floats:
    """The nodes, with each gap between them cut into so many equal pieces."""
    within = np.arange(pieces.sum()) - np.repeat(pieces.cumsum() - pieces, pieces)
    return np.append(np.repeat(nodes[:-1], pieces) + within * np.repeat(np.diff(nodes) / pieces, pieces), nodes[-1])
