"""Every event of some exact runs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from reactdsl.ensemble.progress import Monitor
from reactdsl.errors import UsageError
from reactdsl.expressions.evaluation import Floats
from reactdsl.memory import usable_memory
from reactdsl.solvers.runs import Runs, allocate_runs, storage_order
from reactdsl.solvers.settings import Settings
from reactdsl.solvers.stepping.layout import LOG_HEAD

if TYPE_CHECKING:
    from reactdsl.ensemble.stochastic import Stochastic

# Beside its numbers, a row has its cause as text; and the result is put together from a copy.
_CAUSE_BYTES, _COPIES = 8, 2


@dataclass(frozen=True)
class EventLog:
    rows: Floats
    final: Runs


def record_events(simulator: "Stochastic", settings: Settings) -> EventLog:
    values = simulator.values
    final = allocate_runs(values.network, settings.runs, 1)
    row_bytes = _COPIES * 8 * (LOG_HEAD + 1 + len(storage_order(values.network))) + _CAUSE_BYTES
    most_rows, parts, rows = 0.5 * usable_memory() / row_bytes, [], 0
    monitor = Monitor(settings.runs, settings.progress)
    try:
        for run in range(settings.runs):
            for part in simulator.log(run, final.part(run, run + 1)):
                parts.append(part)
                rows += len(part)
                if rows > most_rows:
                    raise UsageError(
                        f"more than {rows:,} events would not fit in memory; ask for fewer or shorter runs"
                    )
                monitor.report(run, part[-1, LOG_HEAD] / settings.times[-1] if len(part) else 0.0)
            monitor.finish(run, 1)
    finally:
        monitor.close()
    return EventLog(np.concatenate(parts), final)
