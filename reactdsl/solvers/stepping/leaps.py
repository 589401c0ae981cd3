"""How long a step can be if the propensities are to change little in it. `tau` and `langevin` share this.

Cao, Gillespie and Petzold (2006) bound each count's net change by a fraction epsilon/g of it, where g is the
highest order of its reactions. Here its gains and its losses are each bounded so: at an equilibrium the net
change is 0, and a step longer than the time of relaxation would inflate the variance.
"""

import math
from typing import Any

from reactdsl.backends.numba_support import compiled
from reactdsl.network.intervals import SWITCH
from reactdsl.solvers.stepping.flow import bound_until, reach
from reactdsl.solvers.stepping.job import ask, copy_frame, floats, integers, least_step
from reactdsl.solvers.stepping.layout import BOUNDS

# The box in which propensities and conditions are bounded is this many times the allowed change wide, each
# way.
_BOX = 3.0


@compiled
def tally(job: Any, amounts: int) -> None:
    """What each species gains and loses if each reaction happens by some amount, and the variance of that."""
    gains, losses, spread, starts = (
        floats(job.gains),
        floats(job.losses),
        floats(job.spread),
        integers(job.jump_starts),
    )
    for slot in range(job.slots):
        gains[slot] = losses[slot] = spread[slot] = 0.0
    for reaction in range(job.reactions):
        for entry in range(starts[reaction], starts[reaction + 1]):
            slot, jump = integers(job.jump_slots)[entry], floats(job.jump_changes)[entry]
            change = jump * floats(amounts)[reaction]
            gains[slot] += max(change, 0.0)
            losses[slot] += max(-change, 0.0)
            spread[slot] += change * jump


@compiled
def _is_steady(job: Any, length: float, fraction: float) -> bool:
    """Whether each propensity's bounds differ by a small fraction, or by too little to add up to anything."""
    bounds = floats(job.bounds)
    for reaction in range(job.reactions):
        low, high = bounds[1 + reaction], bounds[1 + job.reactions + reaction]
        gap = high - (low if low > 0.0 else 0.0)
        if not (gap < math.inf and (gap <= fraction * high or gap * length <= job.epsilon * job.epsilon)):
            return False
    return True


@compiled
def end_for_time(job: Any, end: float) -> Any:
    """The latest end of a step for which the passing of time alone changes little."""
    start = floats(job.now)[0]
    if not job.rates_move:
        return end
    end = reach(job, min(end, start + max(job.window, least_step(job))))
    while not _is_steady(job, end - start, job.epsilon) and end - start > 2 * least_step(job):
        end = (start + end) / 2
        job.window = (end - start) / 2
        bound_until(job, end)
    job.window = max(job.window, 1.5 * (end - start))
    return end


@compiled
def length_for_counts(job: Any, scale: float) -> float:
    """The longest step in which no count changes by more than its share of `scale`, given the tally."""
    length = math.inf
    for slot in range(1, job.species + 1):
        order, count = floats(job.orders)[slot], max(floats(job.now)[slot], 1.0)
        if order:
            # Below one individual, losses shrink with the count; a step must not grow to make up for it.
            scarcity = count / max(floats(job.now)[slot], scale * scale)
            turnover = max(floats(job.gains)[slot], floats(job.losses)[slot] * scarcity)
            length = min(
                length, scale * count / (order * turnover), scale * count * count / floats(job.spread)[slot]
            )
    return length


@compiled
def is_smooth_nearby(job: Any, scale: float, length: float) -> bool:
    """Whether, wherever such a step can end, conditions are as now and propensities nearly so.

    Orders say this for mass action, but not for a steep Hill function or a threshold.
    """
    if not job.needs_box:
        return True
    low, high = floats(job.low), floats(job.high)
    copy_frame(job, job.low, job.now)
    copy_frame(job, job.high, job.now)
    for slot in range(1, job.species + 1):
        if floats(job.orders)[slot] and floats(job.spread)[slot]:
            room = _BOX * scale * max(low[slot], 1.0) / floats(job.orders)[slot]
            low[slot], high[slot] = max(low[slot] - room, 0.0), high[slot] + room
    ask(job, BOUNDS, job.low, job.bounds)
    return floats(job.bounds)[0] != SWITCH and _is_steady(job, length, 2.5 * _BOX * job.epsilon)  # type: ignore[no-any-return]
