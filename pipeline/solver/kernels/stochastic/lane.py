"""What both methods do to a run: start it, record it, watch its peaks, and apply its timed events."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from pipeline.solver.kernels.bindings import call_address
from pipeline.solver.kernels.event_kernel import same_instant
from pipeline.solver.kernels.stochastic.binomial import draw_one
from pipeline.solver.kernels.stochastic.layout import (
    DRAW,
    EVENTS,
    FAULT,
    GONE,
    NEXT_EVENT,
    NONE,
    NOW,
    ROUNDING,
    STATE,
    Batch,
    Block,
    Tables,
    Timetable,
)
from pipeline.solver.kernels.stochastic.options import INLINED, KERNEL
from pipeline.solver.kernels.stochastic.uniform import uniform
from pipeline.solver.kernels.vectors import lanes_with, magnitude, rows, set_where, where


@register_jitable(**KERNEL)
def start(tables: Tables, timetable: Timetable, batch: Batch, block: Block, lane: int, draw: int) -> None:
    """Compartments are rounded together, so that a whole total stays as it is."""
    point = block.point
    carried = uniform(block.generators[:, lane]) if batch.rounds_at_random else 0.5
    for i in range(tables.compartments):
        value = batch.initial[i, draw]
        if tables.whole[i]:
            below = np.floor(value + ROUNDING)
            carried += max(value - below, 0.0)
            value = below + np.floor(carried)
            carried -= np.floor(carried)
        point[STATE + i, lane] = value
    for i in range(len(batch.rate_inputs)):
        point[STATE + tables.compartments + i, lane] = batch.rate_inputs[i, draw]
    for i in range(tables.compartments, tables.recorded.size):
        point[tables.recorded[i], lane] = 0.0
    for k in range(len(tables.sums)):
        total = 0.0
        for i in range(tables.compartments):
            total += tables.sums[k, i] * point[STATE + i, lane]
        point[tables.sums_at + k, lane] = total
    for k in range(tables.watched.size):
        block.peaks[k, lane], block.peak_times[k, lane] = point[tables.watched[k], lane], timetable.stops[0]
    block.cursors[DRAW, lane], block.cursors[NEXT_EVENT, lane] = draw, 0
    block.lanes[EVENTS, lane], block.lanes[FAULT, lane], block.lanes[GONE, lane] = 0.0, 0.0, np.nan


@register_jitable(**INLINED)
def set_forcings(tables: Tables, batch: Batch, block: Block, lane: int, piece: int) -> None:
    for i in range(batch.pieces.shape[1]):
        block.point[tables.forcings_at + i, lane] = batch.pieces[piece, i, block.cursors[DRAW, lane]]


@register_jitable(**INLINED)
def record(tables: Tables, block: Block, lane: int, place: int) -> None:
    failed = block.lanes[FAULT, lane] != 0
    for i in range(tables.recorded.size):
        row = tables.recorded[i]
        block.trace[place, i, lane] = np.nan if failed else block.point[row, lane]
        if i >= tables.compartments:
            block.point[row, lane] = 0.0


@register_jitable(**INLINED)
def record_lanes(tables: Tables, block: Block, place: int) -> None:
    if place == NONE:
        return
    point, trace = rows(block.point), rows(block.trace[place])
    for i in range(tables.recorded.size):
        trace[i] = where(magnitude(rows(block.lanes)[FAULT]) > 0, np.nan, point[tables.recorded[i]])
        if i >= tables.compartments:
            point[tables.recorded[i]] = 0.0


@register_jitable(**INLINED)
def note_infected(tables: Tables, block: Block) -> None:
    """Just before the state changes."""
    if tables.infected_at != NONE:
        lanes = rows(block.lanes)
        set_where(lanes, GONE, rows(block.point)[tables.infected_at] > 0, lanes[NOW])


@register_jitable(**INLINED)
def note_peaks(tables: Tables, block: Block) -> None:
    peaks, times = rows(block.peaks), rows(block.peak_times)
    for k in range(tables.watched.size):
        values = rows(block.point)[tables.watched[k]]
        if lanes_with(values > peaks[k]):
            set_where(times, k, values > peaks[k], rows(block.lanes)[NOW])
            set_where(peaks, k, values > peaks[k], values)


@register_jitable(**INLINED)
def change(tables: Tables, block: Block, flow: int, moved: Any) -> None:
    """Move so many along a flow, in each lane."""
    point = rows(block.point)
    for i in range(tables.first_change[flow], tables.first_change[flow + 1]):
        point[tables.changed_rows[i]] += tables.changes[i] * moved


@register_jitable(**INLINED)
def next_event_time(batch: Batch, block: Block, lane: int) -> Any:
    return batch.event_times[
        min(block.cursors[DRAW, lane], len(batch.event_times) - 1), block.cursors[NEXT_EVENT, lane]
    ]


@register_jitable(**KERNEL)
def apply_events(tables: Tables, timetable: Timetable, batch: Batch, block: Block, lane: int) -> None:
    """Those that are due by the run's time."""
    row, lanes = min(block.cursors[DRAW, lane], len(batch.event_times) - 1), block.lanes
    while next_event_time(batch, block, lane) <= same_instant(lanes[NOW, lane]):
        if lanes[FAULT, lane] == 0:
            _work_out_amounts(tables, timetable, batch, block, lane)
            if tables.infected_at != NONE and block.point[tables.infected_at, lane] > 0:
                lanes[GONE, lane] = lanes[NOW, lane]
            _move(tables, block, lane, batch.event_turns[row, block.cursors[NEXT_EVENT, lane]])
            for k in range(tables.watched.size):
                value = block.point[tables.watched[k], lane]
                if value > block.peaks[k, lane]:
                    block.peaks[k, lane], block.peak_times[k, lane] = value, lanes[NOW, lane]
        block.cursors[NEXT_EVENT, lane] += 1


@register_jitable(**KERNEL)
def _work_out_amounts(tables: Tables, timetable: Timetable, batch: Batch, block: Block, lane: int) -> None:
    point, draw, time = block.event_point, block.cursors[DRAW, lane], next_event_time(batch, block, lane)
    # A forcing that changes at this instant has its new value.
    piece = timetable.piece_starts.size - 1
    while piece > 0 and timetable.piece_starts[piece] > same_instant(time):
        piece -= 1
    point[0], inputs_at = time, 1 + tables.compartments
    for i in range(tables.compartments):
        point[1 + i] = block.point[STATE + i, lane]
    for i in range(len(batch.amount_inputs)):
        point[inputs_at + i] = batch.amount_inputs[i, draw]
    for i in range(batch.pieces.shape[1]):
        point[inputs_at + len(batch.amount_inputs) + i] = batch.pieces[piece, i, draw]
    call_address(tables.amounts, point.ctypes.data, block.amounts.ctypes.data)


@register_jitable(**KERNEL)
def _move(tables: Tables, block: Block, lane: int, event: int) -> None:
    """All of an event's moves are worked out from the state before. None takes more than its source has left."""
    amounts = block.amounts
    for move in range(amounts.size):
        channel = tables.flows + move
        if tables.events[channel] == event and not -ROUNDING <= amounts[move] < np.inf:
            block.lanes[FAULT, lane] = channel + 1
            return
    for move in range(amounts.size):
        channel = tables.flows + move
        if tables.events[channel] != event:
            continue
        source, amount = tables.sources[channel], max(amounts[move], 0.0)
        left = np.inf if source == NONE else block.point[source, lane]
        expected_left = left
        for earlier in range(move):
            if tables.events[tables.flows + earlier] == event and tables.sources[tables.flows + earlier] == source:
                left, expected_left = left - block.moved[earlier], expected_left - amounts[earlier]
        if tables.by_chance[channel]:
            amount = draw_one(left, min(amount / max(expected_left, 1e-300), 1.0), block.generators[:, lane])
        elif not tables.continuous[channel]:
            amount = np.floor(amount + uniform(block.generators[:, lane]))
        block.moved[move] = min(amount, left)
    for move in range(amounts.size):
        channel = tables.flows + move
        if tables.events[channel] == event:
            for i in range(tables.first_change[channel], tables.first_change[channel + 1]):
                block.point[tables.changed_rows[i], lane] += tables.changes[i] * block.moved[move]
