"""Continuous variables between jumps, and how far time can pass before something is missed.

A step of the Bogacki-Shampine pair (order 3) makes each variable a cubic in time. A cubic has cheap true
bounds, so thinning and the search for conditions are exact for it.
"""

import math
from typing import Any

from reactdsl.backends.numba_support import compiled, inlined, noinline
from reactdsl.network.intervals import NO_SURPRISE, SWITCH
from reactdsl.solvers.endings import EXPLODED
from reactdsl.solvers.stepping.job import (
    ask,
    copy_frame,
    fail,
    floats,
    integers,
    least_first_step,
    least_step,
    until,
)
from reactdsl.solvers.stepping.layout import BAD_FLOW, BOUNDS, FLOWS, UNDECIDED

# Where bounds are too loose to settle anything, pieces double. Past this fraction of the time they could hide
# much.
_LONGEST_BLIND_PIECE = 1e-6


@compiled
def slopes_ahead(job: Any, length: float, slopes: int, results: int) -> None:
    """The slopes after an Euler step of the flowing variables, with the other state as `trial` has it."""
    now, trial = floats(job.now), floats(job.trial)
    trial[0] = now[0] + length
    for flow in range(job.flows):
        slot = integers(job.flow_slots)[flow]
        trial[slot] = now[slot] + length * floats(slopes)[flow]
    ask(job, FLOWS, job.trial, results)


@compiled
def give_up_flow(job: Any, flow: int, slope: float) -> None:
    """A variable that grows faster than the clock can tell has exploded; else its equation is at fault."""
    value, first_slope = floats(job.now)[integers(job.flow_slots)[flow]], floats(job.first_slope)[flow]
    if abs(value) > 1.0 and 1e-6 < least_step(job) * first_slope / value < math.inf:
        job.code = EXPLODED
    else:
        fail(job, BAD_FLOW, flow, slope)


@compiled
def fit_cubics(job: Any, end: float) -> Any:
    """Take one step within the tolerance, without moving the run, and return where it ends."""
    noinline()
    now, first, second, third = (
        floats(job.now),
        floats(job.first_slope),
        floats(job.slope_2),
        floats(job.slope_3),
    )
    last, slots = floats(job.last_slope), integers(job.flow_slots)
    copy_frame(job, job.trial, job.now)
    ask(job, FLOWS, job.now, job.first_slope)
    while True:
        end = min(end, now[0] + max(job.flow_guess, least_step(job)))
        length = end - now[0]
        slopes_ahead(job, length / 2, job.first_slope, job.slope_2)
        slopes_ahead(job, length * 3 / 4, job.slope_2, job.slope_3)
        for flow in range(job.flows):
            floats(job.mean_slope)[flow] = (2 * first[flow] + 3 * second[flow] + 4 * third[flow]) / 9
        slopes_ahead(job, length, job.mean_slope, job.last_slope)
        # Much nearer to the least step, rounding could undo a shortening for ever.
        shortest, worst = length <= 8 * least_step(job), 1e-6
        for flow in range(job.flows):
            before, after = now[slots[flow]], floats(job.trial)[slots[flow]]
            floats(job.first_value)[flow] = before
            error = length * abs(-5 * first[flow] + 6 * second[flow] + 8 * third[flow] - 9 * last[flow]) / 72
            ratio = error / (job.atol + job.rtol * max(abs(before), abs(after)))
            if shortest and not ratio < math.inf:
                give_up_flow(job, flow, first[flow] + second[flow] + third[flow] + last[flow])
                return now[0]
            worst = max(worst, ratio if ratio < 1e3 else 1e3)
        guess = length * 0.9 * math.exp(-math.log(worst) / 3)
        if worst <= 1.0 or shortest:
            # A step that something else cut short says little about the next.
            job.flow_guess = (
                min(guess, 5 * max(job.flow_guess, length)) if worst > 1e-3 else max(guess, job.flow_guess)
            )
            job.flow_start, job.flow_length = now[0], length
            return end
        job.flow_guess = guess


@inlined
def fit_lines(job: Any) -> None:
    """Let each variable go on at its present slope, in place of a cubic."""
    job.flow_start, job.flow_length = floats(job.now)[0], 1.0
    for flow in range(job.flows):
        value, slope = floats(job.now)[integers(job.flow_slots)[flow]], floats(job.first_slope)[flow]
        floats(job.first_value)[flow], floats(job.last_slope)[flow] = value, slope
        floats(job.mean_slope)[flow] = slope


@inlined
def _cubic(job: Any, flow: int, time: float) -> Any:
    """A variable's value and slope at a time within the fitted step."""
    length, start = job.flow_length, floats(job.first_value)[flow]
    first, last = floats(job.first_slope)[flow], floats(job.last_slope)[flow]
    mean, share = floats(job.mean_slope)[flow], (time - job.flow_start) / length
    square, cube = 3 * mean - 2 * first - last, first + last - 2 * mean
    value = start + length * share * (first + share * (square + share * cube))
    return value, first + share * (2 * square + 3 * share * cube)


@compiled
def move_to(job: Any, time: float) -> None:
    """Set the clock, and the flowing variables if cubics are fitted."""
    floats(job.now)[0] = time
    for flow in range(job.flows if job.flow_length else 0):
        floats(job.now)[integers(job.flow_slots)[flow]] = _cubic(job, flow, time)[0]


@compiled
def bound_until(job: Any, end: float) -> Any:
    """Write the bounds of the propensities from now to `end`, and return what could happen unseen."""
    noinline()
    low, high = floats(job.low), floats(job.high)
    copy_frame(job, job.low, job.now)
    copy_frame(job, job.high, job.now)
    high[0] = end
    for flow in range(job.flows if job.flow_length else 0):
        # A cubic lies within the hull of its Bernstein coefficients.
        slot, third = integers(job.flow_slots)[flow], (end - low[0]) / 3
        last, slope = _cubic(job, flow, end)
        early, late = low[slot] + third * floats(job.first_slope)[flow], last - third * slope
        low[slot], high[slot] = min(low[slot], early, late, last), max(low[slot], early, late, last)
    ask(job, BOUNDS, job.low, job.bounds)
    return floats(job.bounds)[0]


@compiled
def reach(job: Any, end: float) -> Any:
    """The latest time up to `end` before which no condition changes and no flow jumps or peaks unseen.

    A change gets a piece of its own, one float long. The bounds are left as they are for the time returned.
    """
    noinline()
    start, blind = floats(job.now)[0], job.blind
    # A step looks twice: at time alone, and then with the variables flowing. Each look keeps its own count.
    look = 1 if job.flow_length else 0
    found, last_blind, blind[look] = bound_until(job, end), blind[look], 0.0
    if found == NO_SURPRISE:
        return end
    shortest = start + max(start * 2.0**-53 * (1 + 2.0**-20), least_first_step(job), last_blind)
    late = end
    while found != NO_SURPRISE and late > shortest:
        middle = (start + late) / 2
        if found == SWITCH and bound_until(job, middle) != SWITCH:
            while middle < (middle + late) / 2 < late:
                probe = (middle + late) / 2
                if bound_until(job, probe) == SWITCH:
                    late = probe
                else:
                    middle = probe
        late = middle if middle < late else start
        found = bound_until(job, late)
    if late <= shortest:
        late = min(shortest, end)
        blind[look] = 2 * (shortest - start)
        if last_blind > _LONGEST_BLIND_PIECE * max(start, min(until(job), 1.0)):
            fail(job, UNDECIDED, 0, 0.0)
        bound_until(job, late)
    return late
