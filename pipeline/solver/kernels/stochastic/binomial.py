"""Binomial random numbers: by inversion for a small mean, and else by transformed rejection (Hörmann 1993, BTRS)."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from pipeline.solver.kernels.stochastic.layout import CHANCE, DRAWN, MASS, ODDS, SECOND, TRIALS, UNIFORM
from pipeline.solver.kernels.stochastic.options import INLINED, KERNEL
from pipeline.solver.kernels.stochastic.uniform import draw_uniforms, short_log, two_uniforms, uniform
from pipeline.solver.kernels.vector_math import TWO_52, exp, log, log1p, twice_atanh
from pipeline.solver.kernels.vectors import (
    PART,
    as_bits,
    as_float,
    first_lane,
    floor,
    lanes_with,
    magnitude,
    part_count,
    parts,
    rows,
    set_where,
    sqrt,
    where,
)

# Rejection needs a mean of 10. Side by side in vector lanes, inversion stays the quicker up to about the second.
LEAST_FOR_REJECTION, LARGE_MEAN = 10.0, 36.0
# Inversion stops once the probabilities have fallen below this, where rounding has left their sum short of 1.
LEAST_MASS = 1e-18
# The steps of inversion between two looks at whether every lane has ended.
UNCHECKED = 3
# The quick test of a try is within DOUBT of the true one, while its series' arguments add up to less than FAR.
DOUBT, FAR = 0.002, 0.4
# A bit for each lane of a part.
WHOLE_PART = (1 << PART) - 1
# 1 / (count + 1), for counts well past those whose probability is LEAST_MASS.
INVERSES = 1 / np.arange(1, 200)
# A Poisson number is a binomial one with so many trials, to the last digit of any mean that is run.
POISSON_TRIALS = 2.0**62


@register_jitable(**KERNEL)
def draw_lanes(generators: Any, lanes: Any) -> None:
    """Fill the row DRAWN, from the rows TRIALS and CHANCE."""
    own = rows(lanes)
    draw_uniforms(generators, lanes)
    flipped = own[CHANCE] > 0.5
    own[CHANCE], own[DRAWN] = where(own[CHANCE] < 1 - own[CHANCE], own[CHANCE], 1 - own[CHANCE]), 0.0
    small = 0
    for k in range(part_count(lanes)):
        part = parts(lanes, k)
        mean = part[TRIALS] * part[CHANCE]
        if lanes_with(mean >= LARGE_MEAN):
            _reject_part(generators, lanes, k)
            part[UNIFORM] = where(mean < LEAST_FOR_REJECTION, part[UNIFORM], -np.inf)
        # The chance of none is at least 1 - mean, which settles most draws of a rare flow.
        small |= lanes_with(part[UNIFORM] > 1 - mean) << (k * PART)
    if small:
        _invert(lanes, small)
    if lanes_with(flipped):
        set_where(own, DRAWN, flipped, own[TRIALS] - own[DRAWN])


@register_jitable(**INLINED)
def _invert(lanes: Any, wanted: int) -> None:
    for k in range(part_count(lanes)):
        own = parts(lanes, k)
        trials, chance = own[TRIALS], own[CHANCE]
        scale = chance / ((1 - chance) * (2 - chance))
        own[MASS], own[ODDS] = trials * twice_atanh(scale * (chance - 1)), scale * (2 - chance)
    for k in range(part_count(lanes)):
        parts(lanes, k)[MASS] = exp(parts(lanes, k)[MASS])
    for k in range(part_count(lanes)):
        if not wanted >> (k * PART) & WHOLE_PART:
            continue
        own, count = parts(lanes, k), 0
        mass, odds, factor = own[MASS], own[ODDS], (own[TRIALS] + 1) * own[ODDS]
        # The sign bit of what is left of u counts the steps that were not needed.
        u = own[UNIFORM] - mass
        unneeded = as_bits(u) ^ as_bits(u)
        while lanes_with(where(mass > LEAST_MASS, u, 0.0) > 0):
            for _ in range(UNCHECKED):
                mass *= factor * INVERSES[count] - odds
                unneeded, u, count = unneeded + (as_bits(u) >> 63), u - mass, count + 1
        drawn = own[DRAWN] + (count + 2.0**52 - as_float(unneeded | TWO_52))
        own[DRAWN] = where(drawn < own[TRIALS], drawn, own[TRIALS])


@register_jitable(**INLINED)
def _reject_part(generators: Any, lanes: Any, part: int) -> None:
    """Side by side, a quick test settles nearly every try. The few that it cannot go on alone."""
    own = parts(lanes, part)
    trials, chance, u, v = own[TRIALS], own[CHANCE], own[UNIFORM], own[SECOND]
    hat, waiting = _hat(trials, chance), trials * chance >= LEAST_FOR_REJECTION
    pending = lanes_with(waiting)
    while pending:
        count, height = _candidate(hat, trials * chance, u, v)
        margin = _rough_log_ratio(trials, chance, count) - short_log(height)
        own[DRAWN] += where(waiting & (margin > DOUBT), count, 0.0)
        waiting = waiting & (margin < -DOUBT)
        doubtful, pending = pending & ~lanes_with(magnitude(margin) > DOUBT), lanes_with(waiting)
        if doubtful:
            # These two rows are free until inversion begins.
            own[MASS], own[ODDS] = u, v
        while doubtful:
            j, doubtful = part * PART + first_lane(doubtful), doubtful & (doubtful - 1)
            lanes[DRAWN, j] = _reject(
                lanes[TRIALS, j], lanes[CHANCE, j], lanes[MASS, j], lanes[ODDS, j], generators[:, j]
            )
        u, v = two_uniforms(parts(generators, part))


@register_jitable(**INLINED)
def _rough_log_ratio(trials: Any, chance: Any, count: Any) -> Any:
    """`_log_ratio` by short series, within DOUBT. It is -inf for a count that cannot be, and NaN far from the mode."""
    mode = floor((trials + 1) * chance)
    gap, above, below = count - mode, (trials - mode + 1) * chance, (mode + 1) * (1 - chance)
    few, many = 1 / (count + mode + 2), 1 / (2 * trials + 2 - count - mode)
    s, t, r = gap * few, gap * many, (above - below) / (above + below)
    ratio = (
        (trials - count + 0.5) * _rough_series(t) - (count + 0.5) * _rough_series(s) + gap * r * (2 + r * r * (2 / 3))
    )
    ratio += (s * few - t * many) * (1 / 3)
    ratio = where(magnitude(s) + magnitude(t) < FAR, ratio, np.nan)
    return where((count < 0) | (count > trials), -np.inf, ratio)


@register_jitable(**INLINED)
def _rough_series(s: Any) -> Any:
    """Twice atanh."""
    z = s * s
    return s * (2 + z * (2 / 3) + z * z * (2 / 5 + z * (2 / 7) + z * z * (2 / 9)))


@register_jitable(**KERNEL)
def draw_one(trials: float, chance: float, generator: Any) -> Any:
    smaller, u = min(chance, 1 - chance), uniform(generator)
    if trials * smaller >= LARGE_MEAN:
        count = _reject(trials, smaller, u, uniform(generator), generator)
    else:
        count, mass = 0.0, math.exp(trials * math.log1p(-smaller))
        while u > mass:
            u, mass = u - mass, mass * (trials - count) * smaller / ((1 - smaller) * (count + 1))
            if mass <= LEAST_MASS:
                break
            count += 1
    return trials - count if chance > 0.5 else count


@register_jitable(**INLINED)
def _hat(trials: Any, chance: Any) -> Any:
    """Hörmann's alpha, a and b, which shape the function that covers the distribution."""
    sd = sqrt(trials * chance * (1 - chance))
    b = 1.15 + 2.53 * sd
    return (2.83 + 5.1 / b) * sd, -0.0873 + 0.0248 * b + 0.01 * chance, b


@register_jitable(**INLINED)
def _candidate(hat: Any, mean: Any, u: Any, v: Any) -> Any:
    """A count, and the height that its probability has to reach, as a share of the mode's."""
    top, a, b = hat
    edge = 0.5 - magnitude(u - 0.5)
    return floor((2 * a / edge + b) * (u - 0.5) + mean + 0.5), v * top * edge * edge / (a + b * edge * edge)


@register_jitable(**KERNEL)
def _reject(trials: float, chance: float, u: float, v: float, generator: Any) -> Any:
    hat = _hat(trials, chance)
    while True:
        count, height = _candidate(hat, trials * chance, u, v)
        if 0 <= count <= trials and _log_ratio(trials, chance, count) >= log(height):
            return count
        u, v = uniform(generator), uniform(generator)


@register_jitable(**INLINED)
def _log_ratio(trials: float, chance: float, count: float) -> Any:
    """Of the probability of `count` to that of the mode, in a form that keeps its digits."""
    mode = floor((trials + 1) * chance)
    gap, others = count - mode, trials - count + 1
    ratio = (mode + 0.5) * log1p(-gap / (count + 1)) + (trials - mode + 0.5) * log1p(gap / others)
    ratio += gap * log(others * chance / ((count + 1) * (1 - chance)))
    return ratio + _stirling(mode + 1) + _stirling(trials - mode + 1) - _stirling(count + 1) - _stirling(others)


@register_jitable(**INLINED)
def _stirling(x: float) -> Any:
    """What Stirling's formula leaves out of log Γ(x). It is right to 3e-4 at 1, where a count is all but impossible."""
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))
