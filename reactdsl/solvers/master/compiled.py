"""Calling the compiled loops."""

import ctypes
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reactdsl.backends.native import Code
from reactdsl.threads import interruptible_call

Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def call(name: str, *arguments: NDArray[Any] | int) -> None:
    """Run `module.function` of the runtime on contiguous arrays and whole numbers. It must return soon."""
    assert all(argument.flags.c_contiguous for argument in arguments if isinstance(argument, np.ndarray))
    _function(name)(
        *(
            ctypes.c_void_p(argument.ctypes.data)
            if isinstance(argument, np.ndarray)
            else ctypes.c_int64(argument)
            for argument in arguments
        )
    )


def call_interruptibly(name: str, *arguments: NDArray[Any] | int) -> None:
    """Like `call`, for a long loop. Its first argument is a flag that is raised, on Ctrl-C, to end it."""
    _function(name)
    cancelled = np.zeros(1, np.int64)
    # The thread holds the arrays, so they outlive a caller that has left.
    try:
        interruptible_call(lambda: call(name, cancelled, *arguments))
    finally:
        cancelled[0] = 1


@cache
def _function(name: str) -> Any:
    module, function = name.split(".")
    return ctypes.CFUNCTYPE(None)(Code(f"reactdsl.solvers.master.runtime.{module}", function).address)
