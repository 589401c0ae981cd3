"""The tables, and the bins that hold each group under a power of two."""

from typing import Any

import numpy as np

from reactdsl.codegen.rejection_layout import (
    BIN,
    BIN_OFFSET,
    BINS,
    ENTRY,
    GROUP,
    JUMP,
    POSITION,
    SLOT,
    TABLES,
)
from reactdsl.codegen.runtime.memory import compiled, element_of, float_bits, inlined
from reactdsl.codegen.runtime.stepping.job import fail, floats
from reactdsl.codegen.stepping_layout import BAD_RATE

tables_of = element_of(TABLES)
group_at, entry_at, slot_at = element_of(GROUP), element_of(ENTRY), element_of(SLOT)
jump_at, bin_at = element_of(JUMP), element_of(BIN)
position_at = element_of(POSITION)

# A group moves down only well below its bin's floor, so that a count that wavers does not move it each time.
_FLOOR = 0.42


@inlined
def member_at(tables: Any, bin_number: int, position: int) -> Any:
    return position_at(tables.members, bin_number * tables.group_count + position)


@compiled
def rebin(job: Any, tables: Any, index: int, weight: float) -> None:
    """Move a group to the bin for a weight."""
    group = group_at(tables.groups, index)
    if group.bin:
        old = bin_at(tables.bins, group.bin)
        old.count -= 1
        old.mass -= old.size
        tables.total -= old.size
        last = member_at(tables, group.bin, old.count).value
        member_at(tables, group.bin, group.position).value = last
        group_at(tables.groups, last).position = group.position
    if weight == 0.0:
        group.bin, group.ceiling, group.floor = 0, 0.0, 0.0
        return
    number = max(1, ((float_bits(weight) - 1) >> 52) - 1022 + BIN_OFFSET)
    if number >= BINS:
        _overflow(job, tables, group, weight)
        number = BINS - 1
    new = bin_at(tables.bins, number)
    member_at(tables, number, new.count).value = index
    group.bin, group.position, group.ceiling, group.floor = number, new.count, new.size, _FLOOR * new.size
    new.count += 1
    new.mass += new.size
    tables.total += new.size
    tables.peak = max(tables.peak, tables.total)
    tables.top = max(tables.top, number)


@inlined
def _overflow(job: Any, tables: Any, group: Any, weight: float) -> None:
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
    """Sum the bins afresh. Sums of powers of two are exact until they span more than 53 bits."""
    total = 0.0
    number = tables.top
    while number and bin_at(tables.bins, number).size * tables.group_count > total * 2.0**-54:
        total += bin_at(tables.bins, number).mass
        number -= 1
    tables.total = tables.peak = total
