"""Drivers: the loops that know no model, which numba compiles once for each machine.

They work on borrowed memory and raise nothing, so their machine code loads without numba. All that leans on
numba's internals is in this file. If those change, drivers are compiled anew in each process by plain numba.
"""

import contextlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from reactdsl.backends.lanes import WORD
from reactdsl.backends.machine import machine_code

POINTER = types.voidptr

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
with contextlib.suppress(ImportError):
    from numba.core.cgutils import unpack_tuple
    from numba.core.cpu import CPUTargetOptions
    from numba.np.arrayobj import populate_array

    # Reference counts and exceptions would both call into numba's own library.
    _OPTIONS |= {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}

# For functions that only compiled code calls. Unless it is given, `forceinline` is inherited from the caller.
compiled: Callable[[Callable[..., Any]], Any] = numba.njit(forceinline=False, **_INNER)
inlined: Callable[[Callable[..., Any]], Any] = numba.njit(forceinline=True, **_INNER)

# The wrapper of a cfunc would report an exception through these, even where there is none to raise.
_REPORTERS = ("Py", "numba_gil_", "numba_unpickle", "numba_do_raise", "numba_runtime_build_excinfo_struct")


class EntryPoint:
    """A function with the C calling convention. It is compiled when it is first needed."""

    def __init__(self, function: Callable[..., None], argument_types: tuple[Any, ...]) -> None:
        self._function, self._signature = function, types.void(*argument_types)

    @cached_property
    def _compiled(self) -> Any:
        return numba.cfunc(self._signature, **_OPTIONS)(self._function)

    @property
    def address(self) -> int:
        return int(self._compiled.address)

    def machine_code(self) -> bytes | None:
        """None if it could not be loaded without numba."""
        function = self._compiled
        try:
            module = llvm.parse_assembly(function.inspect_llvm())
            missing = [item for item in module.functions if item.is_declaration]
            stubs = ir.Module()
            for item in [item for item in missing if item.name.startswith(_REPORTERS)]:
                stub = ir.Function(stubs, item.global_value_type.as_ir(stubs.context), item.name)
                ir.IRBuilder(stub.append_basic_block()).unreachable()
            needs_numba = any(
                item.name.startswith(("numba_", "NRT_")) and item.name not in stubs.globals
                for item in missing
            )
            if needs_numba or any("picklebuf" in item.name for item in module.global_variables):
                return None
            module.link_in(llvm.parse_assembly(str(stubs)))
            return machine_code(module, function.native_name)
        except (AttributeError, RuntimeError, TypeError):
            return None


def entry_point(*argument_types: Any) -> Callable[[Callable[..., None]], EntryPoint]:
    return lambda function: EntryPoint(function, argument_types)


def _declare_view(_typing: Any, pointer: Any, shape: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.dtype, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
        lengths = [context.cast(builder, length, its_type, types.intp) for length, its_type in given]
        strides = [WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(kind)(context, builder)
        data = builder.bitcast(arguments[0], array.data.type)
        populate_array(array, data=data, shape=lengths, strides=strides, itemsize=strides[-1], meminfo=None)
        return array._getvalue()

    return kind(pointer, shape, dtype), emit


def _pointer_to(element: Any) -> Any:
    def declare(_typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(address), emit

    return intrinsic(declare)


def element_of(dtype: Any) -> Any:
    """A compiled function from the address of an array of these records, and a position, to one record."""
    record = numba.from_dtype(dtype)

    def declare(_typing: Any, address: Any, position: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            start = builder.inttoptr(arguments[0], context.get_value_type(record))
            return builder.gep(start, [context.cast(builder, arguments[1], position, types.intp)])

        return record(address, position), emit

    return intrinsic(declare)


def _declare_call(_typing: Any, _address: Any, words: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        values = [builder.extract_value(arguments[1], position) for position in range(len(words))]
        kind = ir.FunctionType(ir.VoidType(), [WORD] * len(words))
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return types.void(types.int64, types.UniTuple(types.int64, len(words))), emit


def _declare_float_bits(_typing: Any, _value: Any) -> Any:
    return types.int64(types.float64), lambda _c, builder, _s, arguments: builder.bitcast(arguments[0], WORD)


def _declare_noinline(_typing: Any) -> Any:
    return types.void(), lambda _c, builder, _s, _a: builder.function.attributes.add("noinline")


# view(pointer, shape, dtype) is `numba.carray`, for functions without reference counts.
view: Any = intrinsic(_declare_view) if "_nrt" in _OPTIONS else numba.carray
# The array at an address that a record holds.
floats: Any = _pointer_to(types.float64)
integers: Any = _pointer_to(types.int64)
# call_kernel(address, (a, b, ...)) calls a `Kernel`.
call_kernel: Any = intrinsic(_declare_call)
float_bits: Any = intrinsic(_declare_float_bits)
# noinline() keeps the calling function out of line, so that rare work takes no registers from a loop.
noinline: Any = intrinsic(_declare_noinline)


@inlined
def seed_word(key: Any, run: Any) -> Any:
    """One word of a run's random state: output `run` of the SplitMix64 sequence that starts at `key`."""
    word = key + np.uint64(run + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
