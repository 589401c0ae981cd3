"""Breadth-first search of the states that reactions can reach, with a hash table of those already met."""

import math
from typing import Any

import numpy as np
from numba import types

from reactdsl.backends.interpreter import operate
from reactdsl.backends.numba_support import POINTER, entry_point, inlined, view
from reactdsl.solvers.master.runtime.layout import DEAD, ENDED, FAULTY, FRONTIER, INNER, NOWHERE, SEARCH

_REALS, _INDICES = types.CPointer(types.float64), types.CPointer(types.int32)


@inlined
def _evaluate(job: Any, program: Any, registers: Any, terms: Any, state: Any, rates: Any) -> Any:
    """Fill in a state's rates, and return what kind of state it is."""
    for place in range(job.width):
        registers[place] = state[place]
    for at in range(0, 5 * job.instructions, 5):
        a, b, c = registers[program[at + 2]], registers[program[at + 3]], registers[program[at + 4]]
        registers[program[at + 1]] = operate(program[at], a, b, c)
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


@entry_point(POINTER, _INDICES, _REALS, _INDICES, *[POINTER] * 4, *[_INDICES] * 4)
def search(
    job_data: Any,
    program: Any,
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
) -> None:
    """Take in states that Python has added, then leave queued ones while the budget and the room last."""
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
        if job.head == job.tail or job.budget == 0 or job.size + job.channels >= job.capacity:
            return
        source = queue[job.head]
        job.head += 1
        if kinds[source] != FRONTIER:
            continue
        kinds[source] = INNER
        job.budget -= 1
        for channel in range(job.channels):
            if rates[source, channel] > 0:
                for place in range(job.width):
                    states[job.size, place] = states[source, place] + jumps[channel, place]
                target = targets[source, channel] = _find(job, table, bits, job.size)
                job.size += target == job.size
                if not queued[target]:
                    queued[target] = 1
                    queue[job.tail] = target
                    job.tail += 1
