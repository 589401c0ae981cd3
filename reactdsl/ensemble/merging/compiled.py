"""Merging runs pairwise, in place, by the rule of `reactdsl.ensemble.summary`."""

from typing import Any

import numpy as np
from numba import float64, int64, types

from reactdsl.backends.numba_support import entry_point, inlined


@inlined
def _join(cells: Any, left: Any, right: Any, width: Any, size: int) -> None:
    """A branch has its sums in its first row and, if it has more, its squares in the second."""
    weight = 0.5 / size
    if size == 1:
        for column in range(width):
            first, second = cells[left + column], cells[right + column]
            cells[left + column], cells[right + column] = (
                first + second,
                (first - second) * (first - second) * weight,
            )
        return
    for column in range(width):
        first, second = cells[left + column], cells[right + column]
        within = cells[left + width + column] + cells[right + width + column]
        cells[left + column] = first + second
        cells[left + width + column] = (first - second) * (first - second) * weight + within


@entry_point(types.CPointer(float64), *[int64] * 6)
def merge(
    cells: Any, outputs: int, output_stride: int, points: int, point_stride: int, runs: int, width: int
) -> None:
    """For each output and point, a power of two of runs, each a row of `width` floats."""
    for output in range(outputs):
        for point in range(points):
            start = output * output_stride + point * point_stride
            # Each branch is joined as soon as it is whole, while it is still in the cache.
            for end in range(2, runs + 1, 2):
                size = 1
                while end & (2 * size - 1) == 0:
                    left, right = start + (end - 2 * size) * width, start + (end - size) * width
                    _join(cells, np.uint64(left), np.uint64(right), np.uint64(width), size)
                    size *= 2
