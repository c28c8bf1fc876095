"""The bootstrap particle filter (Gordon et al. 1993), with systematic resampling. It is loaded through the cache.

The product over reports of the particles' mean weight is an unbiased estimate of the likelihood (Del Moral 2004).
"""

import math
from typing import Any

import numpy as np
from numba import intp, njit, types, uint64
from numba.extending import register_jitable

from pipeline.fitting.particle.layout import BINOMIAL, COUNTS, LOGNORMAL, NORMAL, Cloud, Estimates, Reports, Settings
from pipeline.solver.kernels.bindings import call_address
from pipeline.solver.kernels.block import LANES
from pipeline.solver.kernels.event_kernel import same_instant
from pipeline.solver.kernels.stochastic.calling import COMMON, CUBE, INDICES, ROW, TABLE, advance
from pipeline.solver.kernels.stochastic.lane import start
from pipeline.solver.kernels.stochastic.layout import (
    EVENTS,
    FAULT,
    NEXT_EVENT,
    NONE,
    ROUNDING,
    STATE,
    Batch,
    Block,
    Tables,
    Timetable,
)
from pipeline.solver.kernels.stochastic.options import INLINED, KERNEL
from pipeline.solver.kernels.stochastic.uniform import seed, uniform
from pipeline.solver.kernels.vector_math import exp, log, log1p
from pipeline.solver.kernels.vectors import lanes_with, magnitude, rows, where


@register_jitable(**INLINED)
def _filter(
    tables: Tables,
    timetable: Timetable,
    batch: Batch,
    block: Block,
    method: int,
    reports: Reports,
    settings: Settings,
    cloud: Cloud,
    found: Estimates,
    draw: int,
) -> None:
    count, n = cloud.weights.size, tables.compartments
    for j in range(LANES):
        seed(block.generators, j, settings.keys[draw], j)
    generator, spent, next_event = block.generators[:, 0], 0.0, 0
    for group in range(reports.stops.size):
        first, last = reports.stops[group - 1] + 1 if group else 0, reports.stops[group]
        before, after = cloud.carried[1 - group % 2], cloud.carried[group % 2]
        for b in range(count // LANES):
            if group:
                _inherit(block, before, after, cloud.ancestors[group - 1, b * LANES :], n, b, next_event)
            else:
                for j in range(LANES):
                    start(tables, timetable, batch, block, j, draw)
                for i in range(n + 1, len(after)):
                    rows(after[i])[b] = 0.0
            advance(method, tables, timetable, batch, block, first, last)
            _keep(timetable, block, cloud, found, after, n, b, draw, first, last)
            if reports.level_code:
                _find_levels(batch, block, reports, settings, cloud, n, group, draw)
            _expect(block, reports, settings, cloud, after[n + 1 :], b, group, draw)
        next_event = _events_past(batch, draw, timetable.stops[last])
        spent += _weigh(reports, settings, cloud, found, group, draw, uniform(generator))
        if not spent <= settings.budgets[draw] or spent == np.inf:
            return
        _resample(cloud.weights, cloud.ancestors[group], uniform(generator))
    if len(cloud.history):
        _draw_path(timetable, reports, cloud, found, n, draw, uniform(generator))


@register_jitable(**INLINED)
def _inherit(block: Block, before: Any, after: Any, ancestors: Any, n: int, b: int, next_event: int) -> None:
    for i in range(len(before)):
        source = before[i]
        target = block.point[STATE + i] if i < n else block.lanes[EVENTS] if i == n else after[i, b * LANES :]
        for j in range(LANES):
            target[j] = source[np.uintp(ancestors[j])]
    rows(block.lanes)[FAULT] = 0.0
    for j in range(LANES):
        block.cursors[NEXT_EVENT, j] = next_event


@register_jitable(**INLINED)
def _events_past(batch: Batch, draw: int, time: float) -> int:
    times, past = batch.event_times[min(draw, len(batch.event_times) - 1)], 0
    while times[past] <= same_instant(time):
        past += 1
    return past


@register_jitable(**INLINED)
def _keep(
    timetable: Timetable,
    block: Block,
    cloud: Cloud,
    found: Estimates,
    after: Any,
    n: int,
    b: int,
    draw: int,
    first: int,
    last: int,
) -> None:
    """Store a block that has been advanced. A particle that has failed gets no weight."""
    lanes = rows(block.lanes)
    for i in range(n):
        rows(after[i])[b] = rows(block.point)[STATE + i]
    rows(after[n])[b] = lanes[EVENTS]
    rows(cloud.log_weights)[b] = where(magnitude(lanes[FAULT]) > 0, -np.inf, 0.0)
    if lanes_with(lanes[FAULT] > 0):
        for j in range(LANES):
            found.faults[draw] = max(found.faults[draw], int(block.lanes[FAULT, j]))
    for stop in range(first, last + 1 if len(cloud.history) else first):
        place = timetable.records[stop]
        for i in range(0 if place == NONE else block.trace.shape[1]):
            rows(cloud.history[place, i])[b] = rows(block.trace[place])[i]


@register_jitable(**INLINED)
def _find_levels(
    batch: Batch, block: Block, reports: Reports, settings: Settings, cloud: Cloud, n: int, group: int, draw: int
) -> None:
    point, inputs = rows(cloud.level_point), len(settings.level_inputs)
    point[0] = reports.level_times[group]
    for i in range(n):
        point[1 + i] = rows(block.point)[STATE + i]
    for i in range(inputs):
        point[1 + n + i] = settings.level_inputs[i, draw]
    for i in range(batch.pieces.shape[1]):
        point[1 + n + inputs + i] = batch.pieces[reports.level_pieces[group], i, draw]
    call_address(reports.level_code, cloud.level_point.ctypes.data, cloud.level_values.ctypes.data)


@register_jitable(**INLINED)
def _expect(
    block: Block, reports: Reports, settings: Settings, cloud: Cloud, slots: Any, b: int, group: int, draw: int
) -> None:
    for e in range(reports.first_entry[group], reports.first_entry[group + 1]):
        events = rows(block.trace[reports.entry_records[e]])[reports.entry_rows[e]]
        rows(slots[reports.entry_slots[e]])[b] += settings.weights[draw, e] * events
    first = reports.first_report[group]
    for r in range(first, reports.first_report[group + 1]):
        if reports.slots[r] == NONE:
            value = rows(cloud.level_values)[reports.levels[r]]
        else:
            value = rows(slots[reports.slots[r]])[b]
            rows(slots[reports.slots[r]])[b] = 0.0
        rows(cloud.expected[r - first])[b] = settings.gains[draw, r] * value + reports.offsets[r]


@register_jitable(**KERNEL)
def _weigh(
    reports: Reports, settings: Settings, cloud: Cloud, found: Estimates, group: int, draw: int, u: float
) -> Any:
    """Leave the particles' weights, and give the group's half deviance."""
    count, first, so_far = cloud.weights.size, reports.first_report[group], 0.0
    witness = int(u * count)
    for _ in range(count):
        if cloud.log_weights[witness] == 0:
            break
        witness = (witness + 1) % count
    for r in range(first, reports.first_report[group + 1]):
        expected = cloud.expected[r - first]
        found.predicted[draw, r] = expected[witness]
        # The weights' row holds the half deviances until they are needed no more.
        _half_deviances(reports, r, expected, settings.scales[draw, r], settings.centres[draw, r], cloud.weights)
        total = -_log_mean_weight(cloud.log_weights, cloud.weights)
        found.half_deviances[draw, r], so_far = total - so_far, total
        if total == np.inf:
            break
    return so_far


@register_jitable(**INLINED)
def _log_mean_weight(log_weights: Any, weights: Any) -> Any:
    """Take the half deviances in `weights` from the log weights, and leave there the weights over the largest."""
    logs, own, blocks = rows(log_weights), rows(weights), weights.size // LANES
    for b in range(blocks):
        logs[b] = where(own[b] < np.inf, logs[b] - own[b], -np.inf)
    highest = logs[0]
    for b in range(1, blocks):
        highest = where(logs[b] > highest, logs[b], highest)
    own[0], top, total = highest, -np.inf, 0.0
    for j in range(LANES):
        top = max(top, weights[j])
    if top == -np.inf:
        return top
    for b in range(blocks):
        own[b] = exp(logs[b] - top)
    for i in range(weights.size):
        total += weights[i]
    return top + math.log(total / weights.size)


@register_jitable(**INLINED)
def _half_deviances(reports: Reports, r: int, expected: Any, scale: float, centre: float, out: Any) -> None:
    """As each `Noise` has it. NaN stands for an expected value that cannot give the report."""
    noise, y, trials = reports.noises[r], reports.observed[r], reports.trials[r]
    for b in range(out.size // LANES):
        value = rows(expected)[b]
        mean = where(value >= -ROUNDING, magnitude(value), np.nan)
        if noise == COUNTS:
            half = _log_ratio(y, mean) + (y + scale) * log1p((mean - y) * (1 / (y + scale)))
        elif noise in (NORMAL, LOGNORMAL):
            score = ((value - y) if noise == NORMAL else log(mean * (1 / y))) * (1 / scale)
            half = 0.5 * score * score
        else:
            mean = where(mean <= trials * (1 + ROUNDING), where(mean < trials, mean, trials), np.nan)
            half = _log_ratio(y, mean) + _log_ratio(trials - y, trials - mean) if noise == BINOMIAL else mean
        rows(out)[b] = half
    if noise > BINOMIAL:
        best = _beta_binomial(y, trials, centre, scale)
        for i in range(out.size):
            out[i] = best - _beta_binomial(y, trials, out[i], scale)


@register_jitable(**INLINED)
def _log_ratio(y: float, mean: Any) -> Any:
    """y log(y / mean), which is 0 where y is."""
    return (0.0 - y) * log(mean * (1 / y)) if y > 0 else 0.0 * mean


@register_jitable(**KERNEL)
def _beta_binomial(y: float, trials: float, mean: float, dispersion: float) -> Any:
    """The part of its log-likelihood that depends on the mean."""
    a, total = dispersion * mean / trials, 0.0 * mean
    for shape, count in (a, y), (max(dispersion - a, 0.0), trials - y):
        if count > 0:
            total += math.lgamma(shape + count) - math.lgamma(shape) if shape > 0 else -np.inf
    return total


@register_jitable(**KERNEL)
def _resample(weights: Any, ancestors: Any, u: float) -> None:
    """Each particle marks the first place that its offspring take, which needs no branch."""
    count, total = weights.size, 0.0
    for i in range(count):
        total += weights[i]
        ancestors[i] = 0
    scale, reached = count / total, u
    for i in range(count):
        ancestors[min(int(reached), count)] = i
        reached += weights[i] * scale
    latest = 0
    for i in range(count):
        latest = max(latest, ancestors[i])
        ancestors[i] = latest


@register_jitable(**KERNEL)
def _draw_path(
    timetable: Timetable, reports: Reports, cloud: Cloud, found: Estimates, n: int, draw: int, u: float
) -> None:
    groups, particle = reports.stops.size, int(u * cloud.weights.size)
    found.events[draw] = cloud.carried[(groups - 1) % 2, n, cloud.ancestors[groups - 1, particle]]
    for group in range(groups - 1, -1, -1):
        particle = cloud.ancestors[group, particle]
        for stop in range(reports.stops[group - 1] + 1 if group else 0, reports.stops[group] + 1):
            place = timetable.records[stop]
            for i in range(0 if place == NONE else cloud.history.shape[1]):
                found.paths[draw, place, i] = cloud.history[place, i, particle]


_GROUPS, _EACH = (INDICES, ROW, INDICES, INDICES, INDICES), (INDICES, ROW, ROW, ROW, INDICES, INDICES)
_OWN = (
    types.NamedTuple((*_GROUPS, *_EACH, INDICES, INDICES, INDICES, intp), Reports),
    types.NamedTuple((TABLE, TABLE, TABLE, TABLE, TABLE, uint64[::1], ROW), Settings),
    types.NamedTuple((CUBE, intp[:, ::1], TABLE, ROW, ROW, CUBE, TABLE, TABLE), Cloud),
    types.NamedTuple((TABLE, TABLE, INDICES, ROW, CUBE), Estimates),
)


@njit((*COMMON, intp, *_OWN, INDICES), cache=True, nogil=True, **KERNEL)
def run_filters(
    tables: Tables,
    timetable: Timetable,
    batch: Batch,
    block: Block,
    method: int,
    reports: Reports,
    settings: Settings,
    cloud: Cloud,
    found: Estimates,
    draws: Any,
) -> None:
    for i in range(draws.size):
        _filter(tables, timetable, batch, block, method, reports, settings, cloud, found, draws[i])
