"""Uniform random numbers for every lane at once: xoshiro256+, seeded by SplitMix64 (Blackman and Vigna 2021).

NumPy's generators give one number for each call, which keeps a loop from using vector instructions.
`benchmarks/stochastic.py` times a loop that uses them beside ours.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from pipeline.solver.kernels.stochastic.layout import SECOND, UNIFORM
from pipeline.solver.kernels.stochastic.options import INLINED, KERNEL
from pipeline.solver.kernels.vector_math import LOG_TWO, ONE, ROOT_HALF, TWO_52
from pipeline.solver.kernels.vectors import as_bits, as_float, part_count, parts

U = np.uint64
GOLDEN, FIRST_MIX, SECOND_MIX = U(0x9E3779B97F4A7C15), U(0xBF58476D1CE4E5B9), U(0x94D049BB133111EB)
# Taken from a number in [1, 2), this leaves one that is neither 0 nor 1.
ALMOST_ONE = 1 - 2.0**-53
# The same for a number with 32 random bits, and where those lie in a float.
HALF_WAY, HIGH_HALF = 1 - 2.0**-33, U(0xFFFFFFFF << 20)


@register_jitable(**KERNEL)
def _mixed(x: Any) -> Any:
    x = (x ^ (x >> U(30))) * FIRST_MIX
    x = (x ^ (x >> U(27))) * SECOND_MIX
    return x ^ (x >> U(31))


@register_jitable(**KERNEL)
def seed(generators: Any, lane: int, key: Any, stream: int) -> None:
    start = _mixed(_mixed(key) + GOLDEN * U(stream + 1))
    for i in range(4):
        generators[i, lane] = _mixed(start + GOLDEN * U(i + 1))


@register_jitable(**INLINED)
def _next_bits(state: Any) -> Any:
    a, b, c, d = state[0], state[1], state[2], state[3]
    bits, c, d = a + d, c ^ a, d ^ b
    state[0], state[1], state[2], state[3] = a ^ d, b ^ c, c ^ (b << U(17)), (d << U(45)) | (d >> U(19))
    return bits


@register_jitable(**INLINED)
def uniform(state: Any) -> Any:
    """From the `rows` of the generators, a number for each lane; or from one lane's column, a single number."""
    return as_float((_next_bits(state) >> U(12)) | U(ONE)) - ALMOST_ONE


@register_jitable(**INLINED)
def two_uniforms(state: Any) -> Any:
    """Both from one draw, with 32 bits each, as R's random numbers have."""
    bits = _next_bits(state)
    first, second = (bits >> U(12)) & HIGH_HALF, (bits << U(20)) & HIGH_HALF
    return as_float(first | U(ONE)) - HALF_WAY, as_float(second | U(ONE)) - HALF_WAY


@register_jitable(**INLINED)
def short_log(x: Any) -> Any:
    """The `log` of `vector_math`, for a number known to be positive, and cut to the ten digits that those bits have."""
    exponent = (as_bits(x) + (ONE - ROOT_HALF)) >> 52
    near_one = as_float(as_bits(x) - (exponent << 52) + ONE)
    s = (near_one - 1) / (near_one + 1)
    z = s * s
    series = 2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9 + z * (2 / 11)))))
    return (as_float(exponent | TWO_52) - (2.0**52 + 1023)) * LOG_TWO + s * series


@register_jitable(**INLINED)
def draw_uniforms(generators: Any, lanes: Any) -> None:
    """Fill the rows UNIFORM and SECOND."""
    for k in range(part_count(lanes)):
        parts(lanes, k)[UNIFORM], parts(lanes, k)[SECOND] = two_uniforms(parts(generators, k))
