"""What every method fills in: the paths of some runs, and how each ended."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reactdsl.codegen.layout import ENDING, EXPLODED, REACHED_END
from reactdsl.errors import UsageError
from reactdsl.network.evaluation import Floats
from reactdsl.network.expression import TIME, Symbol
from reactdsl.network.network import Network
from reactdsl.network.values import Values

# Beside its paths, a run has its ending, its number, and its status as text.
_BOOKKEEPING_BYTES = 128


@dataclass(frozen=True)
class Runs:
    # Indexed by output (in `storage_order`), run and time.
    paths: Floats
    endings: NDArray[Any]

    def part(self, start: int, stop: int) -> "Runs":
        return Runs(self.paths[:, start:stop], self.endings[start:stop])


def storage_order(network: Network) -> list[str]:
    """The state, which is the part that a method writes, then the other outputs."""
    return list(dict.fromkeys([*network.state, *network.outputs]))


def allocate_runs(network: Network, runs: int, points: int) -> Runs:
    outputs = len(storage_order(network))
    needed = runs * (8 * outputs * points + _BOOKKEEPING_BYTES)
    refusal = UsageError(
        f"the result would need {needed / 1e9:,.1f} GB, more than this machine can spare; "
        "keep only the summary (--summary, keep='summary'), or ask for fewer runs or output times"
    )
    if needed > 0.8 * physical_memory():
        raise refusal
    try:
        return Runs(np.empty((outputs, runs, points)), np.zeros(runs, ENDING))
    except (MemoryError, ValueError):
        raise refusal from None


class Observer:
    """Adds to the state that a method wrote: observables, constant species, and what follows an end."""

    def __init__(self, values: Values, times: Floats, final: bool) -> None:
        network = values.network
        self._state = network.state
        derived = storage_order(network)[len(network.state) :]
        self._evaluate = values.function_of_state(map(Symbol, derived))
        self._uses_time = not network.time_dependent.isdisjoint(derived)
        self._times = times
        self._final = final

    def complete(self, runs: Runs) -> None:
        codes, end_times = runs.endings["code"], runs.endings["time"]
        scope: dict[str, Any] = dict(zip(self._state, runs.paths, strict=False))
        if self._uses_time:
            # A stopped run holds all its outputs, so its clock stops too.
            scope[TIME.name] = np.minimum(
                self._times, np.where(codes == REACHED_END, np.inf, end_times)[:, None]
            )
        for row, value in enumerate(self._evaluate(scope), start=len(self._state)):
            runs.paths[row] = value
        if not self._final:
            for run in np.flatnonzero(codes == EXPLODED):
                runs.paths[:, run, self._times > end_times[run]] = np.nan


def physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return float("inf")
