"""The bins, which hold each group under a ceiling (Slepoy, Thompson and Plimpton, 2008)."""

from typing import Any

import numpy as np

from reactdsl.backends.numba_support import compiled, element_of, float_bits, floats, inlined, noinline
from reactdsl.solvers.endings import BAD_RATE
from reactdsl.solvers.events.firing import fail
from reactdsl.solvers.rejection.layout import (
    BIN,
    BIN_OFFSET,
    BINS,
    ENTRY,
    GROUP,
    LARGEST_WEIGHT,
    POSITION,
    TOP_BINS,
)
from reactdsl.solvers.rejection.vectors import add_below, sums_reached

group_at, entry_at, position_at = element_of(GROUP), element_of(ENTRY), element_of(POSITION)
bin_at = element_of(BIN)


@inlined
def member_at(run: Any, bin_number: int, position: int) -> Any:
    return position_at(run.members, bin_number * run.group_count + position)


@inlined
def _add_mass(run: Any, number: int, amount: float) -> None:
    bin_at(run.bins, number).mass += amount
    run.total += amount
    add_below(run.sums, amount, run.top - number)


@compiled
def rebin(run: Any, index: int, weight: float) -> None:
    """Move a group to the bin for a weight."""
    group, run.has_moved = group_at(run.groups, index), 1
    if group.bin:
        old = bin_at(run.bins, group.bin)
        old.count -= 1
        _add_mass(run, np.int64(group.bin), -old.size)
        last = member_at(run, np.int64(group.bin), np.int64(old.count)).value
        member_at(run, np.int64(group.bin), np.int64(group.position)).value = last
        group_at(run.groups, last).position = group.position
    if weight == 0.0:
        group.bin, group.ceiling, group.floor = 0, 0.0, 0.0
        return
    # A float's exponent and first bit, rounded up.
    number = max(1, ((float_bits(weight) - 1) >> 51) - 2045 + BIN_OFFSET)
    if not weight <= LARGEST_WEIGHT:
        _overflow(run, group, weight)
        number = BINS - 1
    new = bin_at(run.bins, number)
    member_at(run, number, np.int64(new.count)).value = index
    group.bin, group.position, group.ceiling, group.floor = number, new.count, new.size, new.floor
    new.count += 1
    _add_mass(run, number, new.size)
    run.peak = max(run.peak, run.total)
    if number > run.top:
        run.top = number
        add_up(run)


@compiled
def _overflow(run: Any, group: Any, weight: float) -> None:
    noinline()
    culprit, largest = 0, -1.0
    for position in range(np.int64(group.first_entry), np.int64(group.last_entry)):
        entry = entry_at(run.entries, position)
        term = entry.rate * floats(run.registers)[entry.partner]
        if term > largest:
            culprit, largest = entry.reaction, term
    fail(run, BAD_RATE, culprit, weight)


@inlined
def weigh(run: Any, index: int, weight: float) -> None:
    group = group_at(run.groups, index)
    if not group.floor <= weight <= group.ceiling:
        rebin(run, np.int64(index), weight)


@compiled
def add_up(run: Any) -> None:
    """Sum the bins afresh. Their sizes have two bits, so sums are exact until they span more than 53."""
    noinline()
    highest, run.has_moved = run.top, 1
    while highest and not bin_at(run.bins, highest).count:
        highest -= 1
    # A few empty bins on top spare this work when the highest group comes and goes.
    run.top = max(TOP_BINS, min(run.top, highest + 6))
    total = 0.0
    for depth in range(run.top):
        held = bin_at(run.bins, run.top - depth)
        if depth < TOP_BINS:
            floats(run.sums)[depth] = total
        elif held.size * run.group_count < total * 2.0**-54:
            break
        total += held.mass
    run.total = run.peak = total


@inlined
def find_group(run: Any, point: float) -> Any:
    """The group under whose ceiling a point of the total falls, or -1; and where under it."""
    depth = max(sums_reached(run.sums, point, -1), 0)
    number = run.top - depth
    point -= floats(run.sums)[depth]
    while not 0.0 <= point < bin_at(run.bins, number).mass:
        point -= bin_at(run.bins, number).mass
        number -= 1
        if number == 0:
            return -1, 0.0
    held = bin_at(run.bins, number)
    position = min(int(point * held.inverse), held.count - 1)
    return np.int64(member_at(run, number, position).value), max(point - position * held.size, 0.0)


@inlined
def empty_bins(run: Any) -> None:
    for number in range(BINS):
        bin_at(run.bins, number).count, bin_at(run.bins, number).mass = 0, 0.0
    for index in range(run.group_count):
        group = group_at(run.groups, index)
        group.bin, group.ceiling, group.floor = 0, 0.0, 0.0
    run.top = 0
    add_up(run)
