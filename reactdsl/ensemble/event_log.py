"""Every event of some exact runs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from reactdsl.backends.arrays import ArrayFunction
from reactdsl.ensemble.progress import Monitor
from reactdsl.ensemble.simulator import Points, Simulator
from reactdsl.errors import UsageError
from reactdsl.expressions.evaluation import Floats
from reactdsl.ir.lowering import Lowered, lower
from reactdsl.memory import usable_memory
from reactdsl.solvers.endings import LOG_HEAD, SOME_REACTION
from reactdsl.solvers.runs import Runs, allocate_runs, storage_order
from reactdsl.solvers.settings import Settings

# Beside its numbers, a row has its cause as text; and the result is put together from a copy.
_CAUSE_BYTES, _COPIES = 8, 2
# The jumps that are given their reactions at a time. Seeded logs depend on it.
_JUMPS_AT_A_TIME = 2**13


@dataclass(frozen=True)
class EventLog:
    rows: Floats
    final: Runs


def record_events(simulator: Simulator, points: Points, settings: Settings) -> EventLog:
    """A solver that keeps "events" has a host with `log(batch)`, which yields the rows of one run."""
    values, lowered = simulator.values, lower(simulator.values.network)
    host: Any = simulator.host
    final = allocate_runs(values.network, settings.runs, 1)
    row_bytes = _COPIES * 8 * (LOG_HEAD + 1 + len(storage_order(values.network))) + _CAUSE_BYTES
    most_rows, logs, rows = 0.5 * usable_memory() / row_bytes, [], 0
    monitor, propensities = Monitor(settings.runs, settings.progress), None
    try:
        for run in range(settings.runs):
            batch, parts = simulator.batch(points, run, final.part(run, run + 1), math.inf), []
            with simulator.explaining_failures(points.values):
                for part in host.log(batch):
                    parts.append(part)
                    rows += len(part)
                    if rows > most_rows:
                        advice = "ask for fewer or shorter runs"
                        raise UsageError(f"more than {rows:,} events would not fit in memory; {advice}")
                    monitor.report(run, part[-1, LOG_HEAD] / settings.times[-1] if len(part) else 0.0)
            logs.append(np.concatenate(parts))
            if np.any(logs[-1][:, 1] == SOME_REACTION):
                propensities = propensities or ArrayFunction(values, lowered.frame, lowered.propensities)
                _name_reactions(
                    logs[-1], lowered, propensities, np.random.default_rng([run, *batch.key.tolist()])
                )
            monitor.finish(run, 1)
    finally:
        monitor.close()
    return EventLog(np.concatenate(logs), final)


def _name_reactions(
    log: Floats, lowered: Lowered, propensities: ArrayFunction, random: np.random.Generator
) -> None:
    """A kernel may merge equal jumps. One of their reactions is drawn here, by its propensity."""
    unnamed, counts = np.flatnonzero(log[:, 1] == SOME_REACTION), slice(1, 1 + lowered.species)
    for first in range(0, len(unnamed), _JUMPS_AT_A_TIME):
        rows = unnamed[first : first + _JUMPS_AT_A_TIME]
        before = log[rows, LOG_HEAD:]
        jumps = before[:, counts] - log[rows - 1, LOG_HEAD:][:, counts]
        before[:, counts] -= jumps
        total = np.zeros(len(rows))
        for position, (reaction, rate) in enumerate(
            zip(lowered.reactions, propensities(*before.T), strict=True)
        ):
            jump = dict(reaction.jump)
            fits = np.all(jumps == [jump.get(1 + i, 0) for i in range(lowered.species)], axis=1)
            log[rows[fits & (total == 0)], 1] = position
            weight = np.where(fits & (rate > 0), rate, 0.0)
            total += weight
            log[rows[random.random(len(rows)) * total < weight], 1] = position
