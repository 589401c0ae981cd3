"""What becomes of the dependency graph's results: the weights of general reactions, and conditions."""

from typing import Any

import numpy as np

from reactdsl.backends.numba_support import compiled, floats, inlined, integers, noinline
from reactdsl.solvers.endings import BAD_RATE, RUNNING
from reactdsl.solvers.events.firing import fail, observe
from reactdsl.solvers.lanes.layout import LOOKS_FOR_NEGATIVES
from reactdsl.solvers.rejection.bins import entry_at, group_at, weigh
from reactdsl.solvers.rejection.layout import LARGEST_WEIGHT
from reactdsl.solvers.rejection.updates import condition_at, evaluate, force_clock, narrow, result_at


@inlined
def _propensity(run: Any, index: int) -> Any:
    value = evaluate(run, result_at(run.results, index))
    if 0.0 <= value <= LARGEST_WEIGHT:
        return value
    group = group_at(run.groups, run.first_general + index)
    fail(run, BAD_RATE, entry_at(run.entries, group.first_entry).reaction, value)
    return 0.0


@compiled
def _doubtful_weight(run: Any, index: int) -> Any:
    """The weight of a reaction whose bounds do not show that its propensity is finite and not negative."""
    noinline()
    values, rate = floats(run.registers), result_at(run.results, index)
    while True:
        high = values[rate.high]
        is_bounded = high <= LARGEST_WEIGHT
        if is_bounded and values[rate.low] >= 0:
            return high
        if not narrow(run, rate, run.until / LOOKS_FOR_NEGATIVES if is_bounded else 0.0, np.bool_(True)):
            break
    value = _propensity(run, index)
    if is_bounded:
        return max(high, 0.0)
    force_clock(run, rate)
    return value


@compiled
def weigh_pending(run: Any) -> None:
    noinline()
    values = floats(run.registers)
    while run.pending_rate_count and run.code == RUNNING:
        run.pending_rate_count -= 1
        index = integers(run.pending_rates)[run.pending_rate_count]
        rate = result_at(run.results, index)
        weight, rate.is_pending = values[rate.high], 0
        if not (values[rate.low] >= 0 and weight <= LARGEST_WEIGHT):
            weight = _doubtful_weight(run, index)
        weigh(run, run.first_general + index, weight)


@compiled
def _accepts_exactly(run: Any, index: int, point: float) -> Any:
    noinline()
    value = _propensity(run, index)
    narrow(run, result_at(run.results, index), 0.0, np.bool_(False))
    weigh_pending(run)
    return point < value


@inlined
def accepts(run: Any, index: int, point: float) -> Any:
    """Whether a point is below a general reaction's propensity (Thanh, Priami and Zunino, 2014)."""
    values, rate = floats(run.registers), result_at(run.results, index)
    if point < values[rate.low]:
        return True
    return not point >= values[rate.high] and _accepts_exactly(run, index, point)


@compiled
def observe_pending(run: Any, queued: int) -> int:
    noinline()
    values, pending, narrowed = floats(run.registers), integers(run.pending_conditions), True
    while narrowed:
        narrowed = False
        for position in range(run.pending_condition_count):
            condition = condition_at(run, pending[position])
            if values[condition.low] != values[condition.high]:
                narrowed |= narrow(run, condition, 0.0, np.bool_(True))
    # An insertion sort, since each update lists its conditions in order.
    for position in range(1, run.pending_condition_count):
        index, place = pending[position], position
        while place and pending[place - 1] > index:
            pending[place] = pending[place - 1]
            place -= 1
        pending[place] = index
    for position in range(run.pending_condition_count):
        condition = condition_at(run, pending[position])
        holds, condition.is_pending = values[condition.low], 0
        if holds != values[condition.high]:
            holds = evaluate(run, condition)
            force_clock(run, condition)
        queued = observe(run, pending[position], holds != 0.0, queued)
    run.pending_condition_count = 0
    return queued
