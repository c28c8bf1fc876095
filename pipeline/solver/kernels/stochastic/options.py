"""How the stochastic kernels are compiled."""

from typing import Any

from pipeline.solver.kernels.block import OPTIONS

# They allocate nothing, so Numba need not count references, which would cost more than an event does.
KERNEL: dict[str, Any] = {**OPTIONS, "_nrt": False}
# A call passes every field of its tuples, and every vector through memory.
INLINED: dict[str, Any] = {**KERNEL, "forceinline": True}
