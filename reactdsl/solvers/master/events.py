"""Timed events, which move the probability of each state to another."""

import numpy as np

from reactdsl.expressions.evaluation import Floats
from reactdsl.network.network import Event
from reactdsl.solvers.master.compiled import Indices
from reactdsl.solvers.master.process import Process
from reactdsl.solvers.master.runtime.layout import ENDED

_LARGEST_COUNT = 1e15


class ImpossibleAssignmentError(Exception):
    """An event would give a name a value that it cannot have, in a state that the process may be in."""

    def __init__(self, event: Event, name: str, value: float, state: Floats, time: float) -> None:
        super().__init__(event, name, value, state, time)
        self.event, self.name, self.value, self.state, self.time = event, name, value, state, time


def after_event(
    process: Process, event: Event, time: float, states: Floats, kinds: Indices, probabilities: Floats
) -> tuple[Floats, Floats]:
    """The distinct states after an event, and their probabilities. A run that has stopped stays as it is."""
    network, running, moved = process.network, kinds < ENDED, states.copy()
    species = {item.name for item in network.species}
    results = process.function([formula for _, formula in event.assignments])(states[running], time)
    for (name, _), values in zip(event.assignments, results, strict=True):
        wrong = ~np.isfinite(values)
        if name in species and not wrong.any():
            whole = np.floor(values + 0.5)
            rounds = (np.abs(values - whole) <= 1e-9 + 1e-15 * values) | (
                process.round_counts & (values >= 0)
            )
            wrong = ~rounds | (whole < 0) | (whole > _LARGEST_COUNT)
            values = np.where(wrong, values, whole)
        if wrong.any():
            likeliest = np.argmax(probabilities[running] * wrong)
            raise ImpossibleAssignmentError(event, name, values[likeliest], states[running][likeliest], time)
        moved[running, network.state.index(name)] = values
    distinct, which = np.unique(moved + 0.0, axis=0, return_inverse=True)
    return distinct, np.asarray(np.bincount(which.reshape(-1), probabilities), np.float64)
