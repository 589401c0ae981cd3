"""The caps on partners' counts, and the sums that they enter.

A cap rises as soon as the count passes it. It falls only once it has cost about as much in rejections as
moving it will, so a count that wavers, even about 0, leaves its many reactions alone.
"""

from typing import Any

from reactdsl.backends.numba_support import compiled, inlined, noinline
from reactdsl.solvers.rejection.bins import entry_at, group_at, position_at, slot_at, weigh
from reactdsl.solvers.stepping.job import floats

# An update adds this fraction of the sum, which is more than its rounding can take away.
_ROUNDING = 2.0**-50


@inlined
def set_alarm(job: Any, slot: Any) -> None:
    always = slot.watched or slot.first_general < slot.last_general
    slot.alarm = (
        -1.0 if always else min(job.max_count, slot.cap) if slot.first_use < slot.last_use else job.max_count
    )


@inlined
def cap_above(count: float) -> float:
    return count + int(count * 0.09375)


@compiled
def sum_group(tables: Any, group: Any) -> None:
    total = 0.0
    for position in range(group.first_entry, group.last_entry):
        entry = entry_at(tables.entries, position)
        total += entry.rate * max(slot_at(tables.slots, entry.partner).cap - entry.less, 0.0)
    group.total, group.slack = total * (1 + 64 * _ROUNDING), 0.0


@compiled
def move_cap(job: Any, tables: Any, slot: Any, cap: float) -> None:
    noinline()
    old, slot.cap, slot.waste = slot.cap, cap, 0
    set_alarm(job, slot)
    for use in range(slot.first_use, slot.last_use):
        entry = entry_at(tables.entries, position_at(tables.lists, use).value)
        group = group_at(tables.groups, entry.group)
        change = entry.rate * (max(cap - entry.less, 0.0) - max(old - entry.less, 0.0))
        slack = _ROUNDING * (group.total + abs(change))
        group.total += change + slack
        group.slack += slack
        if group.slack * 1024 > group.total:
            sum_group(tables, group)
        count = floats(job.now)[group.pivot]
        if count:
            weigh(job, tables, entry.group, count * group.total)


@compiled
def blame_cap(job: Any, tables: Any, group: Any, excess: float) -> None:
    """After a rejection: find the partner whose cap made the room in which it fell."""
    noinline()
    for position in range(group.first_entry, group.last_entry):
        entry = entry_at(tables.entries, position)
        slot, count = slot_at(tables.slots, entry.partner), floats(job.now)[entry.partner]
        excess -= entry.rate * (slot.cap - count)
        if excess < 0.0:
            slot.waste += 1
            if 8 * slot.waste > slot.last_use - slot.first_use and cap_above(count) < slot.cap:
                move_cap(job, tables, slot, cap_above(count))
            return
