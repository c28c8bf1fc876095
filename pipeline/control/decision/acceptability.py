"""The chance that each strategy is the best, at each willingness to pay."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats

# Round numbers that are evenly spaced in their logarithms.
_ROUND = np.array([1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8])
# The most powers of ten that the willingness to pay spans.
DECADES = 8


@dataclass(frozen=True, eq=False)
class Acceptability:
    """`chances[strategy, willingness]`; and at each willingness, the one with the highest expected net benefit."""

    strategies: list[tuple[str, ...]]
    willingness: Floats
    chances: Floats
    best: list[tuple[str, ...]]


def acceptability(outcomes: Mapping[tuple[str, ...], tuple[Floats, Floats]]) -> Acceptability:
    """`outcomes` holds each strategy's spending and effect averted, by draw. A tie goes to the one listed first."""
    strategies = list(outcomes)
    spending, averted = np.swapaxes(list(outcomes.values()), 0, 1)
    willingness = _willingness(spending, averted)
    benefit = willingness[:, None, None] * averted - spending
    chances = np.array([(benefit.argmax(axis=1) == i).mean(axis=1) for i in range(len(strategies))])
    return Acceptability(strategies, willingness, chances, [strategies[i] for i in benefit.mean(axis=2).argmax(axis=1)])


def _willingness(spending: Floats, averted: Floats) -> Floats:
    """0, and then from well below the usual ratios to well above them."""
    useful = (spending > 0) & (averted > 0)
    low, high = np.quantile(np.log10(spending[useful] / averted[useful]), [0.02, 0.98]) if useful.any() else (0, 0)
    top = int(np.ceil(high)) + 1
    powers = 10.0 ** np.arange(max(int(np.floor(low)), top - DECADES), top + 1)
    return np.array([0, *(float(f"{x:.3g}") for x in np.outer(powers[:-1], _ROUND).ravel()), powers[-1]])
