"""Tell running totals from new counts, by the values as well as the header."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats
from pipeline.series import words as w
from pipeline.series.periods import Periods
from pipeline.series.series import is_whole

# New counts seldom go this many reports without falling. Sums over weeks are smoother than days.
LONG_DAILY, LONG_WEEKLY = 12, 20


@dataclass(frozen=True)
class Verdict:
    """`cumulative` is None where the user must say. `reason` is empty where nothing needs saying."""

    cumulative: bool | None
    reason: str = ""


@dataclass(frozen=True)
class Shape:
    steps: int
    # Falls are few, small and never three in a row, as revisions are.
    climbs: bool
    # Falls are too many or too deep to be revisions.
    wanders: bool
    # The increments vary as real counts do, which those of smooth growth do not.
    rough: bool
    falls: int


def _shape(values: Floats) -> Shape:
    values = values[np.argmax(values > 0) :]
    steps = np.diff(values)
    fell = steps < 0
    # A median of three hides a single mistyped total.
    padded = np.concatenate([values[:1], values, values[-1:]])
    smooth = np.median([padded[:-2], values, padded[2:]], axis=0)
    lost = -np.diff(smooth).clip(max=0).sum() / smooth.max() if smooth.max() > 0 else np.inf
    declines = bool((fell[2:] & fell[1:-1] & fell[:-2]).any())
    share = fell.sum() / max(len(steps), 1)
    jagged = np.sum((steps[1:] < 0.7 * steps[:-1] - 2) & ~fell[1:])
    return Shape(
        steps=len(steps),
        climbs=bool(share <= 0.15 and lost <= 0.25 and not declines),
        wanders=bool(share >= 0.25 or lost > 0.5 or (declines and lost > 0.1)),
        rough=bool(jagged >= 0.1 * len(steps) + fell.sum() or np.sum(steps == 0) >= 0.3 * len(steps)),
        falls=int(fell.sum()),
    )


def judge(periods: Periods, header: str) -> Verdict:
    said = w.words(header)
    values = periods.value[np.isfinite(periods.value)]
    if not values.any():
        return Verdict(bool(said & w.CUMULATIVE))
    shape, positive = _shape(values), _shape(values[values != 0])
    long = LONG_DAILY if np.median(periods.length) < 6 else LONG_WEEKLY
    # Totals may start again each year, or have 0 for days without a report.
    changes = np.diff(values[values != 0])
    mostly_rises = np.sum(changes > 0) >= max(LONG_WEEKLY, 12 * positive.falls)

    if said & w.CUMULATIVE:
        if positive.wanders and positive.falls > 2 and not mostly_rises:
            return Verdict(None, "is named as a running total, but often falls")
        return Verdict(True)
    if said & w.NEW:
        if shape.climbs and shape.rough and shape.steps >= 2 * long and shape.falls <= shape.steps / 30:
            if shape.steps >= 4 * long and values.max() > values.min():
                return Verdict(True, "is named as new counts, but hardly ever falls")
            return Verdict(None, "is named as new counts, but hardly ever falls")
        return Verdict(False)
    if said & w.TOTAL and (shape.climbs or not (shape.wanders or shape.falls > 1)):
        return Verdict(True, "is called a total and hardly ever falls")
    if shape.wanders:
        if mostly_rises and positive.rough:
            return Verdict(None, "mostly rises, like a running total, but has deep falls")
        return Verdict(False, "is called a total, but rises and falls" if said & w.TOTAL else "")
    if shape.steps < 3 and len(values) < 5:
        return Verdict(False, "is too short to judge")
    if shape.climbs and shape.steps >= long and values.max() > values.min() and is_whole(values):
        levels_off = shape.steps >= 4 * long and not shape.falls and changes[-5:].mean() < changes.max() / 4
        if (shape.rough and shape.falls <= (shape.steps - long) / 10) or levels_off:
            return Verdict(True, "hardly ever falls")
    return Verdict(None, "hardly ever falls, so it could be running totals, or new counts that are growing")


def disagreement(new: Periods, totals: Floats) -> tuple[Floats, float]:
    """How far each total is from the sum of the new counts, and the share of increments that agree."""
    excess = totals - np.nancumsum(new.value)
    both = np.isfinite(totals) & np.isfinite(new.value)
    # The sum starts afresh at the first row, and after each count that is missing.
    stretch = np.cumsum(~new.follows | np.isnan(new.value))[both]
    first, inverse = np.unique(stretch, return_index=True, return_inverse=True)[1:]
    off = np.zeros(len(totals))
    off[both] = excess[both] - excess[both][first][inverse]
    off[np.abs(off) < 1e-9 * np.abs(totals)] = 0
    steps, counts = np.diff(totals), new.value[1:]
    telling = np.isfinite(steps + counts) & ((steps != 0) | (counts != 0))
    return off, float(np.isclose(steps, counts)[telling].mean()) if telling.sum() > 1 else 0.0
