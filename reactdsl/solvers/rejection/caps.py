"""The caps on partners' counts, and the sums that they enter.

A cap rises as soon as the count passes it. It falls only once it has cost about as much in rejections as
moving it will, so a count that wavers, even about 0, leaves its many reactions alone.
"""

from typing import Any

import numpy as np

from reactdsl.backends.numba_support import compiled, element_of, floats, inlined, noinline
from reactdsl.solvers.rejection.bins import entry_at, group_at, position_at, weigh
from reactdsl.solvers.rejection.layout import SLOT

slot_at = element_of(SLOT)

# An update adds this fraction of the sum, which is more than its rounding can take away.
_ROUNDING = 2.0**-50


@inlined
def set_cap(run: Any, slot: Any, cap: float) -> None:
    slot.cap, slot.rejections = cap, 0
    slot.limit = min(run.max_count, cap) if slot.first_use < slot.last_use else run.max_count


@inlined
def cap_above(count: float) -> Any:
    return count + np.floor(count * 0.09375)


@compiled
def sum_group(run: Any, group: Any) -> None:
    total = 0.0
    for position in range(group.first_entry, group.last_entry):
        entry = entry_at(run.entries, position)
        total += entry.rate * max(slot_at(run.slot_table, entry.partner).cap - entry.less, 0.0)
    group.total, group.slack = total * (1 + 64 * _ROUNDING), 0.0


@compiled
def move_cap(run: Any, slot: Any, cap: float) -> None:
    noinline()
    old = slot.cap
    set_cap(run, slot, cap)
    for use in range(slot.first_use, slot.last_use):
        entry = entry_at(run.entries, position_at(run.lists, use).value)
        group = group_at(run.groups, entry.group)
        change = entry.rate * (max(cap - entry.less, 0.0) - max(old - entry.less, 0.0))
        slack = _ROUNDING * (group.total + abs(change))
        group.total += change + slack
        group.slack += slack
        if group.slack * 1024 > group.total:
            sum_group(run, group)
        count = floats(run.registers)[group.pivot]
        if count:
            weigh(run, entry.group, count * group.total)


@compiled
def count_rejection(run: Any, group: Any, excess: float) -> None:
    """Find the partner whose cap made the room in which a rejected candidate fell."""
    noinline()
    for position in range(group.first_entry, group.last_entry):
        entry = entry_at(run.entries, position)
        slot, count = slot_at(run.slot_table, entry.partner), floats(run.registers)[entry.partner]
        excess -= entry.rate * (slot.cap - count)
        if excess < 0.0:
            slot.rejections += 1
            if 8 * slot.rejections > slot.last_use - slot.first_use and cap_above(count) < slot.cap:
                move_cap(run, slot, cap_above(count))
            return
