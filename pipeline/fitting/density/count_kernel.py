"""The negative binomial log-likelihood of many draws at once. It is loaded through the cache.

It gives the sum that `NegativeBinomial` gives in parts. `benchmarks/kernels.py` compares their speed.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable

from pipeline.solver.kernels.block import OPTIONS
from pipeline.solver.kernels.vector_math import log, log1p

# Stirling's series has 12 digits from here on.
LARGE = 8
# The solver may leave a count that should be 0 this far below it.
ROUNDING = 1e-6


@register_jitable(**OPTIONS)
def stirling(x: float) -> float:
    """What Stirling's formula leaves out of log Γ(x), for a large x."""
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))


@register_jitable(**OPTIONS)
def add_stirling(shift: float, values: Any, sign: float, total: Any) -> None:
    """The same for any positive `shift + values`, by way of a number that is LARGE more."""
    if shift >= LARGE:
        for d in range(total.size):
            total[d] += sign * stirling(shift + values[d])
        return
    for d in range(total.size):
        x = shift + values[d]
        rising = x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5) * (x + 6) * (x + 7)
        small = stirling(x + LARGE) + (x + LARGE - 0.5) * log(x + LARGE) - (x - 0.5) * log(x) - LARGE - log(rising)
        total[d] += sign * (small if x < LARGE else stirling(x))


@njit("void(f8[::1], f8[:, ::1], f8[:, ::1], f8[::1])", cache=True, nogil=True, **OPTIONS)
def add_log_likelihood(observed: Any, expected: Any, dispersion: Any, total: Any) -> None:
    """Of `observed[period]`, for each draw of `expected[period, draw]`, less that of a saturated Poisson model.

    `dispersion` has one row, or one for each period.
    """
    positives, is_shared = 0.0, len(dispersion) == 1
    for period in range(observed.size):
        y, means, k = observed[period], expected[period], dispersion[0 if is_shared else period]
        for d in range(total.size):
            mean, both = abs(means[d]) if means[d] >= -ROUNDING else np.nan, y + k[d]
            total[d] -= both * log1p((mean - y) / both)
        if y > 0:
            for d in range(total.size):
                total[d] += y * log(abs(means[d]) / y) - 0.5 * log(1 + y / k[d])
            add_stirling(y, k, 1.0, total)
            positives += 1
        if positives and (not is_shared or period == observed.size - 1):
            add_stirling(0.0, k, -positives, total)
            positives = 0.0
