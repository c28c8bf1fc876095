"""The times of stochastic runs: their stops, their binomial steps and their timed events."""

from collections.abc import Collection

import numpy as np

from pipeline.arrays import Floats, Integers, Values, divided, draw_count
from pipeline.errors import InputError
from pipeline.formula.expression import names_in
from pipeline.model.model import Model
from pipeline.solver.events import MAX_OCCURRENCES
from pipeline.solver.kernels.event_kernel import same_instant
from pipeline.solver.kernels.stochastic.layout import NONE, Timetable


def step_edges(anchors: Floats, step: float) -> Floats:
    """Each gap between anchors is cut into the fewest equal steps that are no longer than `step`, as pomp cuts it."""
    return divided(anchors, np.maximum(np.ceil(np.diff(anchors) / step - 1e-6), 1).astype(np.intp))


def distinct(times: Floats) -> Floats:
    """Rising, with those that differ only by rounding taken as one."""
    times = np.unique(times)
    return times[np.append(True, times[1:] > same_instant(times[:-1]))]


def make_timetable(times: Floats, piece_starts: Floats, edges: Floats | None) -> Timetable:
    """Records are made at `times`, of which the first is the start. `edges` are those of binomial steps, if any.

    A record that falls within a step shows the state at the step's start.
    """
    if edges is None:
        stops, edges = np.union1d(times, piece_starts[piece_starts < times[-1]]), times[:1]
    else:
        stops = times
    records = np.full(stops.size, NONE, np.intp)
    records[np.searchsorted(stops, times)] = np.arange(times.size)
    return Timetable(
        stops=np.array(stops, float),
        records=records,
        stop_pieces=np.maximum(np.searchsorted(piece_starts, stops) - 1, 0),
        edges=np.array(edges, float),
        step_pieces=np.searchsorted(piece_starts, same_instant(edges), side="right") - 1,
        steps_done=np.searchsorted(edges, same_instant(stops), side="right") - 1,
        piece_starts=np.array(piece_starts, float),
    )


class EventTimes:
    """When a model's events happen, for calls that give values to the parameters in `given`."""

    def __init__(self, model: Model, given: Collection[str]) -> None:
        self._events = model.events
        self._timings = [model.evaluator(event.timing, given) for event in model.events]
        self._used = [names_in(model.inline(event.timing, given)) for event in model.events]

    def __call__(self, values: Values, start: float, end: float, past: int) -> tuple[Floats, Integers]:
        """`[draw, turn]`: the times, rising and ending in infinity, and their events. One row if all draws agree.

        The first `past` events have happened already, if they fall on the start.
        """
        draws = draw_count({label: values[label] for used in self._used for label in used})
        parts = [self._of_event(i, values, start, end, draws) for i in range(len(self._events))]
        for part in parts[:past]:
            part[part <= same_instant(start)] = np.inf
        times = np.concatenate([*parts, np.full((draws, 1), np.inf)], axis=1)
        turns = np.repeat(np.arange(len(parts) + 1), [*(part.shape[1] for part in parts), 1])
        # Events at one instant happen in the order of the file.
        order = np.argsort(times.round(9), axis=1, kind="stable")[:, : np.isfinite(times).sum(axis=1).max() + 1]
        return np.take_along_axis(times, order, axis=1), np.ascontiguousarray(turns[order])

    def fixed(self, start: float, end: float) -> Floats:
        """The times that follow no given parameter."""
        parts = [self._of_event(i, {}, start, end, 1)[0] for i, used in enumerate(self._used) if not used]
        times = np.concatenate([np.empty(0), *parts])
        return times[np.isfinite(times)]

    def _of_event(self, index: int, values: Values, start: float, end: float, draws: int) -> Floats:
        event = self._events[index]
        timing = self._timings[index].stacked(values, (draws,)).T
        times = timing[:, : len(event.at)]
        if event.every is not None:
            every = np.where(timing[:, -1:] > 0, timing[:, -1:], np.nan)
            first = times + every * np.maximum(np.floor((start - times) / every), 0)
            repeats = np.nan_to_num((same_instant(end) - first) / every).max(initial=0) + 1
            if repeats > MAX_OCCURRENCES:
                raise InputError(
                    f"{event.place} every: makes it happen over {MAX_OCCURRENCES:,} times. "
                    "Give a longer gap, or write it as a flow."
                )
            times = (first[:, :, None] + every[:, :, None] * np.arange(int(repeats))).reshape(draws, -1)
        times = np.sort(np.where((same_instant(times) >= start) & (times <= same_instant(end)), times, np.inf), axis=1)
        # Where two series of one event meet, it happens once.
        times[:, 1:][times[:, 1:] <= same_instant(times[:, :-1])] = np.inf
        return times.clip(start)
