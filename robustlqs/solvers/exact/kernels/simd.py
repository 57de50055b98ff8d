"""Short vectors for kernels, and the fused multiply-add.

numba's own vectoriser spends longer on alias checks and remainders than our loops take in all.
These are LLVM's portable vector operations, which it maps to whatever the processor has.
Nothing here checks bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


class _Vector(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(name=f"vector({element} x {count})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """Return `count` (a constant) entries of a contiguous array, from a flat offset."""
    kind = _Vector(array.dtype, count.literal_value)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(kind)
        return builder.load(_address(context, builder, signature, arguments, vector), align=1)

    return kind(array, offset, count), build


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector into a contiguous array of the same type, at a flat offset."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, arguments[2].type)
        builder.store(arguments[2], address, align=1)

    return types.none(array, offset, vector), build


@intrinsic(prefer_literal=True)
def repeat(_: Any, value: Any, count: Any) -> Any:
    """Return a vector of `count` (a constant) copies of a value."""
    kind = _Vector(types.unliteral(value), count.literal_value)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(kind), None)
        first = builder.insert_element(empty, arguments[0], cgutils.int32_t(0))
        zeros = ir.Constant(ir.VectorType(cgutils.int32_t, kind.count), None)
        return builder.shuffle_vector(first, empty, zeros)

    return kind(kind.element, count), build


@intrinsic
def to_int32(_: Any, vector: Any) -> Any:
    """Widen unsigned integers, or truncate floats that are known to be in range."""
    kind = _Vector(types.int32, vector.count)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convert = builder.fptosi if isinstance(vector.element, types.Float) else builder.zext
        return convert(arguments[0], context.get_value_type(kind))

    return kind(vector), build


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """Return the largest entry of a vector of int32."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(cgutils.int32_t, [arguments[0].type])
        name = f"llvm.vector.reduce.smax.v{vector.count}i32"
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)

    return types.int32(vector), build


@intrinsic
def places_of(_: Any, vector: Any, value: Any) -> Any:
    """Return a bit for each entry of an integer vector, set where it equals the other's."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed("==", *arguments), ir.IntType(vector.count))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(vector, value), build


@intrinsic
def fused_multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return ``left * right + addend``, rounded once."""
    return left(left, right, addend), lambda context, builder, _, values: builder.fma(*values)


def _elementwise(on_floats: Callable[..., Any], on_integers: Callable[..., Any] | None) -> Any:
    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        emit = on_floats if isinstance(left.element, types.Float) else on_integers
        if left != right or emit is None:
            return None
        return left(left, right), lambda context, builder, _, values: emit(builder, *values)

    return operation


def _choose(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


add = _elementwise(ir.IRBuilder.fadd, ir.IRBuilder.add)
multiply = _elementwise(ir.IRBuilder.fmul, ir.IRBuilder.mul)
minimum = _elementwise(_choose("<"), None)
maximum = _elementwise(_choose(">"), None)
