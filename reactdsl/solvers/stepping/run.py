"""A run from start to end, whatever its steps are: outputs, stop conditions, events and the log."""

import math
from typing import Any

from numba import int64

from reactdsl.backends.numba_support import POINTER, compiled, entry_point, inlined, noinline, seed_word, view
from reactdsl.ir.events import LONGEST_CASCADE
from reactdsl.solvers.endings import ENDING, EXPLODED, FAILED, LARGEST_VALUE, REACHED_END, STOPPED
from reactdsl.solvers.stepping.flow import move_to
from reactdsl.solvers.stepping.job import ask, copy_frame, fail, floats, integers, until
from reactdsl.solvers.stepping.layout import (
    ASSIGNMENTS,
    BAD_ASSIGNMENT,
    CONDITIONS,
    ENDLESS_EVENTS,
    EVENT_FIRED,
    JOB,
    LOG_HEAD,
    NEW_RUN,
    RUN_ENDS,
    RUN_STARTS,
    RUNNING,
    STALLED,
)

# So many steps without a reaction, which add less than this fraction to the time, mean that a run is stuck.
_PATIENCE, _LEAST_PROGRESS = 2**18, 0.01


@inlined
def note(job: Any, cause: int) -> None:
    if job.log_room:
        row = job.log + 8 * job.log_rows * (LOG_HEAD + job.slots)
        floats(row)[0], floats(row)[1] = job.first_run + job.finished, cause
        copy_frame(job, row + 8 * LOG_HEAD, job.now)
        job.log_rows += 1


@inlined
def _write_output(job: Any) -> None:
    for slot in range(1, job.slots):
        cell = (slot - 1) * job.species_stride + job.finished * job.points + job.next_point
        floats(job.paths)[cell] = floats(job.now)[slot]
    job.next_point += 1


@compiled
def pass_time(job: Any, time: float) -> None:
    """Move to a time, writing the outputs before it. One at that very time waits for what happens then."""
    noinline()
    while floats(job.grid)[job.next_point] < time:
        move_to(job, floats(job.grid)[job.next_point])
        _write_output(job)
    move_to(job, time)
    job.flow_length = 0.0


@inlined
def next_output_time(job: Any) -> Any:
    point = job.next_point
    return floats(job.grid)[point + (floats(job.grid)[point] <= floats(job.now)[0])]


@inlined
def _start(job: Any) -> None:
    copy_frame(job, job.now, job.initial)
    for word in range(4):
        job.stream[word, 0] = seed_word(job.key[word], job.first_run + job.finished)
    job.started, job.code, job.events, job.stale = 1, RUNNING, 0.0, NEW_RUN
    job.next_point = job.next_timed = job.exact_steps_left = 0
    job.window = job.flow_guess = until(job)
    job.blind[0] = job.blind[1] = job.flow_length = job.milestone = 0.0
    job.idle_steps = 0
    for reaction in range(job.reactions):
        floats(job.owed)[reaction] = 0.0
    # A condition that holds at the start has not turned true.
    for condition in range(job.conditions):
        integers(job.holding)[condition] = 1
    note(job, RUN_STARTS)


@inlined
def _fire(job: Any, event: int) -> None:
    starts, values = integers(job.event_starts), floats(job.results)
    ask(job, ASSIGNMENTS, job.now, job.results)
    for entry in range(starts[event], starts[event + 1]):
        value, is_count = values[entry], floats(job.is_count)[integers(job.targets)[entry]]
        if is_count and job.whole_counts and abs(value) < 2.0**53:
            nearest = float(int(value + 0.5))
            if abs(value - nearest) <= 1e-9 + 1e-15 * value or (job.round_counts and value >= 0.0):
                values[entry] = value = nearest
            elif value >= 0.0:
                value = math.nan
        if not abs(value) < math.inf or (is_count and value < 0.0):
            fail(job, BAD_ASSIGNMENT, entry, values[entry])
            return
    for entry in range(starts[event], starts[event + 1]):
        floats(job.now)[integers(job.targets)[entry]] = values[entry]
    job.stale = job.stale or EVENT_FIRED
    note(job, job.reactions + event)


@compiled
def _settle(job: Any) -> None:
    """Fire the events of this moment, and those that they trigger, unless a stop comes first."""
    now, holding, waiting = floats(job.now), integers(job.holding), integers(job.waiting)
    first = last = 0
    while job.code == RUNNING:
        if job.conditions:
            ask(job, CONDITIONS, job.now, job.results)
        for condition in range(job.conditions):
            holds = floats(job.results)[condition] != 0.0
            if holds and condition < job.stops:
                job.code = STOPPED + condition
                return
            if holds and not holding[condition]:
                waiting[last] = integers(job.triggered)[condition - job.stops]
                last += 1
            holding[condition] = holds
        if last >= LONGEST_CASCADE:
            fail(job, ENDLESS_EVENTS, waiting[last - 1], 0.0)
            return
        if first < last:
            event = waiting[first]
            first += 1
        elif job.next_timed < job.timed_events and floats(job.schedule_times)[job.next_timed] <= now[0]:
            event = integers(job.schedule_events)[job.next_timed]
            job.next_timed += 1
        else:
            for slot in range(1, job.slots):
                if abs(now[slot]) > (job.max_count if slot <= job.species else LARGEST_VALUE):
                    job.code = EXPLODED
            return
        _fire(job, event)


@inlined
def _check_progress(job: Any, reacted: bool) -> None:
    """A rate equation that switches at its own equilibrium would creep on for ever."""
    time = floats(job.now)[0]
    job.idle_steps = 0 if reacted else job.idle_steps + 1
    if job.idle_steps % _PATIENCE == 0:
        if job.idle_steps and time - job.milestone < _LEAST_PROGRESS * time and job.code == RUNNING:
            fail(job, STALLED, 0, 0.0)
        job.milestone = time


@inlined
def _finish(job: Any) -> None:
    if job.code == FAILED:
        job.failed = 1
        return
    while job.next_point < job.points:
        _write_output(job)
    note(job, RUN_ENDS)
    ending = view(floats(job.endings), (job.runs,), ENDING)[job.finished]
    ending.code = REACHED_END if job.code == RUNNING else job.code
    ending.events, ending.time = min(job.events + 0.5, 2.0**62), floats(job.now)[0]
    job.started = 0
    job.finished += 1


def driver(step: Any) -> Any:
    """The entry point of a method. `step(job, horizon)` moves a run on, at most to that time."""

    def drive(job_data: Any, effort: int) -> None:
        job = view(job_data, (1,), JOB)[0]
        while effort > 0:
            # A step that does much more than one event's work adds to this.
            job.effort, events = 1, job.events
            if job.finished == job.runs or job.failed or 0 < job.log_room <= job.log_rows:
                return
            if not job.started:
                _start(job)
            elif job.next_timed < job.timed_events:
                step(job, min(until(job), floats(job.schedule_times)[job.next_timed]))
            else:
                step(job, until(job))
            _settle(job)
            effort -= job.effort
            if job.flows:
                _check_progress(job, job.events > events)
            if job.code != RUNNING or floats(job.now)[0] >= until(job):
                _finish(job)

    return entry_point(POINTER, int64)(drive)
