"""Exact steps by composition and rejection (Slepoy, Thompson and Plimpton, 2008), over partial propensities.

Candidates come at the rate of the bins' total. One number picks a bin, a group in it, and a place under the
group's ceiling; the candidate is an event if that place is within the true propensity of one of the group's
reactions.
"""

from typing import Any

import numpy as np

from reactdsl.backends.lanes import Rows
from reactdsl.backends.numba_support import compiled, inlined, noinline, seed_word, view
from reactdsl.backends.random import draw
from reactdsl.solvers.host import LANES
from reactdsl.solvers.rejection.bins import (
    add_up,
    bin_at,
    entry_at,
    find_group,
    group_at,
    jump_at,
    slot_at,
    tables_of,
    weigh,
)
from reactdsl.solvers.rejection.caps import blame_cap, cap_above, move_cap, set_alarm, sum_group
from reactdsl.solvers.rejection.general import (
    accepts,
    bound,
    general_at,
    leave_interval,
    rebound,
    set_interval,
)
from reactdsl.solvers.rejection.interpreter import run_block
from reactdsl.solvers.rejection.layout import BATCH, BINS
from reactdsl.solvers.stepping.flow import reach
from reactdsl.solvers.stepping.job import floats, until
from reactdsl.solvers.stepping.lanes import on_lanes
from reactdsl.solvers.stepping.layout import NEW_RUN, RUNNING
from reactdsl.solvers.stepping.run import driver, note, pass_time

_CANDIDATES_A_STEP = 2048
# Once the total is this much below its peak, what rounding left behind could show.
_DROP = 2.0**-16


@on_lanes(LANES)
def _draw_row(streams: Rows, waits: Rows, choices: Rows) -> None:
    wait, choice, (streams[0], streams[1], streams[2], streams[3]) = draw(
        [streams[word] for word in range(4)]
    )
    waits[0], choices[0] = wait, choice - 1.0


@compiled
def _draw_batch(tables: Any) -> None:
    noinline()
    streams = view(floats(tables.streams), (4, LANES), np.uint64)
    waits = view(floats(tables.waits), (BATCH, 1, LANES), np.float64)
    choices = view(floats(tables.choices), (BATCH, 1, LANES), np.float64)
    for row in range(BATCH):
        _draw_row(streams, waits[row], choices[row])


@compiled
def _rebuild(job: Any, tables: Any) -> None:
    """Make all bounds afresh, so that nothing is left of another run, or of the state before an event."""
    noinline()
    now = floats(job.now)
    if job.stale == NEW_RUN:
        streams = view(floats(tables.streams), (4, LANES), np.uint64)
        for word in range(4):
            for lane in range(LANES):
                streams[word, lane] = seed_word(job.stream[word, 0], lane)
        tables.drawn = BATCH * LANES
    job.stale, tables.top, tables.total, tables.peak = 0, 0, 0.0, 0.0
    for number in range(BINS):
        bin_at(tables.bins, number).count, bin_at(tables.bins, number).mass = 0, 0.0
    add_up(tables)
    job.effort += tables.group_count
    for index in range(job.slots + 1):
        slot = slot_at(tables.slots, index)
        slot.cap, slot.waste, slot.left = cap_above(min(abs(now[index]), 2.0**60)), 0, 0
        set_alarm(job, slot)
        if index < job.slots:
            slot.width = (
                until(job) if index == 0 else float(int(now[index] / 16)) if index <= job.species else 0.0
            )
            set_interval(job, index, slot.width)
    for number in range(tables.block_count):
        run_block(job, tables, number)
    for index in range(tables.group_count):
        group = group_at(tables.groups, index)
        group.bin, group.ceiling, group.floor = 0, 0.0, 0.0
        if group.general:
            bound(job, tables, general_at(tables.generals, group.general - 1))
        else:
            sum_group(tables, group)
            weigh(job, tables, index, now[group.pivot] * group.total if now[group.pivot] else 0.0)


@compiled
def _answer_alarms(job: Any, tables: Any, entry: Any) -> bool:
    """The rarer work after an event. True if the driver has to look at the new state."""
    noinline()
    look = False
    for position in range(entry.first_jump, entry.last_jump):
        index = np.int64(jump_at(tables.jumps, position).slot)
        slot, count = slot_at(tables.slots, index), floats(job.now)[index]
        look |= slot.watched != 0 or count > job.max_count
        if count > slot.cap and slot.first_use < slot.last_use:
            move_cap(job, tables, slot, cap_above(count) + 1.0)
        if (
            slot.first_general < slot.last_general
            and not floats(job.least)[index] <= count <= floats(job.most)[index]
        ):
            leave_interval(job, tables, index)
    if not look:
        _rebound_after(job, tables, entry)
    return look


@compiled
def _rebound_after(job: Any, tables: Any, entry: Any) -> None:
    noinline()
    for position in range(entry.first_jump, entry.last_jump):
        slot = slot_at(tables.slots, jump_at(tables.jumps, position).slot)
        if slot.left:
            rebound(job, tables, slot)


@inlined
def _choose(job: Any, tables: Any, found: int, share: float) -> int:
    """The entry that a candidate is an event of, or -1."""
    if found < 0:
        return -1
    now, group = floats(job.now), group_at(tables.groups, found)
    count = now[group.pivot]
    if share >= count * group.total:
        return -1
    if group.general:
        accepted = accepts(job, tables, general_at(tables.generals, group.general - 1), share)
        return np.int64(group.first_entry) if accepted else -1  # type: ignore[return-value]
    for index in range(group.first_entry, group.last_entry):
        entry = entry_at(tables.entries, index)
        share -= count * entry.rate * (now[entry.partner] - entry.less)
        if share < 0.0:
            return np.int64(index)  # type: ignore[return-value]
    blame_cap(job, tables, group, share / count)
    return -1


@inlined
def _fire(job: Any, tables: Any, entry: Any) -> bool:
    """Make an event's jump. True if the driver has to look at the new state."""
    now, alarmed = floats(job.now), False
    for position in range(entry.first_jump, entry.last_jump):
        jump = jump_at(tables.jumps, position)
        slot, count = slot_at(tables.slots, jump.slot), now[jump.slot] + jump.change
        now[jump.slot] = count
        alarmed |= count > slot.alarm
        for index in range(slot.first_group, slot.last_group):
            weigh(job, tables, np.int64(index), count * group_at(tables.groups, index).total)
    job.events += 1.0
    note(job, np.int64(entry.reaction))
    return alarmed and _answer_alarms(job, tables, entry)


@compiled
def _step(job: Any, horizon: float) -> None:
    now, tables = floats(job.now), tables_of(job.tables, 0)
    if job.stale:
        _rebuild(job, tables)
    elif tables.unfinished >= 0:
        # An impossible propensity is no fault if a stop or an event comes first, so this had to wait for
        # them.
        _rebound_after(job, tables, entry_at(tables.entries, tables.unfinished))
    tables.unfinished = -1
    clock = slot_at(tables.slots, 0)
    if clock.first_general < clock.last_general and now[0] >= floats(job.most)[0]:
        leave_interval(job, tables, 0)
        rebound(job, tables, clock)
    if job.rates_move:
        horizon = reach(job, horizon)
    coming, tables.moved = (-1, 0.0), 1
    for _ in range(_CANDIDATES_A_STEP):
        if job.code != RUNNING:
            return
        if tables.drawn == BATCH * LANES:
            _draw_batch(tables)
            tables.drawn = 0
            add_up(tables)
        if tables.total < _DROP * tables.peak:
            add_up(tables)
        time = now[0] + floats(tables.waits)[tables.drawn] / tables.total
        if tables.moved:
            coming = find_group(tables, floats(tables.choices)[tables.drawn] * tables.total)
        found, share = coming
        job.effort += 1
        tables.drawn += 1
        # The search is a long chain of loads. Begun a candidate early, it overlaps this one's work; if a
        # group moves meanwhile, it is made again with the same number.
        coming = find_group(tables, floats(tables.choices)[tables.drawn % (BATCH * LANES)] * tables.total)
        tables.moved = 0
        end = min(horizon, floats(job.most)[0]) if clock.first_general < clock.last_general else horizon
        if time > min(end, floats(job.grid)[job.next_point]):
            pass_time(job, min(time, end))
            if time > end:
                return
        now[0] = time
        chosen = _choose(job, tables, found, share)
        if chosen >= 0 and _fire(job, tables, entry_at(tables.entries, chosen)):
            tables.unfinished = chosen
            return


drive = driver(_step)
