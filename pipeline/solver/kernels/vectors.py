"""A Numba type that holds a number for each lane, so that arithmetic on it always uses vector instructions.

Left to itself, the compiler gives up on a loop with many branches, or stores its results under a mask, which some
processors do very slowly. The functions here also take plain numbers, so one formula serves a lane and a block.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

from pipeline.solver.kernels.block import LANES

# A long formula on whole rows needs more registers than there are, so it is worked out on parts of this width.
PART = 8

_ELEMENTS = {types.float64: ir.DoubleType(), types.uint64: ir.IntType(64), types.boolean: ir.IntType(1)}


class Vector(types.Type):
    def __init__(self, element: Any, width: int) -> None:
        self.element, self.width = element, width
        super().__init__(f"Vector({element}, {width})")

    @property
    def in_llvm(self) -> Any:
        return ir.VectorType(_ELEMENTS[self.element], self.width)


class Rows(types.Type):
    """An array's numbers, in rows of LANES. A row, or its part, is read or written as a `Vector`, unchecked."""

    def __init__(self, vector: Vector) -> None:
        self.vector = vector
        super().__init__(f"Rows({vector})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.in_llvm)


@register_model(Rows)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Rows) -> None:
        super().__init__(manager, kind, kind.vector.in_llvm.as_pointer())


def _converted(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """A plain number goes into every lane of a `wanted` vector."""
    if isinstance(kind, Vector):
        return value
    if not isinstance(wanted, Vector):
        return context.cast(builder, value, kind, wanted)
    empty, index = ir.Constant(wanted.in_llvm, None), ir.IntType(32)
    first = builder.insert_element(empty, context.cast(builder, value, kind, wanted.element), index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, wanted.width), None))


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _define(functions: list[Any], generate: Callable[[Any, Any, Any], Any], *, compares: bool = False) -> None:
    """An operator with a vector on either side."""

    def typer(a: Any, b: Any) -> Any:
        kind = _vector_among(a, b)
        return Vector(types.boolean, kind.width) if compares and kind else kind

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _vector_among(*signature.args)
        a, b = (_converted(context, builder, x, own, kind) for x, own in zip(args, signature.args, strict=True))
        return generate(builder, a, b)

    for function in functions:
        type_callable(function)(lambda context: typer)
        for kinds in (Vector, Vector), (Vector, types.Number), (types.Number, Vector), (Vector, types.Boolean):
            lower_builtin(function, *kinds)(lower)


def _arithmetic(on_floats: str, on_bits: str = "") -> Callable[[Any, Any, Any], Any]:
    def generate(builder: Any, a: Any, b: Any) -> Any:
        if isinstance(a.type.element, ir.DoubleType):
            return getattr(builder, on_floats)(a, b, flags=["contract"])
        return getattr(builder, on_bits)(a, b)

    return generate


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


_define([operator.add, operator.iadd], _arithmetic("fadd", "add"))
_define([operator.sub, operator.isub], _arithmetic("fsub", "sub"))
_define([operator.mul, operator.imul], _arithmetic("fmul"))
_define([operator.truediv], _arithmetic("fdiv"))
_define([operator.and_], _arithmetic("", "and_"))
_define([operator.or_, operator.ior], _arithmetic("", "or_"))
_define([operator.xor], _arithmetic("", "xor"))
_define([operator.lshift], _arithmetic("", "shl"))
_define([operator.rshift], _arithmetic("", "lshr"))
for _sign, _function in {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}.items():
    _define([_function], _comparison(_sign), compares=True)


@type_callable(operator.getitem)
def _type_reading(context: Any) -> Any:
    return lambda table, row: table.vector if isinstance(table, Rows) else None


def _address(builder: Any, signature: Any, args: Any) -> Any:
    table, row = args[:2]
    return builder.gep(table, [builder.mul(row, row.type(LANES // signature.args[0].vector.width))])


@lower_builtin(operator.getitem, Rows, types.Integer)
def _read(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(builder, signature, args), align=8)


@type_callable(operator.setitem)
def _type_writing(context: Any) -> Any:
    return lambda table, row, value: types.none if isinstance(table, Rows) else None


@lower_builtin(operator.setitem, Rows, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = _converted(context, builder, args[2], signature.args[2], signature.args[0].vector)
    builder.store(value, _address(builder, signature, args), align=8)
    return context.get_dummy_value()


def _view(array: Any, width: int, *part: Any) -> Any:
    vector = Vector(array.dtype, width)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = builder.bitcast(context.make_array(array)(context, builder, args[0]).data, vector.in_llvm.as_pointer())
        return builder.gep(data, args[1:]) if part else data

    return Rows(vector)(array, *part), generate


def _where(typing_context: Any, condition: Any, yes: Any, no: Any) -> Any:
    numbers = Vector(types.float64, condition.width) if isinstance(condition, Vector) else types.float64
    kind = _vector_among(yes, no) or numbers

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choices = (_converted(context, builder, x, own, kind) for x, own in zip(args[1:], (yes, no), strict=True))
        return builder.select(args[0], *choices)

    return kind(condition, yes, no), generate


def _reinterpreted(element: Any, plain: Any) -> Any:
    def define(typing_context: Any, x: Any) -> Any:
        kind = Vector(element, x.width) if isinstance(x, Vector) else plain
        return kind(x), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(kind))

    return intrinsic(define)


def _from_llvm(label: str) -> Any:
    def define(typing_context: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            full_name = f"llvm.{label}.{f'v{x.width}' if isinstance(x, Vector) else ''}f64"
            kind = ir.FunctionType(args[0].type, [args[0].type])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), args)

        return x(x), generate

    return intrinsic(define)


def _lanes_with(typing_context: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(condition.width)), ir.IntType(64))

    return types.int64(condition), generate


def _first_lane(typing_context: Any, lanes: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.cttz(args[0], ir.IntType(1)(1))


# An array's whole rows; and one PART of each.
rows: Any = intrinsic(lambda typing_context, array: _view(array, LANES))
parts: Any = intrinsic(lambda typing_context, array, part: _view(array, PART, types.intp))
where: Any = intrinsic(_where)
# A whole number with a bit for each lane in which the condition holds; and the lowest lane of such a number.
lanes_with: Any = intrinsic(_lanes_with)
first_lane: Any = intrinsic(_first_lane)
as_bits, as_float = _reinterpreted(types.uint64, types.int64), _reinterpreted(types.float64, types.float64)
floor, sqrt, magnitude = _from_llvm("floor"), _from_llvm("sqrt"), _from_llvm("fabs")


@register_jitable(forceinline=True)
def set_where(table: Any, row: int, condition: Any, value: Any) -> None:
    # Adding 0 hides that the other lanes are unchanged, or the compiler would store under a mask.
    table[row] = where(condition, value, table[row] + 0.0)


@register_jitable(forceinline=True)
def part_count(array: Any) -> Any:
    # From the array's shape, since a constant would let the compiler join the parts up again.
    return array.shape[-1] // PART
