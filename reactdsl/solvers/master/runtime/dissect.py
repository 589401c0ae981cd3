"""Nested dissection (George, 1973): an order of elimination that keeps the factors sparse.

States are points of a lattice, so a plane across the longest side of a region separates its two halves.
"""

from typing import Any

import numpy as np
from numba import types

from reactdsl.backends.numba_support import POINTER, entry_point, inlined, view
from reactdsl.solvers.master.runtime.layout import BLOCK

_LARGEST_LEAF = 8
_INDICES = types.CPointer(types.int32)
_LOW, _HIGH, _SEPARATOR = range(3)


@inlined
def _longest_side(points: Any, order: Any, first: int, last: int) -> Any:
    """The axis along which a region is longest, and its middle."""
    best, longest, middle = 0, -1.0, 0.0
    for axis in range(points.shape[1]):
        low, high = np.inf, -np.inf
        for position in range(first, last):
            low, high = min(low, points[order[position], axis]), max(high, points[order[position], axis])
        if high - low > longest:
            best, longest, middle = axis, high - low, low + (high - low) / 2
    return best, middle


@inlined
def _gather(order: Any, sides: Any, side: int, first: int, last: int) -> int:
    """Move the states of one side to the start of a region, and return where they end."""
    end = first
    for position in range(first, last):
        if sides[order[position]] == side:
            order[position], order[end] = order[end], order[position]
            end += 1
    return end


@entry_point(POINTER, POINTER, types.int64, types.int64, *[_INDICES] * 5, POINTER, POINTER)
def dissect(
    cancelled: Any,
    point_data: Any,
    size: int,
    axes: int,
    starts: Any,
    neighbours: Any,
    order: Any,
    sides: Any,
    regions: Any,
    block_data: Any,
    count: Any,
) -> None:
    """Arrange `order` as low half, high half, separator, and so on within each half.

    Blocks are listed last to first. `sides` starts as all separator, and `regions` is room for a stack.
    """
    points = view(point_data, (size, axes), np.float64)
    blocks = view(block_data, (2 * size + 1,), BLOCK)
    regions[0], regions[1], depth, made = 0, size, 2, 0
    while depth and not view(cancelled, (1,), np.int64)[0]:
        depth -= 2
        first, last = regions[depth], regions[depth + 1]
        block = blocks[made]
        made += 1
        block.first, block.last = first, last
        if last - first <= _LARGEST_LEAF:
            continue
        axis, middle = _longest_side(points, order, first, last)
        for position in range(first, last):
            sides[order[position]] = _HIGH if points[order[position], axis] > middle else _LOW
        for position in range(first, last):
            state = order[position]
            for edge in range(starts[state], starts[state + 1]):
                # A neighbour outside the region is in an earlier separator.
                if sides[state] == _LOW and sides[neighbours[edge]] == _HIGH:
                    sides[state] = _SEPARATOR
        low_end = _gather(order, sides, _LOW, first, last)
        if low_end == last:
            continue
        block.first = _gather(order, sides, _HIGH, low_end, last)
        for start, end in ((np.int64(first), np.int64(low_end)), (np.int64(low_end), block.first)):
            if end > start:
                regions[depth], regions[depth + 1] = start, end
                depth += 2
                block.children += 1
    view(count, (1,), np.int64)[0] = made


@inlined
def _extend_border(
    block: Any, mark: int, marks: Any, borders: Any, states: Any, start: int, end: int
) -> None:
    """Append those of `states[start:end]` that come after a block and are not marked as listed."""
    for at in range(start, end):
        if states[at] >= block.last and marks[states[at]] != mark:
            marks[states[at]], borders[block.border_at + block.border] = mark, states[at]
            block.border += 1


@entry_point(POINTER, POINTER, types.int64, *[_INDICES] * 5, types.int64, POINTER)
def find_borders(
    cancelled: Any,
    block_data: Any,
    count: int,
    starts: Any,
    neighbours: Any,
    marks: Any,
    pending: Any,
    borders: Any,
    room: int,
    used_data: Any,
) -> None:
    """List the later states that each block touches once its descendants are gone, until `room` is passed.

    `borders` has space for one list beyond that.
    """
    blocks, used = view(block_data, (count,), BLOCK), view(used_data, (1,), np.int64)
    depth = 0
    for index in range(count):
        if used[0] > room or view(cancelled, (1,), np.int64)[0]:
            break
        block = blocks[index]
        block.border_at, block.border = used[0], 0
        _extend_border(block, index, marks, borders, neighbours, starts[block.first], starts[block.last])
        for _ in range(block.children):
            depth -= 1
            child = blocks[pending[depth]]
            _extend_border(
                block, index, marks, borders, borders, child.border_at, child.border_at + child.border
            )
        used[0] += block.border
        pending[depth] = index
        depth += 1
