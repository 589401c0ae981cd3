"""Adaptive tau-leaping, after Cao, Gillespie and Petzold (2006).

A reaction is critical if one event would change a count by more than a leap may. At most one critical event
happens in a step, and where leaping would save little, steps are exact. The others happen Poisson many times,
at the propensities expected halfway through the leap. So the error is of order epsilon² in the means of large
counts, and of order epsilon otherwise.
"""

from typing import Any

from reactdsl.backends.numba_support import compiled, inlined
from reactdsl.solvers.stepping.job import (
    add_jump,
    copy_frame,
    floats,
    integers,
    pick_reaction,
    total_rate,
)
from reactdsl.solvers.stepping.layout import RUNNING
from reactdsl.solvers.stepping.leaps import end_for_time, is_smooth_nearby, length_for_counts, tally
from reactdsl.solvers.stepping.run import driver, next_output_time, pass_time
from reactdsl.solvers.stepping.sampling import poisson, uniform, waiting_time
from reactdsl.solvers.stepping.thinning import exact_step

_FEWEST_EVENTS_IN_A_LEAP = 10.0
_EXACT_STEPS_IN_A_ROW = 50
_MOST_HALVINGS = 50


@inlined
def _sort_reactions(job: Any, scale: float) -> Any:
    """Part the propensities into `amounts`, which may leap, and `critical_rates`. Returns both sums."""
    starts, leaping, critical = integers(job.jump_starts), 0.0, 0.0
    for reaction in range(job.reactions):
        rate = share = floats(job.rates)[reaction]
        for entry in range(starts[reaction], starts[reaction + 1]):
            slot = integers(job.jump_slots)[entry]
            if (
                abs(floats(job.jump_changes)[entry]) * floats(job.orders)[slot]
                > scale * floats(job.now)[slot]
            ):
                share = 0.0
                critical += rate
                break
        floats(job.amounts)[reaction] = share
        floats(job.critical_rates)[reaction] = rate - share
        leaping += share
    return leaping, critical


@inlined
def _leap(job: Any, end: float, critical: float) -> bool:
    """Leap until `end` or a critical event. If a count would be negative, this does nothing and is false."""
    now, trial = floats(job.now), floats(job.trial)
    critical_time = now[0] + waiting_time(job) / critical
    end = min(end, critical_time)
    length = end - now[0]
    copy_frame(job, job.trial, job.now)
    trial[0] += length / 2
    for slot in range(1, job.species + 1):
        trial[slot] += length / 2 * (floats(job.gains)[slot] - floats(job.losses)[slot])
    total_rate(job, job.trial, job.later_rates)
    if job.code != RUNNING:
        return True
    copy_frame(job, job.trial, job.now)
    events = 0.0
    for reaction in range(job.reactions):
        if floats(job.amounts)[reaction]:
            times = poisson(job, length * floats(job.later_rates)[reaction])
            add_jump(job, job.trial, reaction, times)
            events += times
    if end == critical_time:
        add_jump(job, job.trial, pick_reaction(job, job.critical_rates, uniform(job) * critical), 1.0)
        events += 1.0
    for slot in range(1, job.species + 1):
        if trial[slot] < 0.0:
            return False
    pass_time(job, end)
    trial[0] = end
    copy_frame(job, job.now, job.trial)
    job.events += events
    return True


@inlined
def _try_to_leap(job: Any, horizon: float) -> bool:
    total_rate(job, job.now, job.rates)
    if job.code != RUNNING:
        return True
    start, scale = floats(job.now)[0], job.epsilon
    latest = end_for_time(job, min(horizon, next_output_time(job)))
    for _ in range(_MOST_HALVINGS):
        leaping, critical = _sort_reactions(job, scale)
        tally(job, job.amounts)
        length = min(length_for_counts(job, scale), latest - start)
        if leaping * length < _FEWEST_EVENTS_IN_A_LEAP or leaping < _FEWEST_EVENTS_IN_A_LEAP * critical:
            return False
        if is_smooth_nearby(job, scale, length):
            return _leap(job, latest if length == latest - start else start + length, critical)  # type: ignore[no-any-return]
        scale /= 2
    return False


@compiled
def _step(job: Any, horizon: float) -> None:
    if not job.exact_steps_left:
        if _try_to_leap(job, horizon):
            return
        job.exact_steps_left = _EXACT_STEPS_IN_A_ROW
    job.exact_steps_left -= 1
    exact_step(job, horizon)


drive = driver(_step)
