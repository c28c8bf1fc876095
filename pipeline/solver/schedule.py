"""Where the integrator's steps must end: at reports, at the knots of forcings, and at jumps."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats, Integers, Values
from pipeline.formula.derivative import derivatives, is_affine
from pipeline.formula.evaluate import Evaluator
from pipeline.formula.expression import Expression
from pipeline.model.model import Model

# A switch that is not linear in time is searched on a grid this fine, in days, within these counts of cells.
SEARCH_STEP = 0.125
FEWEST_CELLS, MOST_CELLS = 256, 2**20
# A switch that follows a given parameter is searched for each draw, so its grid is coarser over a long run.
MOST_CELLS_PER_DRAW = 2**14
# The most numbers that the search holds at once.
SEARCH_BLOCK = 2**21
# This many halvings narrow a cell to the rounding of its time.
BISECTIONS = 48


@dataclass(frozen=True, eq=False)
class Forcing:
    """`values[knot, draw]` over time: joined by lines, or each held until the next. Level beyond the ends."""

    knots: Floats
    values: Floats
    linear: bool = True

    def lines(self, times: Floats) -> tuple[Floats, Floats]:
        """The intercept and slope, each `[time, draw]`, of the line that holds just after each time."""
        after = np.searchsorted(self.knots, times, side="right")
        left, right = np.maximum(after - 1, 0), np.minimum(after, self.knots.size - 1)
        run = np.where((left < right) & self.linear, self.knots[right] - self.knots[left], np.inf)
        slope = (self.values[right] - self.values[left]) / run[:, None]
        return self.values[left] - slope * self.knots[left, None], slope

    def of_draws(self, draws: Integers) -> "Forcing":
        return self if self.values.shape[1] == 1 else Forcing(self.knots, self.values[:, draws], self.linear)

    def at(self, times: Floats) -> Floats:
        intercept, slope = self.lines(times)
        return intercept + slope * times[:, None]


@dataclass(frozen=True, eq=False)
class Schedule:
    start: float
    stops: Floats
    # For each stop: its place among the reports, or -1; and the piece of the forcings that leads up to it.
    report_at: Integers
    piece_before: Integers
    # Each piece's beginning, and `[piece, intercept and slope of each forcing, draw]`.
    piece_starts: Floats
    pieces: Floats


def schedule(start: float, times: Floats, forcings: Sequence[Forcing], draws: int) -> Schedule:
    knots = np.unique(np.concatenate([[start], *(forcing.knots for forcing in forcings)]))
    knots = knots[(knots == start) | ((knots > start) & (knots <= times[-1]))]
    stops = np.union1d(times, knots[1:])
    report_at = np.full(stops.size, -1, dtype=np.intp)
    report_at[np.searchsorted(stops, times)] = np.arange(times.size)
    pieces = np.empty((knots.size, 2 * len(forcings), draws))
    for i, forcing in enumerate(forcings):
        pieces[:, 2 * i], pieces[:, 2 * i + 1] = forcing.lines(knots)
    return Schedule(start, stops, report_at, np.maximum(np.searchsorted(knots, stops) - 1, 0), knots, pieces)


class Jumps:
    """Finds, for each draw, the times at which a step() of time switches."""

    def __init__(self, model: Model, switches: Sequence[Expression], given: Collection[str]) -> None:
        inlined = model.inline(switches, given)
        straight = [switch for switch in inlined if is_affine([switch], ["t"])]
        slopes = derivatives(straight, "t")
        self._roots = Evaluator([-switch / slope for switch, slope in zip(straight, slopes, strict=True)])
        self._curved = [(switch.names - {"t"}, Evaluator([switch])) for switch in inlined if switch not in straight]
        self._cell = SEARCH_STEP / model.time_unit.days
        self._any = bool(inlined)

    def __call__(self, values: Values, start: float, end: float, draws: int) -> Floats:
        """`[jump, draw]`, rising, and padded with infinity."""
        if not self._any:
            return np.empty((0, draws))
        found = [self._roots.stacked({**values, "t": 0.0}, (draws,))]
        for used, switch in self._curved:
            found.append(self._search(switch, {label: values[label] for label in used}, start, end, draws))
        jumps = np.concatenate(found)
        return np.sort(np.where(np.isnan(jumps), np.inf, jumps), axis=0)

    def _search(self, switch: Evaluator, values: Values, start: float, end: float, draws: int) -> Floats:
        span = end - start
        if span == 0:
            return np.empty((0, draws))
        cell = np.clip(self._cell, span / (MOST_CELLS_PER_DRAW if values else MOST_CELLS), span / FEWEST_CELLS)
        grid = start + cell * np.arange(np.ceil(span / cell) + 1)
        if all(np.size(value) == 1 for value in values.values()):
            return np.tile(_sign_changes(switch, values, grid), (1, draws))
        width, blocks = SEARCH_BLOCK // grid.size, {}
        for first in range(0, draws, width):
            part = {label: np.broadcast_to(x, (draws,))[first : first + width] for label, x in values.items()}
            blocks[first] = _sign_changes(switch, part, grid)
        times = np.full((max(map(len, blocks.values())), draws), np.inf)
        for first, block in blocks.items():
            times[: len(block), first : first + width] = block
        return times


def _sign_changes(switch: Evaluator, values: Values, grid: Floats) -> Floats:
    on = switch({**values, "t": grid[:, None]})[0] >= 0
    changes = on[1:] != on[:-1]
    # Gather each draw's changes at the top of its column.
    cells = np.argsort(~changes, axis=0, kind="stable")[: changes.sum(axis=0).max(initial=0)]
    low, high, before = grid[cells], grid[cells + 1], np.take_along_axis(on, cells, axis=0)
    for _ in range(BISECTIONS):
        middle = 0.5 * (low + high)
        same = (switch({**values, "t": middle})[0] >= 0) == before
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.where(np.take_along_axis(changes, cells, axis=0), high, np.inf)


def known_at(values: Values, forcings: Mapping[str, Forcing], times: Floats) -> Values:
    """The parameters, with `t` and each forcing as `[time, draw]`."""
    return {**values, "t": times[:, None], **{label: path.at(times) for label, path in forcings.items()}}
