"""The chemical Langevin equation, in Itô's sense: one independent noise for each reaction.

The noise of a step is that of the Euler-Maruyama scheme, and the drift is taken halfway through the step.
That is weak order 1 and strong order ½, and order 2 in the means of linear networks.

At the boundary, the reactions that would take a count below 0 happen only by as much as leaves it at 0. So
conservation laws hold, and a species that nothing else produces stays at 0. Noise can also run a reaction
backwards. What is cut from that is taken from its next forward steps, or means would be too high.
"""

import math
from typing import Any

from reactdsl.backends.numba_support import compiled, inlined
from reactdsl.solvers.stepping.flow import fit_lines, give_up_flow, slopes_ahead
from reactdsl.solvers.stepping.job import ask, copy_frame, floats, integers, least_step, total_rate
from reactdsl.solvers.stepping.layout import FLOWS, RUNNING
from reactdsl.solvers.stepping.leaps import end_for_time, is_smooth_nearby, length_for_counts, tally
from reactdsl.solvers.stepping.run import driver, next_output_time, pass_time
from reactdsl.solvers.stepping.sampling import normal

# A Brownian path meets a threshold again and again, so steps near one shrink only so far.
_MOST_HALVINGS = 6
_BOUNDARY_PASSES = 20


@inlined
def _length_for_flows(job: Any, length: float) -> Any:
    """Halve a step until the variables' slopes change little in it. The noise is drawn only afterwards."""
    now, first, last = floats(job.now), floats(job.first_slope), floats(job.slope_2)
    length = min(length, max(job.flow_guess, least_step(job)))
    flow = 0
    while flow < job.flows:
        if flow == 0:
            for slot in range(1, job.species + 1):
                change = length * (floats(job.gains)[slot] - floats(job.losses)[slot])
                floats(job.trial)[slot] = max(now[slot] + change, 0.0)
            slopes_ahead(job, length, job.first_slope, job.slope_2)
        size = abs(now[integers(job.flow_slots)[flow]]) + length * abs(first[flow])
        steady = length * abs(last[flow] - first[flow]) <= job.rtol * size + job.atol
        if steady or length <= 2 * least_step(job):
            flow += 1
        else:
            flow, length, job.flow_guess = 0, length / 2, length / 4
    job.flow_guess = max(job.flow_guess, 1.5 * length)
    return length


@inlined
def _choose_end(job: Any, horizon: float) -> Any:
    start = floats(job.now)[0]
    latest = end_for_time(job, min(horizon, next_output_time(job)))
    if job.flows:
        # Propensities and conditions move with the variables too.
        fit_lines(job)
        latest = end_for_time(job, latest)
        job.flow_length = 0.0
    length = job.dt
    if not length:
        tally(job, job.rates)
        scale = job.epsilon
        for _ in range(_MOST_HALVINGS + 1):
            length = min(length_for_counts(job, scale), latest - start)
            if is_smooth_nearby(job, scale, length):
                break
            scale /= 2
        if job.flows:
            length = _length_for_flows(job, length)
    # Rounding must not leave a sliver of a step before an output.
    return latest if length * (1 + 1e-9) >= latest - start else start + max(length, least_step(job))


@compiled
def _keep_in_bounds(job: Any) -> None:
    """Cut the amounts of the reactions back until no count would be negative, and tally them."""
    now, gains, losses, amounts = floats(job.now), floats(job.gains), floats(job.losses), floats(job.amounts)
    starts = integers(job.jump_starts)
    for attempt in range(_BOUNDARY_PASSES + 1):
        tally(job, job.amounts)
        # Cutting one reaction can starve another. The last pass counts on no gains, which settles it.
        trusted = 1.0 if attempt < _BOUNDARY_PASSES else 0.0
        cut = False
        for reaction in range(job.reactions):
            share = 1.0
            for entry in range(starts[reaction], starts[reaction + 1]):
                slot = integers(job.jump_slots)[entry]
                if floats(job.jump_changes)[entry] * amounts[reaction] < 0.0:
                    share = min(share, (now[slot] + trusted * gains[slot]) / losses[slot])
            if share < 1 - 1e-13:
                floats(job.owed)[reaction] += max(-amounts[reaction], 0.0) * (1 - share)
                amounts[reaction] *= share
                cut = True
        if not cut:
            return
    tally(job, job.amounts)


@compiled
def _step(job: Any, horizon: float) -> None:
    now, trial, amounts, rates = floats(job.now), floats(job.trial), floats(job.amounts), floats(job.rates)
    total_rate(job, job.now, job.rates)
    if job.code != RUNNING:
        return
    copy_frame(job, job.trial, job.now)
    ask(job, FLOWS, job.now, job.first_slope)
    end = _choose_end(job, horizon)
    length = end - now[0]

    for reaction in range(job.reactions):
        mean = length * rates[reaction]
        amounts[reaction] = mean + math.sqrt(mean) * normal(job) if mean else 0.0
    tally(job, job.amounts)
    for slot in range(1, job.species + 1):
        trial[slot] = max(now[slot] + (floats(job.gains)[slot] - floats(job.losses)[slot]) / 2, 0.0)
    slopes_ahead(job, length / 2, job.first_slope, job.slope_2)
    for flow in range(job.flows):
        if not abs(floats(job.slope_2)[flow]) < math.inf:
            give_up_flow(job, flow, floats(job.slope_2)[flow])
            return
    total = total_rate(job, job.trial, job.later_rates)
    if job.code != RUNNING:
        return
    for reaction in range(job.reactions):
        amounts[reaction] += length * (floats(job.later_rates)[reaction] - rates[reaction])
        repaid = min(max(amounts[reaction], 0.0), floats(job.owed)[reaction])
        amounts[reaction] -= repaid
        floats(job.owed)[reaction] -= repaid
    _keep_in_bounds(job)

    pass_time(job, end)
    for slot in range(1, job.species + 1):
        count = now[slot] + (floats(job.gains)[slot] - floats(job.losses)[slot])
        now[slot] = count if count > 1e-12 * floats(job.losses)[slot] else 0.0
    for flow in range(job.flows):
        # A piece that only steps across a switch keeps the first slope, or a variable could stay short of it.
        slope = floats(job.first_slope if job.blind[1] else job.slope_2)[flow]
        now[integers(job.flow_slots)[flow]] += length * slope
    job.events += length * total


drive = driver(_step)
