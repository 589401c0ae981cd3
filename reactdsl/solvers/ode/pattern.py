"""The pattern of the LU factors of a sparse matrix, worked out once for all its values.

Pivots stay on the diagonal, in the order of Markowitz (1957), as in chemical kinetics (Sandu et al., 1996). A
shorter step makes the diagonal dominate, so error control also guards against a poor pivot. And without
exchanges of rows, no rounding error reaches a species that nothing produces.
"""

import heapq
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from reactdsl.solvers.host import Array

# What is left counts as dense once its emptiest row and column are filled to this fraction.
_DENSE = 0.6


@dataclass(frozen=True)
class Pattern:
    """Compressed rows of L and U together. Rows and columns are numbered in the order of elimination."""

    # Where each row of the matrix went.
    positions: Array
    row_starts: Array
    diagonals: Array
    columns: Array
    # From this row on, U has no gaps.
    dense_from: int

    @property
    def multiplications(self) -> int:
        """How many a factorisation takes."""
        rows = np.repeat(np.arange(len(self.positions)), np.diff(self.row_starts))
        return int((self.row_starts[1:] - self.diagonals)[self.columns[self.columns < rows]].sum())


def lu_pattern(matrix: Sequence[Collection[int]]) -> Pattern:
    """From the columns that each row has."""
    size = len(matrix)
    rows = [set(row) - {index} for index, row in enumerate(matrix)]
    columns: list[set[int]] = [set() for _ in rows]
    for index, row in enumerate(rows):
        for column in row:
            columns[column].add(index)
    lower: list[list[int]] = [[] for _ in rows]

    def cost(index: int) -> int:
        return len(rows[index]) * len(columns[index])

    eliminated: dict[int, None] = {}
    queue = sorted((cost(index), index) for index in range(size))
    while queue:
        price, pivot = heapq.heappop(queue)
        if pivot in eliminated or price != cost(pivot):
            continue
        if price >= (_DENSE * (size - len(eliminated) - 1)) ** 2:
            break
        eliminated[pivot] = None
        for lines, these, those in (
            (rows, columns[pivot], rows[pivot]),
            (columns, rows[pivot], columns[pivot]),
        ):
            for index in these:
                lines[index] |= those
                lines[index] -= {pivot, index}
        for index in columns[pivot]:
            lower[index].append(pivot)
        for index in rows[pivot] | columns[pivot]:
            heapq.heappush(queue, (cost(index), index))

    tail = [index for index in range(size) if index not in eliminated]
    order = [*eliminated, *tail]
    positions = np.argsort(order)
    lines_in_order = [
        np.sort(positions[[*lower[index], *([index, *rows[index]] if index in eliminated else tail)]])
        for index in order
    ]
    starts = np.cumsum([0, *map(len, lines_in_order)])
    diagonals = starts[:-1] + [np.searchsorted(line, row) for row, line in enumerate(lines_in_order)]
    return Pattern(positions, starts, diagonals, np.concatenate(lines_in_order), len(eliminated))
