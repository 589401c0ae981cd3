"""The tables, and the bins that hold each group under a ceiling."""

from typing import Any

import numpy as np

from reactdsl.backends.numba_support import compiled, element_of, float_bits, inlined, noinline
from reactdsl.solvers.rejection.layout import (
    BIN,
    BIN_OFFSET,
    BINS,
    ENTRY,
    GROUP,
    JUMP,
    LARGEST_WEIGHT,
    POSITION,
    SLOT,
    TABLES,
    WINDOW,
)
from reactdsl.solvers.rejection.window import add_below, sums_reached
from reactdsl.solvers.stepping.job import fail, floats
from reactdsl.solvers.stepping.layout import BAD_RATE

tables_of = element_of(TABLES)
group_at, entry_at, slot_at = element_of(GROUP), element_of(ENTRY), element_of(SLOT)
jump_at, bin_at = element_of(JUMP), element_of(BIN)
position_at = element_of(POSITION)


@inlined
def member_at(tables: Any, bin_number: int, position: int) -> Any:
    return position_at(tables.members, bin_number * tables.group_count + position)


@inlined
def _add_mass(tables: Any, number: int, amount: float) -> None:
    bin_at(tables.bins, number).mass += amount
    tables.total += amount
    add_below(tables.sums, amount, tables.top - number)


@compiled
def rebin(job: Any, tables: Any, index: int, weight: float) -> None:
    """Move a group to the bin for a weight."""
    group, tables.moved = group_at(tables.groups, index), 1
    if group.bin:
        old = bin_at(tables.bins, group.bin)
        old.count -= 1
        _add_mass(tables, np.int64(group.bin), -old.size)
        last = member_at(tables, np.int64(group.bin), np.int64(old.count)).value
        member_at(tables, np.int64(group.bin), np.int64(group.position)).value = last
        group_at(tables.groups, last).position = group.position
    if weight == 0.0:
        group.bin, group.ceiling, group.floor = 0, 0.0, 0.0
        return
    # A float's exponent and first bit, rounded up.
    number = max(1, ((float_bits(weight) - 1) >> 51) - 2045 + BIN_OFFSET)
    if not weight <= LARGEST_WEIGHT:
        _overflow(job, tables, group, weight)
        number = BINS - 1
    new = bin_at(tables.bins, number)
    member_at(tables, number, np.int64(new.count)).value = index
    group.bin, group.position, group.ceiling, group.floor = number, new.count, new.size, new.floor
    new.count += 1
    _add_mass(tables, number, new.size)
    tables.peak = max(tables.peak, tables.total)
    if number > tables.top:
        tables.top = number
        add_up(tables)


@compiled
def _overflow(job: Any, tables: Any, group: Any, weight: float) -> None:
    noinline()
    culprit, largest = 0, -1.0
    for position in range(np.int64(group.first_entry), np.int64(group.last_entry)):
        entry = entry_at(tables.entries, position)
        share = entry.rate * floats(job.now)[entry.partner]
        if share > largest:
            culprit, largest = entry.reaction, share
    fail(job, BAD_RATE, culprit, weight)


@inlined
def weigh(job: Any, tables: Any, index: int, weight: float) -> None:
    group = group_at(tables.groups, index)
    if not group.floor <= weight <= group.ceiling:
        rebin(job, tables, np.int64(index), weight)


@compiled
def add_up(tables: Any) -> None:
    """Sum the bins afresh. Their sizes have two bits, so sums are exact until they span more than 53."""
    noinline()
    highest, tables.moved = tables.top, 1
    while highest and not bin_at(tables.bins, highest).count:
        highest -= 1
    # A few empty bins on top spare this work when the highest group comes and goes.
    tables.top = max(WINDOW, min(tables.top, highest + 6))
    total = 0.0
    for depth in range(tables.top):
        held = bin_at(tables.bins, tables.top - depth)
        if depth < WINDOW:
            floats(tables.sums)[depth] = total
        elif held.size * tables.group_count < total * 2.0**-54:
            break
        total += held.mass
    tables.total = tables.peak = total


@inlined
def find_group(tables: Any, share: float) -> Any:
    """The group under whose ceiling a share of the total falls, or -1; and where under it."""
    depth = max(sums_reached(tables.sums, share) - 1, 0)
    number = tables.top - depth
    share -= floats(tables.sums)[depth]
    while not 0.0 <= share < bin_at(tables.bins, number).mass:
        share -= bin_at(tables.bins, number).mass
        number -= 1
        if number == 0:
            return -1, 0.0
    held = bin_at(tables.bins, number)
    position = min(int(share * held.inverse), held.count - 1)
    return np.int64(member_at(tables, number, position).value), max(share - position * held.size, 0.0)
