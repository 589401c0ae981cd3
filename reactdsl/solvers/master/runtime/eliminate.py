"""Elimination without subtraction (Grassmann, Taksar and Heyman, 1985), front by front.

Removing a state sends the jumps into it on to where it leads. Its pivot is the sum of the rates that leave
it, never a diagonal entry less something, so every number keeps its relative accuracy. A front is a dense
matrix of rates among a block and its border, with one more column for the rate of leaving altogether.
"""

from typing import Any

import numpy as np
from numba import types

from reactdsl.backends.numba_support import POINTER, entry_point, inlined, view
from reactdsl.solvers.master.runtime.layout import BLOCK, DISCOUNT_EXPONENT, VECTOR, ZERO_EXPONENT

_REALS, _INDICES = types.CPointer(types.float64), types.CPointer(types.int32)
# Rows are updated by this many pivots at a time, while they are in the cache.
_PANEL = 16
_BIAS, _FRACTION_BITS = 1023, 52


@inlined
def _half_to(power: Any) -> Any:
    """2**-power, from its bits so that loops over it become vector code. Past a float's range it is 0."""
    return np.int64(np.int64(max(np.int32(_BIAS - power), np.int32(0))) << _FRACTION_BITS).view(np.float64)


@inlined
def _sum(a: Any, a_exponent: Any, b: Any, b_exponent: Any) -> Any:
    top = max(np.int32(a_exponent), np.int32(b_exponent))
    return a * _half_to(top - a_exponent) + b * _half_to(top - b_exponent), top


@inlined
def _normal(value: Any, exponent: Any) -> Any:
    """The same number with a mantissa from 1 to 2."""
    if value == 0 or exponent <= ZERO_EXPONENT:
        return 0.0, np.int32(ZERO_EXPONENT)
    shift = (np.float64(value).view(np.int64) >> _FRACTION_BITS) - _BIAS
    return value * _half_to(shift), np.int32(exponent + shift)


@inlined
def _add(values: Any, exponents: Any, at: Any, value: Any, exponent: Any) -> None:
    values[at], exponents[at] = _sum(values[at], exponents[at], value, exponent)


@inlined
def _reroute(cells: Any, powers: Any, row: int, pivot_row: int, pivot: int, width: int) -> None:
    """Send a row's rate into the pivot on to where the pivot leads."""
    rate, power = _normal(cells[row + pivot], powers[row + pivot])
    cells[row + pivot], powers[row + pivot] = rate, power
    if rate != 0:
        # Whole vectors only: the last runs on into the row's padding.
        for column in range(pivot + 1, pivot + 1 + ((width - pivot - 1) & -VECTOR)):
            at = pivot_row + column
            _add(cells, powers, row + column, rate * cells[at], np.int32(power + powers[at]))


@inlined
def _to_probabilities(cells: Any, powers: Any, row: int, pivot: int, width: int) -> None:
    """Divide a pivot's rates by their sum, which takes the place of the diagonal."""
    _add(cells, powers, row + width - 1, 1.0, DISCOUNT_EXPONENT)
    total, power = 0.0, np.int32(ZERO_EXPONENT)
    for at in range(row + pivot + 1, row + width):
        total, power = _sum(total, power, cells[at], powers[at])
    total, power = _normal(total, power)
    cells[row + pivot], powers[row + pivot] = total, power
    for at in range(row + pivot + 1, row + width):
        cells[at], powers[at] = _normal(cells[at] / total, powers[at] - power)


@inlined
def _take_in(
    cells: Any, powers: Any, front: int, size: int, child: Any, left_at: int, borders: Any, places: Any
) -> None:
    """Add to a front the rates that a child left among its border."""
    for i in range(child.border):
        row = front + places[borders[child.border_at + i]] * (size + VECTOR)
        at = left_at + i * (child.border + 1)
        for j in range(child.border):
            _add(cells, powers, row + places[borders[child.border_at + j]], cells[at + j], powers[at + j])
        _add(cells, powers, row + size, cells[at + child.border], powers[at + child.border])


@inlined
def _eliminate(cells: Any, powers: Any, front: int, size: int, pivots: int, cancelled: Any) -> None:
    width, panel = size + VECTOR, 0
    while panel < pivots and not cancelled[0]:
        panel_end = min(pivots, panel + _PANEL)
        for place in range(panel, size):
            for pivot in range(panel, min(place, panel_end)):
                _reroute(cells, powers, front + place * width, front + pivot * width, pivot, width)
            if place < panel_end:
                _to_probabilities(cells, powers, front + place * width, place, size + 1)
        panel = panel_end


@inlined
def _member(block: Any, borders: Any, place: int) -> Any:
    """The state at a place in a block's front."""
    beyond = place - (block.last - block.first)
    return block.first + place if beyond < 0 else borders[block.border_at + beyond]


@entry_point(POINTER, POINTER, types.int64, *[_INDICES] * 5, *[_REALS, _INDICES] * 5)
def factorise(
    cancelled_data: Any,
    block_data: Any,
    count: int,
    borders: Any,
    places: Any,
    pending: Any,
    starts: Any,
    neighbours: Any,
    outward: Any,
    outward_powers: Any,
    inward: Any,
    inward_powers: Any,
    exits: Any,
    exit_powers: Any,
    cells: Any,
    powers: Any,
    factors: Any,
    factor_powers: Any,
) -> None:
    """For each pivot, store its total rate, its jump probabilities to later places, and their rates."""
    blocks, cancelled = view(block_data, (count,), BLOCK), view(cancelled_data, (1,), np.int64)
    top = depth = 0
    for index in range(count):
        if cancelled[0]:
            break
        block = blocks[index]
        pivots = block.last - block.first
        size = pivots + block.border
        width, front = size + VECTOR, top
        for at in range(front, front + size * width):
            cells[at], powers[at] = 0.0, ZERO_EXPONENT
        for place in range(size):
            places[_member(block, borders, place)] = place

        for pivot in range(pivots):
            state, row = block.first + pivot, front + pivot * width
            _add(cells, powers, row + size, exits[state], exit_powers[state])
            for edge in range(starts[state], starts[state + 1]):
                if neighbours[edge] > state:
                    other = places[neighbours[edge]]
                    _add(cells, powers, row + other, outward[edge], outward_powers[edge])
                    _add(cells, powers, front + other * width + pivot, inward[edge], inward_powers[edge])
        for _ in range(block.children):
            depth -= 1
            child = blocks[pending[depth]]
            top -= child.border * (child.border + 1)
            _take_in(cells, powers, front, size, child, top, borders, places)
        _eliminate(cells, powers, front, size, pivots, cancelled)

        kept = block.factor_at
        for pivot in range(pivots):
            diagonal, later = front + pivot * (width + 1), size - pivot - 1
            for step in range(later + 1):
                factors[kept + step], factor_powers[kept + step] = (
                    cells[diagonal + step],
                    powers[diagonal + step],
                )
            for step in range(1, later + 1):
                at = diagonal + step * width
                factors[kept + later + step], factor_powers[kept + later + step] = cells[at], powers[at]
            kept += 2 * later + 1
        for place in range(pivots, size):
            for at in range(front + place * width + pivots, front + place * width + size + 1):
                cells[top], powers[top] = cells[at], powers[at]
                top += 1
        pending[depth] = index
        depth += 1


@entry_point(POINTER, POINTER, types.int64, _INDICES, *[_REALS, _INDICES] * 2, types.int64)
def solve(
    cancelled_data: Any,
    block_data: Any,
    count: int,
    borders: Any,
    factors: Any,
    factor_powers: Any,
    values: Any,
    powers: Any,
    backward: int,
) -> None:
    """Replace `values` by x, where x(-Q) = values, or (-Q)x = values if `backward` is 1."""
    blocks, cancelled = view(block_data, (count,), BLOCK), view(cancelled_data, (1,), np.int64)
    for index in range(count):
        block = blocks[index]
        pivots, kept = block.last - block.first, block.factor_at
        for pivot in range(pivots):
            state, later = block.first + pivot, pivots + block.border - pivot - 1
            if backward:
                values[state], powers[state] = _normal(
                    values[state] / factors[kept], powers[state] - factor_powers[kept]
                )
            value, power = _normal(values[state], powers[state])
            if value != 0:
                for step in range(1, later + 1):
                    other, at = _member(block, borders, pivot + step), kept + backward * later + step
                    _add(values, powers, other, value * factors[at], power + factor_powers[at])
            kept += 2 * later + 1
    for index in range(count - 1, -1, -1):
        if cancelled[0]:
            break
        block = blocks[index]
        pivots = block.last - block.first
        for pivot in range(pivots - 1, -1, -1):
            size = pivots + block.border
            state, later = block.first + pivot, size - pivot - 1
            kept = block.factor_at + pivot * (2 * size - pivot)
            value, power = values[state], powers[state]
            for step in range(1, later + 1):
                other, at = _member(block, borders, pivot + step), kept + (1 - backward) * later + step
                if factors[at] != 0 and values[other] != 0:
                    value, power = _sum(
                        value, power, values[other] * factors[at], powers[other] + factor_powers[at]
                    )
            if not backward:
                value, power = value / factors[kept], power - factor_powers[kept]
            values[state], powers[state] = _normal(value, power)
