"""The mean time that a chain spends in each state before it leaves, with every entry accurate.

Sparse LU takes the rate of leaving a metastable set as the difference of numbers near 1, and loses it once it
is below 1e-16. `runtime/eliminate.py` only adds, multiplies and divides positive numbers.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.master import limits
from reactdsl.solvers.master.compiled import Indices, call_interruptibly
from reactdsl.solvers.master.extended import Extended
from reactdsl.solvers.master.runtime.layout import BLOCK, DISCOUNT_EXPONENT, VECTOR

_CELL_BYTES = 12
_SEPARATOR = 2


class Elimination:
    """`rates[i, j]` is the rate from state i to another, j; `exits[i]` is its rate of leaving altogether.

    `points` places the states in space, in units of the longest jump. Any would give the same answer.
    Making this only plans the work, and refuses too much. The first solve does it.
    """

    def __init__(self, rates: sparse.csr_array, exits: Floats, points: Floats) -> None:
        size = len(exits)
        self._triangular: tuple[Floats, Indices] | None = None
        self._blocks: NDArray[Any]
        # scipy numbers the classes so that jumps between them lead downwards.
        classes, jumps = csgraph.connected_components(rates, connection="strong")[1], rates.tocoo()
        if np.all(classes[jumps.row] > classes[jumps.col]):
            self._plan_acyclic(rates, exits, np.argsort(-classes))
            return
        # One pattern for both directions, with the rate outwards as the real part.
        links = sparse.csr_array(rates + 1j * rates.T)
        self._dissect(links, points)
        links = links[self._order][:, self._order]
        starts, neighbours = links.indptr.astype(np.int32), links.indices.astype(np.int32)
        self._find_borders(starts, neighbours)
        stack_cells = _stack_cells(self._blocks)

        pivots, border = self._blocks["last"] - self._blocks["first"], self._blocks["border"]
        cells = pivots * (pivots + 2 * border)
        self._blocks["factor_at"] = np.cumsum(cells) - cells
        self.work = float(np.sum((1.0 * pivots + border) ** 3 - (1.0 * border) ** 3) / 3)
        memory = _CELL_BYTES * (int(cells.sum()) + stack_cells)
        if self.work > limits.MOST_ELIMINATION_WORK or memory > limits.spare_memory():
            need = f"{memory / 1e9:,.1f} GB and {self.work:.0e} operations for {size:,} of them"
            raise limits.TooLargeError(need, size)

        self._plan = starts, neighbours, links.data, exits[self._order], int(cells.sum()), stack_cells

    def solve(self, values: Extended, backward: bool = False) -> Extended:
        """The mean time in each state, from these probabilities of starting in each.

        With `backward`, the mean total reward from each state, if each gives it at these rates.
        """
        x, tree = values[self._order], (self._blocks, len(self._blocks), self._borders)
        call_interruptibly("eliminate.solve", *tree, *self._factors, x.mantissa, x.exponent, int(backward))
        return x[self._positions]

    def release(self) -> None:
        """Free the memory of the factors, until the next solve."""
        vars(self).pop("_factors", None)

    @cached_property
    def _factors(self) -> tuple[Floats, Indices]:
        if self._triangular:
            return self._triangular
        starts, neighbours, rates, exits, cells, stack_cells = self._plan
        factors = np.empty(cells), np.empty(cells, np.int32)
        given = [Extended.of(part) for part in (rates.real, rates.imag, exits)]
        call_interruptibly(
            "eliminate.factorise",
            *(self._blocks, len(self._blocks), self._borders),
            *(np.empty(len(exits), np.int32), np.empty(len(self._blocks), np.int32), starts, neighbours),
            *(array for part in given for array in (part.mantissa, part.exponent)),
            *(np.empty(stack_cells), np.empty(stack_cells, np.int32), *factors),
        )
        return factors

    def _plan_acyclic(self, rates: sparse.csr_array, exits: Floats, order: Indices) -> None:
        """If every jump leads to a later state, nothing fills in, and the jumps are the factors."""
        rates, states = sparse.csr_array(rates[order][:, order]), np.arange(len(order))
        self._order, self._positions = order, np.argsort(order)
        self._borders, self.work = rates.indices.astype(np.int32), float(rates.nnz)
        self._blocks = blocks = np.zeros(len(order), BLOCK)
        blocks["first"], blocks["last"], blocks["border"] = states, states + 1, np.diff(rates.indptr)
        blocks["border_at"] = rates.indptr[:-1]
        blocks["factor_at"] = states + 2 * blocks["border_at"]
        sources = np.repeat(states, blocks["border"])
        totals = Extended.of(rates.sum(axis=1) + exits[order]) + Extended.of(1.0, DISCOUNT_EXPONENT)
        places = (blocks["factor_at"] - blocks["border_at"])[sources] + 1 + np.arange(rates.nnz)
        factors = Extended.of(np.zeros(len(order) + 2 * rates.nnz))
        for at, part in (blocks["factor_at"], totals), (places, Extended.of(rates.data) / totals[sources]):
            factors.mantissa[at], factors.exponent[at] = part.mantissa, part.exponent
        self._triangular = factors.mantissa, factors.exponent

    def _dissect(self, links: sparse.csr_array, points: Floats) -> None:
        size = len(points)
        self._order = np.arange(size, dtype=np.int32)
        blocks, count = np.zeros(2 * size + 1, BLOCK), np.zeros(1, np.int64)
        call_interruptibly(
            "dissect.dissect",
            *(np.ascontiguousarray(points), size, points.shape[1]),
            *(links.indptr.astype(np.int32), links.indices.astype(np.int32), self._order),
            *(np.full(size, _SEPARATOR, np.int32), np.empty(2 * size + 4, np.int32), blocks, count),
        )
        self._blocks = blocks[: count[0]][::-1].copy()
        self._positions = np.empty_like(self._order)
        self._positions[self._order] = np.arange(size)

    def _find_borders(self, starts: Indices, neighbours: Indices) -> None:
        size, room = len(self._order), 16 * len(self._order)
        while 4 * room < limits.spare_memory():
            self._borders, used = np.empty(room + size, np.int32), np.zeros(1, np.int64)
            scratch = np.full(size, -1, np.int32), np.empty(len(self._blocks), np.int32)
            tree = self._blocks, len(self._blocks), starts, neighbours
            call_interruptibly("dissect.find_borders", *tree, *scratch, self._borders, room, used)
            if used[0] <= room:
                return
            room *= 4
        raise limits.TooLargeError(f"more memory than there is for {size:,} of them", size)


def _stack_cells(blocks: NDArray[Any]) -> int:
    """The most cells in use at once: a front, above the rates that earlier blocks left for later ones."""
    left = blocks["border"] * (blocks["border"] + 1)
    front = blocks["last"] - blocks["first"] + blocks["border"]
    # A block's own rates lie at its depth in the stack, and no depth holds more than its largest.
    depths = np.cumsum(1 - blocks["children"])
    largest = np.zeros(depths.max() + 1, np.int64)
    np.maximum.at(largest, depths, left)
    return int(np.max(np.cumsum(largest)[depths + blocks["children"] - 1] + front * (front + VECTOR)))
