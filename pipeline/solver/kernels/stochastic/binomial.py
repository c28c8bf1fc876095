"""Binomial random numbers: by inversion for a small mean, and else by transformed rejection (Hörmann 1993, BTRS)."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from pipeline.solver.kernels.stochastic.layout import CHANCE, DRAWN, SECOND, TRIALS, UNIFORM
from pipeline.solver.kernels.stochastic.options import INLINED, KERNEL
from pipeline.solver.kernels.stochastic.uniform import draw_uniforms, uniform
from pipeline.solver.kernels.vector_math import exp, log, log1p
from pipeline.solver.kernels.vectors import (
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

# Rejection needs a mean of 10. Side by side in vector lanes, inversion stays the quicker up to about this.
LARGE_MEAN = 25.0
# Inversion stops once the probabilities have fallen below this, where rounding has left their sum short of 1.
LEAST_MASS = 1e-18
# The steps of inversion between two looks at whether every lane has ended.
UNCHECKED = 3
# 1 / (count + 1), for counts well past those whose probability is LEAST_MASS.
INVERSES = 1 / np.arange(1, 200)
# A Poisson number is a binomial one with so many trials, to the last digit of any mean that is run.
POISSON_TRIALS = 2.0**62


@register_jitable(**KERNEL)
def draw_lanes(generators: Any, lanes: Any) -> None:
    """Fill the row DRAWN, from the rows TRIALS and CHANCE."""
    own = rows(lanes)
    # Every lane draws, so that no lane's generator depends on what its neighbours need.
    draw_uniforms(generators, lanes)
    trials, chance, u = own[TRIALS], own[CHANCE], own[UNIFORM]
    smaller = where(chance > 0.5, 1 - chance, chance)
    mean, own[CHANCE], own[DRAWN] = trials * smaller, smaller, 0.0
    # The chance of none is at least 1 - mean, which settles most draws of a rare flow.
    if lanes_with((mean < LARGE_MEAN) & (u > 1 - mean)):
        for k in range(part_count(lanes)):
            _invert(parts(lanes, k))
    if lanes_with(mean >= LARGE_MEAN):
        _reject_lanes(generators, lanes)
    set_where(own, DRAWN, chance > 0.5, trials - own[DRAWN])


@register_jitable(**INLINED)
def _invert(lanes: Any) -> None:
    trials, chance = lanes[TRIALS], lanes[CHANCE]
    u = where(trials * chance < LARGE_MEAN, lanes[UNIFORM], 0.0)
    mass, odds = exp(trials * log1p(0.0 - chance)), chance / (1 - chance)
    drawn, scaled, u, count = 0.0 * u, trials * odds, u - mass, 0
    while lanes_with(where(mass > LEAST_MASS, u, 0.0) > 0):
        for _ in range(UNCHECKED):
            mass *= (scaled - count * odds) * INVERSES[count]
            drawn += where(u > 0, 1.0, 0.0)
            u, count = u - mass, count + 1
    lanes[DRAWN] = where(drawn < trials, drawn, trials)


@register_jitable(**KERNEL)
def _reject_lanes(generators: Any, lanes: Any) -> None:
    """Most first tries pass the squeeze, side by side. The others go on one by one."""
    own = rows(lanes)
    large = own[TRIALS] * own[CHANCE] >= LARGE_MEAN
    count, sure = _candidate(own[TRIALS], own[CHANCE], own[UNIFORM], own[SECOND])
    own[DRAWN] += where(large, count, 0.0)
    pending = lanes_with(large) & ~lanes_with(sure)
    while pending:
        j, pending = first_lane(pending), pending & (pending - 1)
        u, v = lanes[UNIFORM, j], lanes[SECOND, j]
        lanes[DRAWN, j] = _reject(lanes[TRIALS, j], lanes[CHANCE, j], u, v, generators[:, j])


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
    """The sd, and Hörmann's a and b, which shape the function that covers the distribution."""
    sd = sqrt(trials * chance * (1 - chance))
    b = 1.15 + 2.53 * sd
    return sd, -0.0873 + 0.0248 * b + 0.01 * chance, b


@register_jitable(**INLINED)
def _candidate(trials: Any, chance: Any, u: Any, v: Any) -> Any:
    """A count, and whether the squeeze accepts it."""
    _, a, b = _hat(trials, chance)
    edge = 0.5 - magnitude(u - 0.5)
    count = floor((2 * a / edge + b) * (u - 0.5) + trials * chance + 0.5)
    return count, (edge >= 0.07) & (v * b <= 0.92 * b - 4.2)


@register_jitable(**KERNEL)
def _reject(trials: float, chance: float, u: float, v: float, generator: Any) -> Any:
    sd, a, b = _hat(trials, chance)
    mode = floor((trials + 1) * chance)
    while True:
        count, sure = _candidate(trials, chance, u, v)
        if sure:
            return count
        if 0 <= count <= trials:
            edge = 0.5 - magnitude(u - 0.5)
            height = v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)
            if _log_ratio(trials, chance, count, mode, height) >= 0:
                return count
        u, v = uniform(generator), uniform(generator)


@register_jitable(**INLINED)
def _log_ratio(trials: float, chance: float, count: float, mode: float, height: float) -> Any:
    """Of the probability of `count` to `height` times that of the mode, in a form that keeps its digits."""
    gap, others = count - mode, trials - count + 1
    ratio = (mode + 0.5) * log1p(-gap / (count + 1)) + (trials - mode + 0.5) * log1p(gap / others)
    ratio += gap * log(others * chance / ((count + 1) * (1 - chance))) - log(height)
    return ratio + _stirling(mode + 1) + _stirling(trials - mode + 1) - _stirling(count + 1) - _stirling(others)


@register_jitable(**INLINED)
def _stirling(x: float) -> Any:
    """What Stirling's formula leaves out of log Γ(x). It is right to 3e-4 at 1, where a count is all but impossible."""
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))
