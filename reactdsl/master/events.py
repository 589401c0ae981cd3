"""Timed events, which move the probability of each state to another."""

import numpy as np

from reactdsl.errors import Diagnostic, SimulationError, model_error
from reactdsl.master.compiled import Indices
from reactdsl.master.layout import ENDED
from reactdsl.master.process import Process
from reactdsl.network.evaluation import Floats, evaluate, to_float
from reactdsl.network.network import Event
from reactdsl.network.notation import value_text

_LARGEST_COUNT = 1e15


def timed_events(process: Process, end: float) -> list[tuple[float, Event]]:
    """The events up to `end` with their times, in the order that they act."""
    timed = []
    for event in process.network.events:
        if not process.network.is_constant(event.trigger):
            raise model_error("the master equation needs events at fixed times", event.place)
        timed.append((to_float(evaluate(event.trigger, process.values.constants)), event))
    return sorted((entry for entry in timed if 0 <= entry[0] <= end), key=lambda entry: entry[0])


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
            whole = np.rint(values)
            wrong = (np.abs(values - whole) > 1e-9) | (whole < 0) | (whole > _LARGEST_COUNT)
            values = np.where(wrong, values, whole)
        if wrong.any():
            likeliest = float(values[np.argmax(probabilities[running] * wrong)])
            message = f"the event at time {time:.6g} can set '{name}' to {value_text(likeliest)}"
            hint = "a count must be whole and not negative: use floor(...) or max(0, ...)"
            raise SimulationError(Diagnostic(message, event.place, hint if name in species else None))
        moved[running, network.state.index(name)] = values
    distinct, which = np.unique(moved + 0.0, axis=0, return_inverse=True)
    return distinct, np.asarray(np.bincount(which.reshape(-1), probabilities), np.float64)
