"""Deciding the conditions that an update has left pending."""

from typing import Any

import numpy as np

from reactdsl.backends.numba_support import compiled, floats, integers, noinline
from reactdsl.solvers.events.firing import observe
from reactdsl.solvers.rejection.updates import condition_at, evaluate, force_clock, narrow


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
