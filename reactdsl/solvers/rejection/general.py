"""Reactions of any form, bounded while each count and the time stay in an interval.

The idea is that of Thanh, Priami and Zunino (2014). The bounds come from interval arithmetic, so they hold
for rates that are not monotone. An interval widens each time it is left, and narrows when it causes a
rejection or cannot show that a propensity is finite and not negative.
"""

from typing import Any

from reactdsl.backends.numba_support import compiled, element_of, inlined, noinline
from reactdsl.solvers.rejection.bins import entry_at, group_at, position_at, slot_at, weigh
from reactdsl.solvers.rejection.interpreter import run_blocks
from reactdsl.solvers.rejection.layout import FACTOR, GENERAL, LARGEST_WEIGHT
from reactdsl.solvers.stepping.job import LOOKS_FOR_NEGATIVES, MARGIN, fail, floats, least_step, until
from reactdsl.solvers.stepping.layout import BAD_RATE

general_at, _factor_at = element_of(GENERAL), element_of(FACTOR)


@compiled
def _times_reactants(tables: Any, general: Any, frame: int, rate: float) -> float:
    for position in range(general.first_factor, general.last_factor):
        factor = _factor_at(tables.factors, position)
        count = floats(frame)[factor.slot]
        if count < factor.needed:
            return 0.0
        for taken in range(factor.order):
            rate *= count - taken * factor.fall
    return rate


@compiled
def propensity_now(job: Any, tables: Any, general: Any) -> float:
    noinline()
    run_blocks(job, tables, general.first_exact, general.last_exact)
    value = _times_reactants(tables, general, job.now, floats(job.now)[general.value])
    if 0.0 <= value <= LARGEST_WEIGHT / 2:
        return value  # type: ignore[no-any-return]
    entry = entry_at(tables.entries, group_at(tables.groups, general.group).first_entry)
    fail(job, BAD_RATE, entry.reaction, value)
    return 0.0


@inlined
def set_interval(job: Any, index: int, width: float) -> None:
    value = floats(job.now)[index]
    floats(job.least)[index] = max(value - width, 0.0) if index else value
    floats(job.most)[index] = value + width


@compiled
def _narrow(job: Any, tables: Any, general: Any, shortest: float) -> bool:
    """Halve the intervals that a reaction depends on, within what they were. False if none can be."""
    noinline()
    narrowed = False
    for position in range(general.first_slot, general.last_slot):
        index = position_at(tables.lists, position).value
        slot, low, high = slot_at(tables.slots, index), floats(job.least)[index], floats(job.most)[index]
        if (low < high) if index else (slot.width > shortest):
            slot.width = float(int(slot.width / 2)) if index else slot.width / 2
            set_interval(job, index, slot.width)
            floats(job.least)[index] = max(low, floats(job.least)[index])
            floats(job.most)[index] = min(high, floats(job.most)[index])
            narrowed = True
    run_blocks(job, tables, general.first_bound, general.last_bound)
    return narrowed


@compiled
def bound(job: Any, tables: Any, general: Any) -> None:
    """Weigh a reaction by the bounds of its rate, which must be up to date."""
    noinline()
    while True:
        low, high = floats(job.now)[general.low], floats(job.now)[general.high]
        most = _times_reactants(tables, general, job.most, high) * (1 + MARGIN)
        finite = most <= LARGEST_WEIGHT
        if finite and (low >= 0.0 or not _times_reactants(tables, general, job.most, 1.0)):
            break
        if not _narrow(job, tables, general, until(job) / LOOKS_FOR_NEGATIVES if finite else least_step(job)):
            # Only time is left to doubt. The propensity itself decides whether the run can go on.
            propensity_now(job, tables, general)
            low, most = 0.0, max(most, 0.0) if finite else 0.0
            break
    general.least = _times_reactants(tables, general, job.least, low) * (1 - MARGIN)
    group_at(tables.groups, general.group).total = most
    weigh(job, tables, general.group, most)


@inlined
def leave_interval(job: Any, tables: Any, index: int) -> None:
    """Give a slot a new interval, and bound the rates in it. All that moved need this before `rebound`."""
    slot = slot_at(tables.slots, index)
    if index:
        slot.width = min(2 * slot.width + 1, int(floats(job.now)[index] / 8) + 2)
    else:
        slot.width = min(max(2 * slot.width, least_step(job)), until(job))
    set_interval(job, index, slot.width)
    run_blocks(job, tables, slot.first_block, slot.last_block)
    slot.left = 1


@compiled
def rebound(job: Any, tables: Any, slot: Any) -> None:
    noinline()
    slot.left = 0
    for position in range(slot.first_general, slot.last_general):
        bound(job, tables, general_at(tables.generals, position_at(tables.lists, position).value))


@compiled
def accepts(job: Any, tables: Any, general: Any, share: float) -> bool:
    noinline()
    if share < general.least:
        return True
    value = propensity_now(job, tables, general)
    if share < value:
        return True
    if 4 * value < group_at(tables.groups, general.group).total:
        _narrow(job, tables, general, least_step(job))
        bound(job, tables, general)
    return False
