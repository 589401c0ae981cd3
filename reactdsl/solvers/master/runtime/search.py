"""Searching the states that reactions can reach, best first or along simulated runs, with a hash table."""

import math
from typing import Any

import numpy as np
from numba import types

from reactdsl.backends.interpreter import execute
from reactdsl.backends.numba_support import POINTER, entry_point, inlined, view
from reactdsl.solvers.master.runtime.layout import DEAD, ENDED, FAULTY, FRONTIER, INNER, NOWHERE, SEARCH

_REALS, _INDICES = types.CPointer(types.float64), types.CPointer(types.int32)


@inlined
def _evaluate(job: Any, program: int, registers: Any, terms: Any, state: Any, rates: Any) -> Any:
    """Fill in a state's rates, and return what kind of state it is."""
    for place in range(job.width):
        registers[place] = state[place]
    execute(program, 0, job.instructions, job.registers)
    if registers[job.ending_register] > 0:
        return ENDED + int(registers[job.ending_register]) - 1
    total = 0.0
    for at in range(0, 2 * job.terms, 2):
        rate = registers[terms[at + 1]]
        rates[terms[at]] += rate
        total += rate if rate >= 0 else math.nan
    return DEAD if total == 0 else FRONTIER if total < math.inf else FAULTY


@inlined
def _find(job: Any, table: Any, bits: Any, index: int) -> Any:
    """The number of the first state that equals state `index`, which is entered if there is none."""
    code = np.uint64(0)
    for place in range(job.width):
        code ^= bits[index, place]
        code = (code ^ (code >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(code >> np.uint64(32)) & (job.slots - 1)
    while table[slot] != NOWHERE:
        same = True
        for place in range(job.width):
            same &= bits[table[slot], place] == bits[index, place]
        if same:
            return table[slot]
        slot = (slot + 1) & (job.slots - 1)
    table[slot] = index
    return index


@inlined
def _push(job: Any, queue: Any, costs: Any, state: Any, cost: float) -> None:
    """Add to the binary heap. Among equal costs the earliest comes first, as in a breadth-first search."""
    place, cost = job.waiting, cost + 1e-9 * job.pushed
    job.waiting, job.pushed = place + 1, job.pushed + 1
    while place and costs[(place - 1) >> 1] > cost:
        queue[place], costs[place] = queue[(place - 1) >> 1], costs[(place - 1) >> 1]
        place = (place - 1) >> 1
    queue[place], costs[place] = state, cost


@inlined
def _pop(job: Any, queue: Any, costs: Any) -> Any:
    job.waiting -= 1
    first, last, place, child = queue[0], job.waiting, 0, 1
    while child < last:
        child += costs[child + 1] < costs[child]
        if costs[child] >= costs[last]:
            break
        queue[place], costs[place] = queue[child], costs[child]
        place, child = child, 2 * child + 1
    queue[place], costs[place] = queue[last], costs[last]
    return first


@inlined
def _climb(job: Any, jumps: Any, rates: Any, channel: int) -> Any:
    """About how much the logarithm of the probability falls along a jump, as in a birth-death chain."""
    climb = 0.02
    for place in range(job.width):
        if jumps[channel, place] != 0:
            along = against = 0.0
            for other in range(job.channels):
                flux = rates[other] * jumps[other, place] * jumps[channel, place]
                along, against = along + max(flux, 0.0), against + max(-flux, 0.0)
            climb += math.log(max(against / along, 1.0))
    return climb


@inlined
def _jump(job: Any, rates: Any, targets: Any) -> Any:
    """The next state of a simulated run, drawn with Knuth's linear congruential generator."""
    job.random = job.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    total, chosen = 0.0, 0
    for channel in range(job.channels):
        total += rates[channel]
    total *= (job.random >> np.uint64(11)) * 2.0**-53
    for channel in range(job.channels):
        if total >= 0 and rates[channel] > 0:
            total, chosen = total - rates[channel], channel
    return targets[chosen]


@entry_point(POINTER, types.int64, _REALS, _INDICES, *[POINTER] * 4, *[_INDICES] * 4, *[_REALS] * 3)
def search(
    job_data: Any,
    program: int,
    registers: Any,
    terms: Any,
    jump_data: Any,
    state_data: Any,
    rate_data: Any,
    target_data: Any,
    kinds: Any,
    table: Any,
    queue: Any,
    queued: Any,
    costs: Any,
    centre: Any,
    weights: Any,
) -> None:
    """Take in states that Python has added, then expand states while the budget and the room last.

    The cost of a state is its weighted distance from `centre`, unless the search is `uphill`.
    """
    job = view(job_data, (1,), SEARCH)[0]
    jumps = view(jump_data, (job.channels, job.width), np.float64)
    states = view(state_data, (job.capacity, job.width), np.float64)
    bits = view(state_data, (job.capacity, job.width), np.uint64)
    rates = view(rate_data, (job.capacity, job.channels), np.float64)
    targets = view(target_data, (job.capacity, job.channels), np.int32)

    for index in range(job.hashed, job.size):
        _find(job, table, bits, index)
    while True:
        for index in range(job.evaluated, job.size):
            kinds[index] = _evaluate(job, program, registers, terms, states[index], rates[index])
        job.hashed = job.evaluated = job.size
        if job.budget == 0 or job.size + job.channels >= job.capacity:
            return
        spent = costs[0]
        if job.runs:
            source = job.walker
            job.budget -= 1
            if kinds[source] == INNER:
                job.walker = _jump(job, rates[source], targets[source])
            elif kinds[source] != FRONTIER:
                job.walker, job.runs = 0, job.runs - 1
        elif job.waiting and costs[0] <= job.ceiling:
            arrived = costs[0] < job.floor
            source = _pop(job, queue, costs)
            job.ceiling = -1.0 if arrived else job.ceiling
            job.budget -= kinds[source] == FRONTIER
        else:
            return
        if kinds[source] != FRONTIER:
            continue
        kinds[source] = INNER
        for channel in range(job.channels):
            if rates[source, channel] > 0:
                cost = spent + _climb(job, jumps, rates[source], channel) if job.uphill else 0.0
                for place in range(job.width):
                    states[job.size, place] = states[source, place] + jumps[channel, place]
                    cost += weights[place] * abs(states[job.size, place] - centre[place])
                target = targets[source, channel] = _find(job, table, bits, job.size)
                job.size += target == job.size
                if not queued[target] and not job.runs:
                    queued[target] = 1
                    _push(job, queue, costs, target, cost)
