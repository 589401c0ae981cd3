"""The general reactions: a tree of sums of their weights (Blue, Beichl and Sullivan, 1995), and rejection.

Node 1 is the root, and the children of node k start at BRANCHES times k. A leaf holds the propensity or an
upper bound of it; or NaN, if the propensity might be negative. The root is the weight of the last group.
"""

from typing import Any

import numpy as np

from reactdsl.backends.numba_support import compiled, floats, inlined, noinline
from reactdsl.solvers.endings import BAD_RATE, RUNNING
from reactdsl.solvers.events.firing import fail
from reactdsl.solvers.lanes.layout import LOOKS_FOR_NEGATIVES
from reactdsl.solvers.rejection.bins import entry_at, group_at, weigh
from reactdsl.solvers.rejection.layout import BRANCHES, LARGEST_WEIGHT
from reactdsl.solvers.rejection.updates import evaluate, force_clock, narrow, result_at, sum_children
from reactdsl.solvers.rejection.vectors import choose_child


@inlined
def _entry_of(run: Any, index: int) -> Any:
    return np.int64(group_at(run.groups, run.general_group).first_entry) + index


@inlined
def _propensity(run: Any, index: int, largest: float) -> Any:
    value = evaluate(run, result_at(run.results, index))
    if 0.0 <= value <= largest:
        return value
    fail(run, BAD_RATE, entry_at(run.entries, _entry_of(run, index)).reaction, value)
    return 0.0


@inlined
def _doubtful_weight(run: Any, index: int) -> Any:
    """The weight of a reaction whose bounds do not show that its propensity is possible."""
    values, rate = floats(run.registers), result_at(run.results, index)
    # From a root that is too large, the largest children lead to a leaf above this.
    largest = LARGEST_WEIGHT / (run.first_leaf + 1)
    while True:
        high = values[rate.high]
        is_bounded = high <= largest
        if is_bounded and values[rate.low] >= 0:
            return high
        if not narrow(run, rate, run.until / LOOKS_FOR_NEGATIVES if is_bounded else 0.0, np.bool_(True)):
            break
    value = _propensity(run, index, largest)
    if is_bounded:
        return max(high, 0.0)
    force_clock(run, rate)
    return value


@compiled
def _resolve_doubts(run: Any) -> None:
    noinline()
    tree = floats(run.tree)
    while not tree[1] <= LARGEST_WEIGHT and run.code == RUNNING:
        node = 1
        while node < run.first_leaf:
            node *= BRANCHES
            for child in range(node + 1, node + BRANCHES):
                node = node if np.isnan(tree[node]) or tree[child] <= tree[node] else child
        tree[node] = _doubtful_weight(run, node - run.first_leaf)
        while node > 1:
            node //= BRANCHES
            sum_children(tree, node)


@inlined
def weigh_general(run: Any) -> None:
    if not floats(run.tree)[1] <= LARGEST_WEIGHT:
        _resolve_doubts(run)
    if run.code == RUNNING:
        weigh(run, run.general_group, floats(run.tree)[1])


@compiled
def _accepts_exactly(run: Any, index: int, point: float) -> Any:
    noinline()
    value = _propensity(run, index, LARGEST_WEIGHT)
    narrow(run, result_at(run.results, index), 0.0, np.bool_(False))
    weigh_general(run)
    return point < value and run.code == RUNNING


@inlined
def choose_general(run: Any, point: float) -> Any:
    """The entry within whose propensity a point falls, or -1. Its lower bound spares most evaluations."""
    tree, node = floats(run.tree), 1
    if point >= tree[1]:
        return -1
    while node < run.first_leaf:
        child, point = choose_child(run.tree, BRANCHES * node, point)
        node = BRANCHES * node + child
    # Rounding may leave a point beyond its leaf.
    index = node - run.first_leaf
    if point >= tree[node]:
        return -1
    is_sure = point < floats(run.registers)[result_at(run.results, index).low]
    return _entry_of(run, index) if is_sure or _accepts_exactly(run, index, point) else -1
