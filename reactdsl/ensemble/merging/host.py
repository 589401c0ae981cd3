"""The host of the compiled merging of runs."""

import ctypes

import numpy as np

from reactdsl.backends.native import Code
from reactdsl.solvers.host import Array

_MERGE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * 6)
_CODE = Code("reactdsl.ensemble.merging.compiled", "merge")


def merge_runs(values: Array) -> tuple[Array, Array]:
    """The sums and squared deviations over a power of two of runs, by point and then by output and time.

    `values` is indexed by output, point, run and time, is dense in the last two, and is overwritten.
    """
    outputs, points, runs, width = values.shape
    output_stride, point_stride = (stride // values.itemsize for stride in values.strides[:2])
    merge = _MERGE(_CODE.address)
    merge(values.ctypes.data, outputs, output_stride, points, point_stride, runs, width)
    rows = values[:, :, :2].transpose(2, 1, 0, 3).reshape(min(runs, 2), points, outputs * width)
    return rows[0], rows[1] if runs > 1 else np.zeros_like(rows[0])
