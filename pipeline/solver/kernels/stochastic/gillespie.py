"""Exact runs, event by event: Gillespie's (1977) direct method.

Where rates follow the time, events are proposed at a rate that bounds them over a window ahead, and thinned to the
true one (Lewis and Shedler 1979). Each lane keeps its own time, so none waits for another until all have ended.
"""

from typing import Any

import numpy as np
from numba import cfunc
from numba.extending import register_jitable

from pipeline.solver.kernels.bindings import call_address
from pipeline.solver.kernels.block import LANES
from pipeline.solver.kernels.stochastic.calling import METHOD
from pipeline.solver.kernels.stochastic.lane import (
    apply_events,
    change,
    next_event_time,
    note_infected,
    note_peaks,
    record,
    record_lanes,
    set_forcings,
)
from pipeline.solver.kernels.stochastic.layout import (
    EVENTS,
    FAULT,
    FROM,
    LAST_TURN,
    NEXT_STOP,
    NONE,
    NOW,
    PICK,
    ROUNDING,
    SECOND,
    SHORTER,
    STOP,
    TOO_MANY_EVENTS,
    UNIFORM,
    UNTIL,
    WINDOW,
    Batch,
    Block,
    Tables,
    Timetable,
)
from pipeline.solver.kernels.stochastic.options import INLINED, KERNEL
from pipeline.solver.kernels.stochastic.uniform import draw_uniforms, short_log
from pipeline.solver.kernels.vectors import first_lane, lanes_with, magnitude, part_count, parts, rows, set_where, where

# A window in which no finite bound is found is shortened. At this share of the time, it is stepped over.
SHORTEST_WINDOW = 1e-12
# An event is a point on the running sum of the flows' rates. This one falls on no flow.
NO_EVENT = np.inf
# However far off its stop is, a run has its events counted after this many.
CHECK_EVERY = 1024
EVERY_LANE = (1 << LANES) - 1


def advance(tables: Tables, timetable: Timetable, batch: Batch, block: Block, first: int, last: int) -> None:
    """Take every lane through the stops from `first` to `last`, starting at the one before."""
    lanes = rows(block.lanes)
    lanes[NOW], lanes[WINDOW], lanes[LAST_TURN] = timetable.stops[max(first - 1, 0)], np.inf, 0.0
    for j in range(LANES):
        block.cursors[NEXT_STOP, j] = first
        set_forcings(tables, batch, block, j, timetable.stop_pieces[first])
        block.lanes[STOP, j] = min(timetable.stops[first], next_event_time(batch, block, j))
    live, turn = EVERY_LANE, 0
    # With one stop to reach and nothing on the way, lanes can wait there, to be recorded all at once.
    together = first == last and batch.event_times.shape[1] == 1
    while live:
        draw_uniforms(block.generators, block.lanes)
        lanes[UNIFORM] = short_log(lanes[UNIFORM])
        if tables.bounds:
            _propose_and_thin(tables, block)
        else:
            _propose(tables, block)
        note_infected(tables, block)
        for flow in range(tables.flows):
            _fire(tables, block, flow)
        note_peaks(tables, block)
        turn += 1
        going = lanes_with(lanes[NOW] < lanes[STOP])
        if together and _can_wait(tables, batch, block, turn):
            if not going:
                record_lanes(tables, block, timetable.records[last])
                return
            continue
        together, waiting = False, live & ~going if turn % CHECK_EVERY else live
        while waiting:
            j, waiting = first_lane(waiting), waiting & (waiting - 1)
            if _attend(tables, timetable, batch, block, j, turn, last):
                live &= ~(1 << j)


@register_jitable(**INLINED)
def _can_wait(tables: Tables, batch: Batch, block: Block, turn: int) -> Any:
    """Count the turn's events. False if some lane has failed, and needs attention of its own."""
    lanes = rows(block.lanes)
    lanes[EVENTS] += where(lanes[NOW] < lanes[STOP], 1.0, 0.0)
    lanes[LAST_TURN] = turn
    return lanes_with((rows(block.rates)[tables.flows] < np.inf) & (lanes[EVENTS] <= batch.most_events)) == EVERY_LANE


@register_jitable(**INLINED)
def _fire(tables: Tables, block: Block, flow: int) -> None:
    lanes, rates = rows(block.lanes), rows(block.rates)
    change(tables, block, flow, where((rates[flow] <= lanes[PICK]) & (lanes[PICK] < rates[flow + 1]), 1.0, 0.0))


@register_jitable(**INLINED)
def _sum_rates(tables: Tables, block: Block, code: int) -> None:
    """Leave their running sum in `block.rates`. Nobody leaves an empty compartment, and a negative rate is NaN."""
    call_address(code, block.point.ctypes.data, block.rates[1].ctypes.data)
    rates = rows(block.rates)
    for flow in range(tables.flows):
        rate = where(rates[flow + 1] >= -ROUNDING, magnitude(rates[flow + 1]), np.nan)
        if tables.sources[flow] != NONE:
            rate = where(rows(block.point)[tables.sources[flow]] > 0, rate, 0.0)
        rates[flow + 1] = rates[flow] + rate


@register_jitable(**INLINED)
def _propose(tables: Tables, block: Block) -> None:
    """Move each lane to its next event, or to its stop if that comes first. Waiting times have no memory."""
    _sum_rates(tables, block, tables.rates)
    for k in range(part_count(block.lanes)):
        lanes, total = parts(block.lanes, k), parts(block.rates, k)[tables.flows]
        # A total that is not finite gives NaN, and so takes the lane to its stop.
        time = lanes[NOW] + 0.0 * total - lanes[UNIFORM] / total
        happens = time < lanes[STOP]
        lanes[NOW], lanes[PICK] = where(happens, time, lanes[STOP]), where(happens, lanes[SECOND] * total, NO_EVENT)


@register_jitable(**INLINED)
def _propose_and_thin(tables: Tables, block: Block) -> None:
    lanes, point = rows(block.lanes), rows(block.point)
    end = lanes[NOW] + lanes[WINDOW]
    point[FROM], point[UNTIL] = lanes[NOW], where(end < lanes[STOP], end, lanes[STOP])
    _sum_rates(tables, block, tables.bounds)
    for k in range(part_count(block.lanes)):
        _propose_at_bound(parts(block.lanes, k), parts(block.point, k), parts(block.rates, k)[tables.flows])
    if lanes_with((lanes[PICK] >= NO_EVENT) & (rows(block.rates)[tables.flows] < np.inf)) == EVERY_LANE:
        return
    _sum_rates(tables, block, tables.rates)
    # A proposal that is thinned out shows that the bound was loose.
    is_thinned = (lanes[PICK] >= rows(block.rates)[tables.flows]) & (lanes[PICK] < NO_EVENT)
    set_where(lanes, WINDOW, is_thinned, lanes[SHORTER])
    lanes[STOP] = where(rows(block.rates)[tables.flows] < np.inf, lanes[STOP] + 0.0, lanes[NOW])


@register_jitable(**INLINED)
def _propose_at_bound(lanes: Any, point: Any, bound: Any) -> None:
    now, end = point[FROM], point[UNTIL]
    bounded, shortest = bound < np.inf, SHORTEST_WINDOW * (1 + magnitude(now))
    time = now - lanes[UNIFORM] / bound
    lanes[PICK] = where(bounded & (time < end), lanes[SECOND] * bound, NO_EVENT)
    time = where(bounded, where(time < end, time, end), where(end - now > 2 * shortest, now, end))
    lanes[NOW] = point[FROM] = time
    lanes[SHORTER] = where(end - now > 2 * shortest, 0.5 * (end - now), shortest)
    lanes[WINDOW] = where(bounded, 2 * lanes[WINDOW], lanes[SHORTER])


@register_jitable(**INLINED)
def _attend(tables: Tables, timetable: Timetable, batch: Batch, block: Block, lane: int, turn: int, last: int) -> bool:
    """Deal with a lane that has reached its stop, or has failed. True if it has ended."""
    lanes, stop = block.lanes, block.cursors[NEXT_STOP, lane]
    # Each turn since the last such visit was an event, or a proposal of one, unless it only brought the lane here.
    lanes[EVENTS, lane] += turn - lanes[LAST_TURN, lane] - (lanes[NOW, lane] >= lanes[STOP, lane])
    lanes[LAST_TURN, lane] = turn
    if lanes[FAULT, lane] == 0 and not block.rates[tables.flows, lane] < np.inf:
        flow = 0
        while block.rates[flow + 1, lane] < np.inf:
            flow += 1
        lanes[FAULT, lane] = flow + 1
    elif lanes[FAULT, lane] == 0 and lanes[EVENTS, lane] > batch.most_events:
        lanes[FAULT, lane] = TOO_MANY_EVENTS
    if batch.event_times.shape[1] > 1:
        apply_events(tables, timetable, batch, block, lane)
    while stop <= last and (timetable.stops[stop] <= lanes[NOW, lane] or lanes[FAULT, lane] != 0):
        if timetable.records[stop] != NONE:
            record(tables, block, lane, timetable.records[stop])
        stop += 1
    block.cursors[NEXT_STOP, lane] = stop
    if stop > last:
        lanes[STOP, lane] = lanes[NOW, lane]
        return True
    set_forcings(tables, batch, block, lane, timetable.stop_pieces[stop])
    lanes[STOP, lane] = min(timetable.stops[stop], next_event_time(batch, block, lane))
    return False


def compiled() -> Any:
    return cfunc(METHOD, cache=True, **KERNEL)(advance)
