"""Named tuples of arrays that kernels share by reference.

numba passes a named tuple by value, as some eight numbers for each array in it, and tests every
index for a minus sign. For a search with dozens of arrays, that makes up most of the code that has
to be compiled. A class marked `@by_reference` is passed as one pointer instead.

In a kernel its fields are read as usual. Its arrays, and their rows and slices, take whole numbers
as indices, or one slice if they have one dimension. **An index must not be negative.** Such a tuple
can be neither built in a kernel nor returned from one.
"""

import hashlib
import operator
from typing import Any, TypeVar

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Record = TypeVar("Record", bound=type)


class _Array(types.Array):
    """An array in C order whose indices are never negative."""

    def __init__(self, dtype: Any, ndim: int, readonly: bool) -> None:
        name = f"{'readonly ' * readonly}shared array({dtype}, {ndim}d)"
        super().__init__(dtype, ndim, "C", readonly, name)

    def copy(self, **changes: Any) -> Any:
        return _as_field(super().copy(**changes))


class _Reference(types.Type):
    """A pointer to a named tuple, which lasts for one call from Python."""

    def __init__(self, record: Any) -> None:
        self.record = record
        self.fields = dict(zip(record.fields, map(_as_field, record.types), strict=True))
        super().__init__(name=f"reference to {record}")

    @property
    def key(self) -> Any:
        return self.record

    @property
    def mangling_args(self) -> Any:
        # A digest keeps the names of compiled functions short, and the same in every process.
        return f"reference_{hashlib.sha256(self.name.encode()).hexdigest()[:16]}", ()


class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


register_model(_Array)(models.ArrayModel)
register_model(_Reference)(_ReferenceModel)


def by_reference(record: Record) -> Record:
    """Mark a named tuple of arrays and numbers, so that kernels take it as one pointer."""
    typeof_impl.register(record)(_type_of)
    record._kernel_type = _Reference  # type: ignore[attr-defined]
    return record


def _type_of(value: Any, _: Any) -> _Reference:
    return _Reference(types.NamedTuple([typeof(field) for field in value], type(value)))


def _as_field(kind: Any) -> Any:
    is_plain = isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned
    return _Array(kind.dtype, kind.ndim, not kind.mutable) if is_plain else kind


@unbox(_Reference)
def _unbox(kind: _Reference, value: Any, unboxer: Any) -> NativeValue:
    """Put the tuple on the stack of the wrapper that Python calls, which is never inlined into."""
    context, builder = unboxer.context, unboxer.builder
    native = unboxer.unbox(kind.record, value)
    place = cgutils.alloca_once_value(builder, native.value)

    def release() -> None:
        if context.enable_nrt:
            context.nrt.decref(builder, kind.record, builder.load(place))

    return NativeValue(builder.bitcast(place, cgutils.voidptr_t), native.is_error, release)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    record = builder.bitcast(pointer, context.get_value_type(kind.record).as_pointer())
    place = cgutils.gep_inbounds(builder, record, 0, list(kind.fields).index(name))
    value = builder.load(place)
    # The tuple never changes during a call, so LLVM may move this load past any store.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, kind.fields[name], value)


def _member(context: Any, kind: _Array, name: str) -> int:
    """Return the position of a member, such as the shape, in numba's structure for an array."""
    return int(context.data_model_manager[kind].get_field_position(name))


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, list[Any]]:
    """Return the address that some leading indices point to, and the lengths of the other axes."""
    (kind, index_kind), (array, index) = signature.args[:2], arguments[:2]
    is_tuple = isinstance(index_kind, types.BaseTuple)
    indices = cgutils.unpack_tuple(builder, index) if is_tuple else [index]
    kinds = list(index_kind) if is_tuple else [index_kind]
    offset, *later = (
        context.cast(builder, *pair, types.intp) for pair in zip(indices, kinds, strict=True)
    )
    shape = _member(context, kind, "shape")
    lengths = [builder.extract_value(array, [shape, axis]) for axis in range(1, kind.ndim)]
    for axis, length in enumerate(lengths):
        offset = builder.mul(offset, length, flags=["nsw"])
        if axis < len(later):
            offset = builder.add(offset, later[axis], flags=["nsw"])
    data = builder.extract_value(array, _member(context, kind, "data"))
    return builder.gep(data, [offset], inbounds=True), lengths[len(later) :]


@lower_builtin(operator.getitem, _Array, types.Integer)
@lower_builtin(operator.getitem, _Array, types.BaseTuple)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, lengths = _locate(context, builder, signature, arguments)
    kind, part_kind, array = signature.args[0], signature.return_type, arguments[0]
    if not lengths:
        return context.unpack_value(builder, kind.dtype, address)
    part = builder.insert_value(
        ir.Constant(context.get_value_type(part_kind), None),
        address,
        _member(context, kind, "data"),
    )
    for name in ("meminfo", "itemsize"):
        member = _member(context, kind, name)
        part = builder.insert_value(part, builder.extract_value(array, member), member)
    count, shape, strides = (
        cgutils.intp_t(1),
        *(_member(context, kind, n) for n in ("shape", "strides")),
    )
    for axis, length in enumerate(lengths):
        stride = builder.extract_value(array, [strides, kind.ndim - len(lengths) + axis])
        part = builder.insert_value(part, length, [shape, axis])
        part = builder.insert_value(part, stride, [strides, axis])
        count = builder.mul(count, length)
    part = builder.insert_value(part, count, _member(context, kind, "nitems"))
    return impl_ret_borrowed(context, builder, part_kind, part)


@lower_builtin(operator.setitem, _Array, types.Integer, types.Any)
@lower_builtin(operator.setitem, _Array, types.BaseTuple, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, lengths = _locate(context, builder, signature, arguments)
    if lengths:
        raise TypeError("The arrays of a tuple passed by reference are set an entry at a time.")
    dtype = signature.args[0].dtype
    value = context.cast(builder, arguments[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, address)
    return context.get_dummy_value()
