"""The grid of times. It has a node wherever anything jumps, so that all is smooth within an interval."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeline.arrays import Flags, Floats, Integers, divided
from pipeline.control.futures import Futures
from pipeline.control.problem import Problem
from pipeline.errors import InputError
from pipeline.formula.expression import Expression, depending
from pipeline.solver.kernels.event_kernel import same_instant
from pipeline.solver.schedule import Jumps

# Times closer than this share of the plan's last time are one time.
SAME = 1e-9
# The most events, switches and changes of a held plan. Each needs a node.
MOST_BREAKS = 4000


@dataclass(frozen=True, eq=False)
class Mesh:
    """A column is an interval of one draw. It begins with any event at its start.

    The last column has no length: it holds the events at the end of the plan, and the final cost.
    """

    # The nodes that all draws share; and those of them at which something may jump, with the two ends.
    shared: Floats
    breaks: Floats
    # `[time, draw]`: the times of events and switches that differ between draws; and of each event, or infinity.
    own: Floats
    events: tuple[Floats, ...]

    @classmethod
    def of(cls, problem: Problem, futures: Futures, intervals: int) -> "Mesh":
        """With at least so many intervals."""
        events = tuple(_event_times(problem, futures))
        times = np.concatenate([_switch_times(problem, futures), *events])
        times = np.where((times > problem.start) & (times < problem.end), times, np.inf)
        is_shared = (times == times[:, :1]).all(axis=1)
        held = np.empty(0) if problem.periods is None else problem.periods
        found = np.concatenate([held, times[is_shared, 0], *(path.knots for path in futures.forcings.values())])
        near = 4 * _instant(problem.end)
        inner = np.unique(found[(found > problem.start + near) & (found < problem.end - near)])
        breaks = np.concatenate([[problem.start], inner[np.diff(inner, prepend=-np.inf) > near], [problem.end]])
        if breaks.size + (~is_shared).sum() > MOST_BREAKS:
            raise _too_many(problem)
        # Every draw needs as many nodes as the others, so one whose time falls outside gets a spare.
        own = np.where(np.isinf(times[~is_shared]), problem.start + problem.span / math.pi, times[~is_shared])
        pieces = np.ceil(np.diff(breaks) * intervals / problem.span - 1e-6).clip(1).astype(np.intp)
        return cls(divided(breaks, pieces), breaks, own, events)

    def refined(self, pieces: Integers) -> "Mesh":
        """Each shared interval is cut into the most of `pieces[column, draw]` that its columns ask for."""
        most = np.ones(self.shared.size - 1, np.intp)
        np.maximum.at(most, (np.searchsorted(self.shared, self.middles) - 1).clip(0, most.size - 1), pieces)
        return replace(self, shared=divided(self.shared, most))

    def shared_only(self) -> "Mesh":
        """For runs of any draws, all at the same times."""
        return replace(self, own=np.empty((0, 1)), events=())

    @property
    def intervals(self) -> int:
        return self.shared.size - 1

    @cached_property
    def starts(self) -> Floats:
        """`[column, draw]`."""
        return np.sort(np.concatenate([np.tile(self.shared[:, None], self.own.shape[1]), self.own]), axis=0)

    @cached_property
    def lengths(self) -> Floats:
        return np.diff(self.starts, axis=0, append=self.starts[-1:])

    @cached_property
    def middles(self) -> Floats:
        return self.starts + self.lengths / 2

    @cached_property
    def happenings(self) -> Flags:
        """`[event, column, draw]`: whether the column begins with the event."""
        flags = np.zeros((len(self.events), *self.starts.shape), dtype=bool)
        for event, times in enumerate(self.events):
            for draw, own in enumerate(times.T):
                due = own[np.isfinite(own)] + 4 * self._instant
                flags[event, np.searchsorted(self.starts[:, draw], due, side="right") - 1, draw] = True
        return flags

    @cached_property
    def after_break(self) -> Flags:
        """`[column, draw]`: whether a formula may begin the column otherwise than it ended the one before."""
        is_break = np.isin(self.starts, self.breaks) | ~np.isin(self.starts, self.shared)
        return (is_break & (self.lengths > 0)) | self.happenings.any(axis=0)

    def points(self, parts: int) -> Floats:
        """`[column, point, draw]`: evenly spaced, from just after each column's events to just before the next's."""
        margin = np.minimum(self._instant, self.lengths / 4)
        shares = np.linspace(0, 1, parts + 1)[:, None]
        points = (self.starts + margin)[:, None] + shares * (self.lengths - 2 * margin)[:, None]
        # Where two nodes of a draw coincide, the events are in the second column.
        empty = (self.lengths == 0) & (self.starts < self.shared[-1])
        return np.where(empty[:, None], np.maximum(points - self._instant, self.shared[0]), points)

    def knots(self, problem: Problem) -> Floats:
        """Those of the controls. Unless they are held, they are the nodes, and may jump at each break."""
        if problem.periods is not None:
            return problem.periods
        return np.sort(np.concatenate([self.shared, self.breaks[1:-1]]))

    @property
    def _instant(self) -> float:
        return _instant(float(self.shared[-1]))


def _instant(end: float) -> float:
    """Longer than any gap that our solver takes for no time at all."""
    return SAME * end + 2 * (same_instant(end) - end)


def corner(node: Expression) -> Expression | None:
    """For a function that is not smooth, the formula that is 0 at its corner or its jump."""
    if node.op in ("min", "max"):
        return node.args[0] - node.args[1]
    return node.args[0] if node.op in ("abs", "step") else None


def _switch_times(problem: Problem, futures: Futures) -> Floats:
    model = problem.model
    changing = {*model.compartments, *model.forcings, *(control.switch for control in problem.controls)}
    corners = [corner(node) for node in depending(problem.formulas, ["t"]) if not node.names & changing]
    jumps = Jumps(model, [one for one in corners if one is not None], futures.values)
    with np.errstate(all="ignore"):
        return jumps(futures.values, problem.start, problem.end, futures.count)


def _event_times(problem: Problem, futures: Futures) -> list[Floats]:
    # A run that carries on from a state is past the events at its start.
    margin = same_instant(problem.end) - problem.end
    earliest = problem.start + (-margin if futures.state is None else margin)
    found = []
    for event in problem.model.events:
        timing = problem.model.evaluator(event.timing, futures.values).stacked(futures.values, (futures.count,))
        times = timing[: len(event.at)]
        if event.every is not None:
            every = timing[-1]
            if not problem.span <= MOST_BREAKS * every.min():
                raise _too_many(problem)
            past = np.floor((problem.start - times) / every).clip(0)
            turns = np.arange(math.ceil(problem.span / every.min()) + 2)[:, None, None]
            times = (times + (past + turns) * every).reshape(-1, futures.count)
        times = np.where((times >= earliest) & (times <= problem.end + margin), times, np.inf)
        found.append(times[np.isfinite(times).any(axis=1)])
    return found


def _too_many(problem: Problem) -> InputError:
    return InputError(
        f"{problem.file}, [optimize] until: the plan would hold over {MOST_BREAKS:,} events, switches and periods. "
        "Shorten it, lengthen `hold`, or write frequent events as flows."
    )
