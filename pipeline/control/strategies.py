"""Cost-effectiveness: which strategies are dominated, and the incremental ratios of the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

# Two strategies whose spending and effect differ by less than this share of the largest are the same.
TIE = 1e-5

Verdict = Literal["efficient", "dominated", "extendedly dominated", "infeasible"]


@dataclass(frozen=True)
class Strategy:
    """The best use of some of the controls. `spending` is beyond that with no control."""

    controls: tuple[str, ...]
    cost: float
    spending: float
    averted: float
    verdict: Verdict = "efficient"
    # The extra spending for each extra unit averted, from the efficient strategy before it.
    icer: float | None = None

    @property
    def acer(self) -> float | None:
        """The average ratio, against no control."""
        return self.spending / self.averted if self.averted > 0 else None


def rank(strategies: Sequence[Strategy]) -> list[Strategy]:
    """In order of effect. No control, which averts nothing and spends nothing, is the first comparator."""
    nothing = Strategy((), 0.0, 0.0, 0.0)
    field = [nothing, *(one for one in strategies if one.verdict != "infeasible")]
    margins = TIE * np.abs([(one.spending, one.averted) for one in field]).max(axis=0)
    undominated = [one for one in field if not any(_dominates(other, one, *margins) for other in field)]
    frontier: list[Strategy] = []
    for one in sorted(undominated, key=lambda one: one.averted):
        # A strategy is extendedly dominated if the step up to it is dearer than the step beyond it.
        while len(frontier) > 1 and _ratio(frontier[-2], frontier[-1]) > _ratio(frontier[-1], one):
            frontier.pop()
        frontier.append(one)
    ranked = []
    for one in sorted(strategies, key=lambda one: one.averted):
        if one in frontier:
            before = [nothing, *frontier][frontier.index(one)]
            one = replace(one, icer=_ratio(before, one) if one.averted != before.averted else None)
        elif one.verdict != "infeasible":
            one = replace(one, verdict="extendedly dominated" if one in undominated else "dominated")
        ranked.append(one)
    return ranked


def _dominates(one: Strategy, other: Strategy, spending_margin: float, effect_margin: float) -> bool:
    """It spends no more and averts no less. Of two that are the same, the one with fewer controls wins."""
    saved, gained = other.spending - one.spending, one.averted - other.averted
    if abs(saved) <= spending_margin and abs(gained) <= effect_margin:
        return (len(one.controls), one.controls) < (len(other.controls), other.controls)
    return saved >= 0 and gained >= 0


def _ratio(before: Strategy, after: Strategy) -> float:
    return (after.spending - before.spending) / (after.averted - before.averted)
