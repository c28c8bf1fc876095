"""Runs in binomial steps: the Euler-multinomial scheme (Bretó et al. 2009).

Rates are those at the start of a step. Each member of a compartment leaves it with the chance 1 - exp(-hazard * step),
by one of its flows, in proportion to their rates. So no count can fall below zero.
"""

from typing import Any

import numpy as np
from numba import cfunc
from numba.extending import register_jitable

from pipeline.solver.kernels.bindings import call_address
from pipeline.solver.kernels.block import LANES
from pipeline.solver.kernels.event_kernel import same_instant
from pipeline.solver.kernels.stochastic.binomial import POISSON_TRIALS, draw_lanes
from pipeline.solver.kernels.stochastic.calling import METHOD
from pipeline.solver.kernels.stochastic.lane import (
    apply_events,
    change,
    note_infected,
    note_peaks,
    record_lanes,
    set_forcings,
)
from pipeline.solver.kernels.stochastic.layout import (
    CHANCE,
    DRAWN,
    FAULT,
    FROM,
    LEAVING,
    NONE,
    NOW,
    PER_RATE,
    ROUNDING,
    TRIALS,
    UNTAKEN,
    Batch,
    Block,
    Tables,
    Timetable,
)
from pipeline.solver.kernels.stochastic.options import INLINED, KERNEL
from pipeline.solver.kernels.vector_math import exp
from pipeline.solver.kernels.vectors import lanes_with, magnitude, part_count, parts, rows, set_where, where

# Below this, five terms of its series give 1 - exp(-x) to twelve digits, which the difference itself would lose.
SMALL = 0.01
# Above this, a float no longer holds every whole number.
LARGEST_COUNT = 1e15


def advance(tables: Tables, timetable: Timetable, batch: Batch, block: Block, first: int, last: int) -> None:
    """Take every lane through the stops from `first` to `last`, starting at the one before."""
    if first == 0:
        rows(block.lanes)[NOW] = timetable.stops[0]
        _apply_events(tables, timetable, batch, block)
    piece = NONE
    for stop in range(first, last + 1):
        for step in range(timetable.steps_done[max(stop - 1, 0)], timetable.steps_done[stop]):
            if timetable.step_pieces[step] != piece:
                piece = timetable.step_pieces[step]
                for j in range(LANES):
                    set_forcings(tables, batch, block, j, piece)
            _step(tables, block, timetable.edges[step], timetable.edges[step + 1])
            _apply_events(tables, timetable, batch, block)
        record_lanes(tables, block, timetable.records[stop])


@register_jitable(**INLINED)
def _apply_events(tables: Tables, timetable: Timetable, batch: Batch, block: Block) -> None:
    if batch.event_times.shape[1] > 1:
        for j in range(LANES):
            apply_events(tables, timetable, batch, block, j)


@register_jitable(**INLINED)
def _step(tables: Tables, block: Block, begin: float, end: float) -> None:
    """Each flow's rate, in `block.rates`, gives way to the number that it moves."""
    point, lanes = rows(block.point), rows(block.lanes)
    # A switch that falls on the step's start has happened, however the two times were rounded.
    point[FROM] = same_instant(begin)
    call_address(tables.rates, block.point.ctypes.data, block.rates[1].ctypes.data)
    _check_rates(tables, block, end - begin)
    flow = 0
    while flow < tables.flows:
        following = flow + 1
        if tables.sources[flow] == NONE:
            lanes[TRIALS], lanes[CHANCE] = (
                POISSON_TRIALS,
                rows(block.rates)[following] * ((end - begin) / POISSON_TRIALS),
            )
            _draw(tables, block, flow)
        else:
            while following < tables.flows and tables.sources[following] == tables.sources[flow]:
                following += 1
            _draw_outflows(tables, block, flow, following, end - begin)
        flow = following
    set_where(lanes, NOW, lanes[FAULT] <= 0, end)
    note_infected(tables, block)
    for flow in range(tables.flows):
        change(tables, block, flow, rows(block.rates)[flow + 1])
    note_peaks(tables, block)


@register_jitable(**INLINED)
def _check_rates(tables: Tables, block: Block, step: float) -> None:
    """Nobody leaves an empty compartment. A run in which a rate is negative or has no value fails, and stands still."""
    lanes, rates = rows(block.lanes), rows(block.rates)
    for flow in range(tables.flows):
        rate, most = where(lanes[FAULT] > 0, 0.0, rates[flow + 1]), np.inf
        if tables.sources[flow] != NONE:
            rate = where(rows(block.point)[tables.sources[flow]] > 0, rate, 0.0)
        elif not tables.continuous[flow]:
            most = LARGEST_COUNT / step
        sound = (rate >= -ROUNDING) & (rate < most)
        rates[flow + 1] = where(sound, magnitude(rate), 0.0)
        lanes[FAULT] += where(sound, 0.0, flow + 1)


@register_jitable(**INLINED)
def _draw_outflows(tables: Tables, block: Block, first: int, following: int, step: float) -> None:
    """For the flows out of one compartment: a multinomial draw, as one binomial draw after another."""
    lanes, rates = rows(block.lanes), rows(block.rates)
    lanes[TRIALS], lanes[LEAVING] = rows(block.point)[tables.sources[first]], rates[first + 1]
    for flow in range(first + 1, following):
        lanes[LEAVING] += rates[flow + 1]
    for k in range(part_count(block.lanes)):
        own = parts(block.lanes, k)
        x = where(own[LEAVING] > 0, own[LEAVING] * step / own[TRIALS], 0.0)
        leaves = x * (1 - x * (1 / 2 - x * (1 / 6)) - x * x * x * (1 / 24 - x * (1 / 120)))
        own[CHANCE] = where(x < SMALL, leaves, 1 - exp(0.0 - x)) if lanes_with(x >= SMALL) else leaves
    if following > first + 1:
        lanes[PER_RATE], lanes[UNTAKEN] = where(lanes[LEAVING] > 0, lanes[CHANCE] / lanes[LEAVING], 0.0), 1.0
    for flow in range(first, following):
        if following > first + 1:
            chance, untaken = rates[flow + 1] * lanes[PER_RATE], lanes[UNTAKEN]
            lanes[CHANCE] = where(chance < untaken, chance / untaken, where(chance > 0, 1.0, 0.0))
            lanes[UNTAKEN] = untaken - chance
        _draw(tables, block, flow)
        lanes[TRIALS] -= lanes[DRAWN]


@register_jitable(**INLINED)
def _draw(tables: Tables, block: Block, flow: int) -> None:
    """What is not a count of individuals moves by the mean."""
    lanes = rows(block.lanes)
    if tables.continuous[flow]:
        lanes[DRAWN] = lanes[TRIALS] * lanes[CHANCE]
    else:
        draw_lanes(block.generators, block.lanes)
    rows(block.rates)[flow + 1] = lanes[DRAWN]


def compiled() -> Any:
    return cfunc(METHOD, cache=True, **KERNEL)(advance)
