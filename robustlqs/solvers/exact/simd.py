"""Short vectors for kernels, and the fused multiply-add.

numba's own vectoriser spends longer on alias checks and remainders than our loops take in all.
These are LLVM's portable vector operations, which it maps to whatever the processor has.

Arithmetic, `abs`, `min` and `max` work lane by lane in strict IEEE arithmetic, and a scalar on the
right is first converted to the lanes' type. A comparison gives an integer with a bit for each lane.
Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8  # The float64 values in the widest common register.


class Vector(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(name=f"vector({element} x {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


def spread(builder: Any, value: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, count), None)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, count)(None))


def _call(builder: Any, name: str, result: Any, argument: Any) -> Any:
    shape = ir.FunctionType(result, [argument.type])
    suffix = f"v{argument.type.count}{argument.type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}")
    return builder.call(function, [argument])


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """Return `count` (a constant) entries of a contiguous array, from a flat offset."""
    kind = Vector(array.dtype, count.literal_value)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(kind)
        return builder.load(_address(context, builder, signature, arguments, vector), align=1)

    return kind(array, offset, count), build


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector into a contiguous array at a flat offset, narrowed to the array's type.

    An integer type takes values that are in its range, and cuts off their fractions.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value, kind = arguments[2], context.get_value_type(Vector(array.dtype, vector.count))
        if value.type != kind:
            floats = isinstance(array.dtype, types.Float)
            to_integer = builder.fptosi if _is_float(value) else builder.trunc
            value = (builder.fptrunc if floats else to_integer)(value, kind)
        builder.store(value, _address(context, builder, signature, arguments, kind), align=1)

    return types.none(array, offset, vector), build


@intrinsic(prefer_literal=True)
def repeat(_: Any, value: Any, count: Any) -> Any:
    """Return a vector of `count` (a constant) copies of a value."""
    kind = Vector(types.unliteral(value), count.literal_value)
    return kind(kind.element, count), lambda _, b, __, values: spread(b, values[0], kind.count)


@intrinsic
def choose(_: Any, bits: Any, vector: Any, otherwise: Any) -> Any:
    """Return the vector in the lanes whose bit is set, and a scalar in the others."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.trunc(arguments[0], ir.IntType(vector.count))
        flags = builder.bitcast(bits, ir.VectorType(ir.IntType(1), vector.count))
        return builder.select(flags, arguments[1], spread(builder, arguments[2], vector.count))

    return vector(types.int64, vector, vector.element), build


@intrinsic
def to_int32(_: Any, vector: Any) -> Any:
    """Widen unsigned integers, or truncate floats that are known to be in range."""
    kind = Vector(types.int32, vector.count)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convert = builder.fptosi if isinstance(vector.element, types.Float) else builder.zext
        return convert(arguments[0], context.get_value_type(kind))

    return kind(vector), build


@intrinsic
def to_bytes(_: Any, vector: Any) -> Any:
    """Keep the lowest eight bits of each integer."""
    kind = Vector(types.uint8, vector.count)
    return kind(vector), lambda c, builder, _, v: builder.trunc(v[0], c.get_value_type(kind))


@intrinsic
def count_below(_: Any, left: Any, right: Any) -> Any:
    """Return the number of lanes in which one unsigned integer is less than the other."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.bitcast(builder.icmp_unsigned("<", *arguments), ir.IntType(left.count))
        return builder.ctpop(builder.zext(flags, ir.IntType(64)))

    return types.int64(left, right), build


def _reduction(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value, half = arguments[0], vector.count // 2
            while half:
                shape = ir.VectorType(cgutils.int32_t, half)
                places = shape(list(range(half))), shape(list(range(half, 2 * half)))
                halves = [builder.shuffle_vector(value, value, place) for place in places]
                value, half = combine(builder, *halves), half // 2
            return builder.extract_element(value, cgutils.int32_t(0))

        return vector.element(vector), build

    return reduce


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """Return the number of set bits."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def highest_bit(_: Any, bits: Any) -> Any:
    """Return the place of the highest set bit."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sub(arguments[0].type(63), builder.ctlz(arguments[0], cgutils.true_bit))

    return types.int64(types.int64), build


def _is_float(vector: Any) -> bool:
    return not isinstance(vector.type.element, ir.IntType)


def _compare(builder: Any, relation: str, left: Any, right: Any) -> Any:
    return (builder.fcmp_ordered if _is_float(left) else builder.icmp_signed)(relation, left, right)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, "f" * _is_float(a) + name)(a, b)


def _extreme(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(_compare(builder, relation, a, b), a, b)


def _bits(relation: str) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        flags = _compare(builder, relation, left, right)
        return builder.zext(builder.bitcast(flags, ir.IntType(left.type.count)), ir.IntType(64))

    return emit


def _define(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    """Teach numba a built-in function of a vector, and perhaps of a second vector or a scalar."""

    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            if not (kinds and isinstance(kinds[0], Vector)):
                return None
            vector = kinds[0]
            return (result or vector)(*(k if k == vector else vector.element for k in kinds))

    @lower_builtin(function, Vector)
    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        lanes = [v if v.type == kind else spread(builder, v, kind.count) for v in arguments]
        return emit(builder, *lanes)


_define(operator.add, _arithmetic("add"))
_define(operator.iadd, _arithmetic("add"))
_define(operator.sub, _arithmetic("sub"))
_define(operator.mul, _arithmetic("mul"))
_define(operator.truediv, _arithmetic("div"))
_define(operator.rshift, lambda builder, a, b: builder.ashr(a, b))
_define(min, _extreme("<"))
_define(max, _extreme(">"))
_define(abs, lambda builder, vector: _call(builder, "fabs", vector.type, vector))
_define(operator.le, _bits("<="), types.int64)
_define(operator.ge, _bits(">="), types.int64)
_define(operator.eq, _bits("=="), types.int64)

total = _reduction(_arithmetic("add"))
smallest = _reduction(_extreme("<"))
largest = _reduction(_extreme(">"))
