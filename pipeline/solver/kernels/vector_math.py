"""exp and log for compiled loops and for a `Vector`, right to the last digit or two.

The C library's take one number at a time, and one call in a loop keeps all of that loop from using vector
instructions. These have no call and no branch. `benchmarks/kernels.py` measures what they save.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from pipeline.solver.kernels.block import OPTIONS
from pipeline.solver.kernels.vectors import as_bits, as_float, where

LOG_TWO = np.log(2)
# The same in two parts, of which the first has so few bits that its product with an exponent is exact.
LOG_TWO_HIGH, LOG_TWO_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# The bits of 1, of the root of a half, and of 2^52, to which a small whole number can be added bit for bit.
ONE, ROOT_HALF, TWO_52 = (int(np.float64(x).view(np.int64)) for x in (1.0, np.sqrt(0.5), 2.0**52))
# Adding this rounds a number to a whole one, which the last bits then hold.
ROUNDER = 1.5 * 2.0**52
# Beyond these, exp is taken to be 0 or infinite.
LOWEST, HIGHEST = -708.0, 709.0


@register_jitable(**OPTIONS, forceinline=True)
def exp(x: Any) -> Any:
    """2^n exp(r), with the Taylor series of exp(r) for an r within log(2) / 2 of 0."""
    rounded = x * (1 / LOG_TWO) + ROUNDER
    n = rounded - ROUNDER
    r = x - n * LOG_TWO_HIGH - n * LOG_TWO_LOW
    r2 = r * r
    r4 = r2 * r2
    low = 1 / 2 + r * (1 / 6) + r2 * (1 / 24 + r * (1 / 120))
    middle = 1 / 720 + r * (1 / 5040) + r2 * (1 / 40320 + r * (1 / 362880))
    high = 1 / 3628800 + r * (1 / 39916800) + r2 * (1 / 479001600)
    power = as_float((as_bits(rounded) << 52) + ONE)
    value = (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * power
    return where(x < LOWEST, 0.0, where(x > HIGHEST, np.inf, value))


@register_jitable(**OPTIONS, forceinline=True)
def log(x: Any) -> Any:
    """NaN for what is not finite and positive."""
    bits = as_bits(x)
    exponent = (bits + (ONE - ROOT_HALF)) >> 52 & 0x7FF
    near_one = as_float(bits - (exponent << 52) + ONE)
    power = as_float(exponent | TWO_52) - (2.0**52 + 1023)
    value = power * LOG_TWO + twice_atanh((near_one - 1) / (near_one + 1))
    return where((x > 1e-307) & (x < 1e307), value, np.nan)


@register_jitable(**OPTIONS, forceinline=True)
def twice_atanh(s: Any) -> Any:
    """log((1 + s) / (1 - s)), to the last digit for an s within 0.18 of 0, and to ten digits within a third."""
    z = s * s
    z2 = z * z
    low = 1 + z * (1 / 3) + z2 * (1 / 5 + z * (1 / 7))
    high = 1 / 9 + z * (1 / 11) + z2 * (1 / 13 + z * (1 / 15) + z2 * (1 / 17 + z * (1 / 19)))
    return 2 * s * (low + z2 * z2 * high)


@register_jitable(**OPTIONS, forceinline=True)
def log1p(x: Any) -> Any:
    """log(1 + x), with the digits that the sum loses put back."""
    near_one = 1 + x
    return log(near_one) + (x - (near_one - 1)) / near_one
