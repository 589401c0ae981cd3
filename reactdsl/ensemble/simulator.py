"""The one interface behind which every method makes runs, at one point or at many."""

import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from reactdsl.ensemble.sweep import Point, Variation
from reactdsl.expressions.evaluation import Floats
from reactdsl.network.values import Values
from reactdsl.solvers.runs import Runs
from reactdsl.solvers.settings import Settings

# LSODA keeps its state in global variables.
_one_solver_at_a_time = threading.Lock()


class Points(NamedTuple):
    values: Sequence[Point]
    # For each, the row that its simulator's `prepare` gave.
    numbers: Floats

    def part(self, start: int, stop: int) -> "Points":
        return Points(self.values[start:stop], self.numbers[start:stop])


class Simulator(Protocol):
    # How many runs it advances at once.
    width: int
    # The values at one of the points.
    values: Values

    def values_at(self, point: Point) -> Values:
        """The values that runs start from."""

    def prepare(self, point: Point) -> list[float]:
        """Check a point, and work out the numbers that its runs need."""

    def record(self, points: Points) -> dict[str, Any]:
        """What a result needs in order to be made again."""

    def compile(self) -> None:
        """Do now what the first run would otherwise wait for."""

    def fill(self, points: Points, first_run: int, runs: Runs, deadline: float) -> Iterator[float]:
        """Write the state and ending of the same runs at each point, yielding now and then the count done.

        After the deadline, on the monotonic clock, no more are started. The last count is that of those made.
        """


def make_simulator(variation: Variation, settings: Settings, points: int) -> Simulator:
    if settings.method == "ode":
        return Deterministic(variation, settings)
    from reactdsl.ensemble.stochastic import Stochastic

    return Stochastic(variation, settings, points)


class Deterministic:
    """The method ode, whose one run at each point is the mean field."""

    width = 1

    def __init__(self, variation: Variation, settings: Settings) -> None:
        self._variation, self._settings = variation, settings
        self.values = variation.base

    def values_at(self, point: Point) -> Values:
        return self._variation.at(point)

    def prepare(self, point: Point) -> list[float]:
        from reactdsl.solvers.ode.solver import checked_limits

        return list(checked_limits(self.values_at(point), self._settings))

    def record(self, points: Points) -> dict[str, Any]:
        return shared_by_all(points.numbers, ["rtol", "atol", "max_count"])

    def compile(self) -> None:
        pass

    def fill(self, points: Points, first_run: int, runs: Runs, deadline: float) -> Iterator[float]:
        from reactdsl.solvers.ode.solver import MeanFieldSolver

        for done, point in enumerate(points.values):
            with _one_solver_at_a_time, self._variation.error_context(point):
                MeanFieldSolver(self.values_at(point), self._settings).fill(runs.part(done, done + 1))
            yield done + 1
            if time.monotonic() > deadline:
                return


def shared_by_all(numbers: Floats, names: Sequence[str]) -> dict[str, float]:
    """The first columns by name, but for defaults that differ between points."""
    columns = zip(names, numbers.T, strict=False)
    return {name: float(column[0]) for name, column in columns if (column == column[0]).all()}
