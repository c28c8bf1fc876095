"""How the kernels are called: Numba's types for the tuples of `layout`, and a call to a method by its address."""

from typing import Any

from llvmlite import ir
from numba import b1, f8, intp, types, uint64
from numba.extending import intrinsic

from pipeline.solver.kernels.stochastic.layout import Batch, Block, Tables, Timetable

ROW, TABLE, CUBE, INDICES, FLAGS = f8[::1], f8[:, ::1], f8[:, :, ::1], intp[::1], b1[::1]

_CHANNELS = INDICES, FLAGS, INDICES, FLAGS, INDICES, INDICES, ROW
_TABLES = intp, intp, intp, intp, intp, intp, intp, FLAGS, *_CHANNELS, intp, TABLE, INDICES, INDICES
# The first four arguments of every kernel.
COMMON = (
    types.NamedTuple(_TABLES, Tables),
    types.NamedTuple((ROW, INDICES, INDICES, ROW, INDICES, INDICES, ROW), Timetable),
    types.NamedTuple((TABLE, TABLE, TABLE, CUBE, TABLE, intp[:, ::1], b1, f8), Batch),
    types.NamedTuple((TABLE, TABLE, TABLE, intp[:, ::1], uint64[:, ::1], TABLE, TABLE, CUBE, ROW, ROW, ROW), Block),
)
# A method takes those, and the first and last stop through which it advances a block.
METHOD = types.void(*COMMON, intp, intp)


def _advance(
    typing_context: Any, method: Any, tables: Any, timetable: Any, batch: Any, block: Any, first: Any, last: Any
) -> Any:
    """By address, so that each method is compiled once, and each of its callers once."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in args[1:]])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.none(intp, *METHOD.args), generate


advance: Any = intrinsic(_advance)
