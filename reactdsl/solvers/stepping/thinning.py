"""One exact step.

Where propensities move between jumps, candidates come at the rate of a true upper bound, and are accepted in
proportion to the propensity at their time (Lewis and Shedler, 1979).
"""

import math
from typing import Any

from reactdsl.backends.numba_support import compiled, inlined
from reactdsl.solvers.stepping.flow import bound_until, fit_cubics, reach
from reactdsl.solvers.stepping.job import (
    LOOKS_FOR_NEGATIVES,
    MARGIN,
    add_jump,
    floats,
    least_step,
    pick_reaction,
    total_rate,
    until,
)
from reactdsl.solvers.stepping.layout import RUNNING
from reactdsl.solvers.stepping.run import note, pass_time
from reactdsl.solvers.stepping.sampling import uniform, waiting_time


@inlined
def _window(job: Any, end: float) -> Any:
    """The end of a window in which few candidates are wasted, and the bound of the total propensity in it."""
    start, bounds = floats(job.now)[0], floats(job.bounds)
    while True:
        least = most = 0.0
        doubtful = False
        for reaction in range(job.reactions):
            low, high = bounds[1 + reaction], bounds[1 + job.reactions + reaction]
            doubtful |= not low >= 0.0
            least += low if low > 0.0 else 0.0
            most += 0.0 if high < 0.0 else high
        length = end - start
        tight = most < math.inf and (most <= 1.5 * least or (most - least) * length <= 2.0)
        if tight and not (doubtful and length * LOOKS_FOR_NEGATIVES > until(job)):
            if most * length < 64.0:
                job.window = max(job.window, 2 * length)
            return end, most * (1 + MARGIN), doubtful
        if length <= 2 * least_step(job):
            # Next to a pole there may be no bound. The propensity itself decides whether the run can go on.
            return end, most if most < math.inf else 0.0, True
        end, job.window = start + length / 2, length / 2
        bound_until(job, end)


@compiled
def exact_step(job: Any, horizon: float) -> None:
    start, end, doubtful = floats(job.now)[0], horizon, False
    if job.rates_move:
        end = reach(job, min(end, start + max(job.window, least_step(job))))
        if job.flows:
            for _ in range(2):
                fitted = fit_cubics(job, end)
                if job.code != RUNNING:
                    return
                end = reach(job, fitted)
                # A step that passed over a peak knows nothing of its flank, so it is taken again, to the
                # peak.
                if end == fitted or job.blind[1]:
                    break
        end, bound, doubtful = _window(job, end)
        if doubtful:
            total_rate(job, job.now, job.rates)
    else:
        bound = total_rate(job, job.now, job.rates)
    if job.code != RUNNING:
        return
    candidate = start + waiting_time(job) / bound
    pass_time(job, min(candidate, end))
    if candidate <= end:
        if job.rates_move:
            total_rate(job, job.now, job.rates)
        reaction = pick_reaction(job, job.rates, uniform(job) * bound)
        if reaction >= 0 and job.code == RUNNING:
            add_jump(job, job.now, reaction, 1.0)
            job.events += 1.0
            note(job, reaction)
