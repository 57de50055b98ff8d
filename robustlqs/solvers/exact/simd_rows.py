"""Vectors along the rows of a matrix, for kernels that are compiled for two precisions.

A vector here is as long as the widest common register, so it has 8 lanes of float64 or 16 of
float32. The operations of `simd` apply to it. Nothing here checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from robustlqs.solvers.exact.simd import Vector, spread

_BITS = 512
MOST_LANES = _BITS // 32


def _vector_for(matrix: Any) -> Vector:
    return Vector(matrix.dtype, _BITS // matrix.dtype.bitwidth)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    start = builder.mul(arguments[1], builder.extract_value(matrix.shape, 1))
    address = builder.gep(matrix.data, [builder.add(start, arguments[2])])
    return builder.bitcast(address, context.get_value_type(_vector_for(kind)).as_pointer())


@intrinsic
def lanes(_: Any, matrix: Any) -> Any:
    """Return the number of lanes in a vector of this matrix."""
    count = _vector_for(matrix).count
    return types.intp(matrix), lambda *_: cgutils.intp_t(count)


@intrinsic
def filled(_: Any, matrix: Any, value: Any) -> Any:
    """Return a vector of the matrix's kind, with this value in every lane."""
    kind = _vector_for(matrix)
    return kind(matrix, kind.element), lambda _, b, __, values: spread(b, values[1], kind.count)


@intrinsic
def get(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Return the vector that begins at this entry of a contiguous matrix."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _vector_for(matrix)(matrix, types.intp, types.intp), build


@intrinsic
def put(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    """Write a vector into a contiguous matrix, from this entry on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=1)

    return types.none(matrix, types.intp, types.intp, _vector_for(matrix)), build


@intrinsic
def multiply_add(_: Any, vector: Any, factor: Any, addend: Any) -> Any:
    """Return ``vector * factor + addend``, rounded once if the processor can, or else twice."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        left, right, last = (
            v if v.type == kind else spread(builder, v, kind.count) for v in arguments
        )
        return builder.fadd(builder.fmul(left, right, flags=["contract"]), last, flags=["contract"])

    others = (each if each == vector else vector.element for each in (factor, addend))
    return vector(vector, *others), build


@intrinsic
def totals(_: Any, vectors: Any) -> Any:
    """Return the sums of eight vectors as one vector of float64. They are added up in pairs."""
    kind = Vector(types.float64, 8)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def add_neighbours(left: Any, right: Any, count: int) -> Any:
            places = (
                ir.VectorType(cgutils.int32_t, count)([*range(k, 2 * count, 2)]) for k in (0, 1)
            )
            return builder.fadd(*(builder.shuffle_vector(left, right, each) for each in places))

        parts, count = cgutils.unpack_tuple(builder, arguments[0]), vectors.dtype.count
        while len(parts) > 1:
            parts = [add_neighbours(parts[k], parts[k + 1], count) for k in range(0, len(parts), 2)]
        if count == kind.count:
            return parts[0]
        sums = add_neighbours(parts[0], parts[0], kind.count)
        return builder.fpext(sums, context.get_value_type(kind))

    return kind(vectors), build
