"""What every method fills in: the paths of some runs, and how each ended."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reactdsl.backends.arrays import frame_function
from reactdsl.expressions.evaluation import Floats, evaluate, to_float
from reactdsl.expressions.tree import ONE, ZERO, Apply, Expr, Number, Symbol
from reactdsl.memory import room_for
from reactdsl.names import free_name
from reactdsl.network.network import Network
from reactdsl.network.values import Values
from reactdsl.solvers.endings import ENDING, EXPLODED, REACHED_END
from reactdsl.solvers.settings import Settings

# Beside its paths, a run has its ending, its number and its status, which saving copies once more as UTF-8.
_BOOKKEEPING_BYTES, _BYTES_A_LETTER = 72, 7
_MANY_TERMS = 100
_STATUSES = ("reached_end", "exploded", "failed")


@dataclass(frozen=True)
class Runs:
    # Indexed by output (in `storage_order`), run and time.
    paths: Floats
    endings: NDArray[Any]

    def part(self, start: int, stop: int) -> "Runs":
        return Runs(self.paths[:, start:stop], self.endings[start:stop])

    def split(self, parts: int) -> Iterator["Runs"]:
        size = len(self.endings) // parts
        return (self.part(start, start + size) for start in range(0, len(self.endings), size))


def statuses(network: Network) -> list[str]:
    """The status for each code of an ending."""
    labels = [stop.label for stop in network.stops]
    return [*(free_name(status, labels) for status in _STATUSES), *labels]


def storage_order(network: Network) -> list[str]:
    """The state, which is the part that a method writes, then the other outputs."""
    return list(dict.fromkeys([*network.state, *network.outputs]))


def allocate_runs(network: Network, runs: int, points: int) -> Runs:
    outputs = len(storage_order(network))
    advice = "keep only the summary (--summary, keep='summary'), or ask for fewer runs or output times"
    bookkeeping = _BOOKKEEPING_BYTES + _BYTES_A_LETTER * max(map(len, statuses(network)))
    with room_for(runs * (8 * outputs * points + bookkeeping), advice):
        return Runs(np.empty((outputs, runs, points)), np.zeros(runs, ENDING))


class Observer:
    """Adds to the state that a method wrote: observables, constant species, and what follows an end."""

    def __init__(self, values: Values, settings: Settings) -> None:
        network = values.network
        self._state = network.state
        derived = storage_order(network)[len(network.state) :]
        slots = {name: slot for slot, name in enumerate(network.state)}
        formulas = {item.name: item.expression for item in network.definitions}
        self._sums = [_long_sum(formulas.get(name, ZERO), slots) for name in derived]
        self._evaluate = frame_function(
            values, (ZERO if terms else Symbol(name) for name, terms in zip(derived, self._sums, strict=True))
        )
        self._uses_time = not network.time_dependent.isdisjoint(derived)
        self._times = settings.times
        self._final = settings.keep == "final"

    def complete(self, runs: Runs) -> None:
        codes, end_times = runs.endings["code"], runs.endings["time"]
        times = self._times
        if self._uses_time:
            # A stopped run holds all its outputs, so its clock stops too.
            times = np.minimum(times, np.where(codes == REACHED_END, np.inf, end_times)[:, None])
        for row, value in enumerate(self._evaluate(times, *runs.paths[: len(self._state)]), len(self._state)):
            if terms := self._sums[row - len(self._state)]:
                value = np.einsum("i,ijk->jk", terms[1], runs.paths[terms[0]])
            runs.paths[row] = value
        if not self._final:
            for run in np.flatnonzero(codes == EXPLODED):
                runs.paths[:, run, self._times > end_times[run]] = np.nan


def _long_sum(formula: Expr, slots: Mapping[str, int]) -> tuple[list[int], list[float]] | None:
    """The slots and weights of a group of many species, which would be slow to add one by one."""
    if not isinstance(formula, Apply) or formula.op != "+" or len(formula.args) < _MANY_TERMS:
        return None
    members, weights = [], []
    for term in formula.args:
        weight, member = term.args if isinstance(term, Apply) and term.op == "*" else (ONE, term)
        is_whole = isinstance(weight, Number) and weight.value.denominator == 1
        if not (is_whole and isinstance(member, Symbol) and member.name in slots):
            return None
        members.append(slots[member.name])
        weights.append(to_float(evaluate(weight, {})))
    return members, weights
