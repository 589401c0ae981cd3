"""Running functions on lanes from a test."""

import ctypes

import numpy as np

from reactdsl.backends.kernel import Kernel
from reactdsl.backends.lanes import DOUBLE


def call(kernel, *words):
    ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(words))(kernel.address)(*words)


def mapped(function, *columns, width=8, element=DOUBLE):
    """A function from `Lanes` to one or a list of them, applied to each row of some columns of floats."""
    kernel, size = Kernel(width, 3), len(columns[0])
    inputs, outputs, blocks = kernel.arguments
    with kernel.loop(blocks) as block:
        given = kernel.rows(inputs, element).starting_at(block * len(columns))
        results = function(*(given[row] for row in range(len(columns))))
        listed = results if isinstance(results, list) else [results]
        for row, result in enumerate(listed):
            kernel.rows(outputs, result.number.element)[block * len(listed) + row] = result.number
    count = -(-size // width)
    table = np.stack([np.resize(column, (count, width)) for column in columns], axis=1).copy()
    out = np.empty((count, len(listed), width))
    call(kernel, table.ctypes.data, out.ctypes.data, count)
    rows = out.transpose(1, 0, 2).reshape(len(listed), -1)[:, :size]
    return rows if isinstance(results, list) else rows[0]
