"""Compiling functions that work on borrowed memory and need nothing from numba once they are machine code."""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from reactdsl.backends.lanes import lanes_type

POINTER = types.voidptr

# Reference counts and exceptions would both call into numba's own library.
_SELF_CONTAINED = {"error_model": "numpy", "_nrt": False}

_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_SELF_CONTAINED}

# For functions that only compiled code calls. Unless it is given, `forceinline` is inherited from the caller.
compiled: Callable[[Callable[..., Any]], Any] = numba.njit(forceinline=False, **_INNER)
inlined: Callable[[Callable[..., Any]], Any] = numba.njit(forceinline=True, **_INNER)


def entry_point(*argument_types: Any) -> Callable[[Callable[..., None]], Any]:
    """Compile a function with the C calling convention."""
    return numba.cfunc(types.void(*argument_types), **_SELF_CONTAINED)  # type: ignore[no-any-return]


def _array(context: Any, builder: Any, kind: Any, pointer: Any, lengths: list[Any]) -> Any:
    item_size = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [item_size]
    for length in reversed(lengths[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(pointer, array.data.type)
    populate_array(array, data=data, shape=lengths, strides=strides, itemsize=item_size, meminfo=None)
    return array._getvalue()


def _view(_typing: Any, pointer: Any, shape: Any, dtype: Any) -> Any:
    """`numba.carray`, for functions without reference counts."""
    kind = types.Array(dtype.dtype, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
        lengths = [context.cast(builder, length, its_type, types.intp) for length, its_type in given]
        return _array(context, builder, kind, arguments[0], lengths)

    return kind(pointer, shape, dtype), emit


def _emit_copy(builder: Any, target: Any, original: Any, row_type: Any, rows: int) -> None:
    target, original = (builder.bitcast(data, row_type.as_pointer()) for data in (target, original))
    for row in map(cgutils.intp_t, range(rows)):
        builder.store(
            builder.load(builder.gep(original, [row]), align=8), builder.gep(target, [row]), align=8
        )


def _in_registers(_typing: Any, matrix: Any, rows: Any, width: Any) -> Any:
    """A private copy of a matrix's first rows. Nothing points to it, so LLVM keeps it in registers."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        row_type = lanes_type(context.get_data_type(matrix.dtype), width.literal_value)
        copy = cgutils.alloca_once(builder, row_type, size=rows.literal_value)
        original = context.make_array(matrix)(context, builder, arguments[0]).data
        _emit_copy(builder, copy, original, row_type, rows.literal_value)
        lengths = [cgutils.intp_t(length.literal_value) for length in (rows, width)]
        return _array(context, builder, matrix, copy, lengths)

    return matrix(matrix, rows, width), emit


def _copy_rows(_typing: Any, target: Any, original: Any, rows: Any, width: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        row_type = lanes_type(context.get_data_type(target.dtype), width.literal_value)
        to_data, from_data = (
            context.make_array(target)(context, builder, array).data for array in arguments[:2]
        )
        _emit_copy(builder, to_data, from_data, row_type, rows.literal_value)

    return types.void(target, original, rows, width), emit


def element_of(dtype: Any) -> Any:
    """A compiled function from the address of an array of these records, and a position, to one record."""
    record = numba.from_dtype(dtype)

    def declare(_typing: Any, address: Any, position: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            start = builder.inttoptr(arguments[0], context.get_value_type(record))
            return builder.gep(start, [context.cast(builder, arguments[1], position, types.intp)])

        return record(address, position), emit

    return intrinsic(declare)


def _float_bits(_typing: Any, _value: Any) -> Any:
    return types.int64(types.float64), lambda _c, builder, _s, arguments: builder.bitcast(
        arguments[0], cgutils.intp_t
    )


def _keep_apart(_typing: Any) -> Any:
    """Keep the calling function from being inlined, so that rare work takes no registers from a loop."""

    def emit(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), emit


keep_apart: Any = intrinsic(_keep_apart)
float_bits: Any = intrinsic(_float_bits)
view: Any = intrinsic(_view)
in_registers: Any = intrinsic(prefer_literal=True)(_in_registers)
copy_rows: Any = intrinsic(prefer_literal=True)(_copy_rows)
