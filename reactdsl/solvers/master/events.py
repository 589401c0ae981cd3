"""Events at known times, which move the probability of each state to another."""

import numpy as np

from reactdsl.expressions.evaluation import Floats
from reactdsl.ir.events import CountRule, assignments
from reactdsl.network.network import Event
from reactdsl.solvers.counts import LARGEST_COUNT
from reactdsl.solvers.master.compiled import Indices
from reactdsl.solvers.master.discontinuities import trigger_times
from reactdsl.solvers.master.process import Process
from reactdsl.solvers.master.runtime.layout import ENDED


class ImpossibleAssignmentError(Exception):
    """An event would give a name a value that it cannot have, in a state that the process may be in."""

    def __init__(self, event: Event, name: str, value: float, state: Floats, time: float) -> None:
        super().__init__(event, name, value, state, time)
        self.event, self.name, self.value, self.state, self.time = event, name, value, state, time


def schedule(process: Process, end: float) -> list[tuple[float, int]]:
    """The time and position of each event that fires up to `end`, in the order of `ir.events`."""
    triggered = [position for position, event in enumerate(process.lowered.events) if not event.timed]
    firings = [(float(time), p) for p in triggered for time in trigger_times(process, p, end)]
    firings += [firing for firing in process.values.schedule() if firing[0] <= end]
    return sorted(firings, key=lambda firing: firing[0])


def after_event(
    process: Process, position: int, time: float, states: Floats, kinds: Indices, probabilities: Floats
) -> tuple[Floats, Floats]:
    """The distinct states after an event, and their probabilities. A run that has stopped stays as it is."""
    lowered, running, moved = process.lowered, kinds < ENDED, states.copy()
    rule: CountRule = "rounded" if process.round_counts else "whole"
    for slot, value, is_valid in assignments(lowered, lowered.events[position], rule):
        values, valid = process.function([value, is_valid])(states[running], time)
        if (wrong := (valid == 0) | ((values > LARGEST_COUNT) & (slot in lowered.count_slots))).any():
            event, name = process.network.events[position], process.network.state[slot - 1]
            likeliest = np.argmax(probabilities[running] * wrong)
            raise ImpossibleAssignmentError(event, name, values[likeliest], states[running][likeliest], time)
        moved[running, slot - 1] = values
    distinct, which = np.unique(moved + 0.0, axis=0, return_inverse=True)
    return distinct, np.asarray(np.bincount(which.reshape(-1), probabilities), np.float64)
