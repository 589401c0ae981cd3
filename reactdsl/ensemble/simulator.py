"""A solver at the points of a sweep: the numbers of each point, and the runs of some."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from reactdsl.ensemble.sweep import Point, Variation
from reactdsl.expressions.evaluation import Floats, to_float
from reactdsl.ir.lowering import lower
from reactdsl.network.values import Values
from reactdsl.solvers import faults
from reactdsl.solvers.counts import with_whole_counts
from reactdsl.solvers.endings import RunFailure
from reactdsl.solvers.host import Batch
from reactdsl.solvers.protocol import Prepared
from reactdsl.solvers.registry import choose_solver
from reactdsl.solvers.runs import Runs
from reactdsl.solvers.settings import Settings


class Points(NamedTuple):
    values: Sequence[Point]
    # For each, the row that `Simulator.check_points` gave.
    numbers: Floats

    def part(self, start: int, stop: int) -> "Points":
        return Points(self.values[start:stop], self.numbers[start:stop])


class Simulator:
    def __init__(self, variation: Variation, settings: Settings, points: int) -> None:
        network = variation.base.network
        self._variation, self._settings = variation, settings
        self._solver = choose_solver(network, settings)
        self.is_stochastic = self._solver.gives == "runs"
        # Kernels check only the rates that vary in a run.
        rates = network.constant_rates if self.is_stochastic or not network.signed else {}
        with variation.error_context(variation.base_point):
            # The values at one of the points.
            self.values = values = (
                with_whole_counts(variation.base, settings.round_counts)
                if self.is_stochastic
                else variation.base
            )
            faults.check_constant_rates(values, rates)
        self._prepared: Prepared = self._solver.load().prepare(lower(network), settings, points)
        self.host, constants = self._prepared.host, self._prepared.constants
        self._setup = np.array([0.0, *values.initial_state(), *map(values.constant, constants)])

        # A point has its limits, and only those parts of a setup that differ between points.
        self._swept_rates = {rate: reaction for rate, reaction in rates.items() if variation.affects(rate)}
        self._swept_state = {
            slot: n for slot, n in enumerate(network.state, start=1) if n in variation.affected
        }
        columns = enumerate(constants if variation.affected else (), start=1 + len(network.state))
        self._swept_constants = {column: item for column, item in columns if variation.affects(item)}

    def values_at(self, point: Point) -> Values:
        """The values that runs start from."""
        if point and self.is_stochastic:
            return self._variation.counted(point, self._settings.round_counts)
        return self._variation.at(point) if point else self.values

    def check_points(self, points: Sequence[Point]) -> Points:
        """Every point is checked before the first run, since the last may be hours away."""
        rows = []
        for point in points:
            with self._variation.error_context(point):
                values = self.values_at(point)
                faults.check_constant_rates(values, self._swept_rates)
                state = (to_float(values.at_start[name]) for name in self._swept_state.values())
                limits = self._prepared.limits(values)
                rows.append([*limits.values(), *state, *map(values.constant, self._swept_constants.values())])
        return Points(points, np.array(rows))

    def record(self, points: Points) -> dict[str, Any]:
        """What a result needs in order to be made again, but for defaults that differ between points."""
        columns = zip(self._limit_names, points.numbers.T, strict=False)
        limits = {name: float(column[0]) for name, column in columns if (column == column[0]).all()}
        if not self.is_stochastic:
            return {**self._prepared.details, **limits}
        settings = self._settings
        chance = {"seed": settings.seed, "runs": settings.runs, "approximate": int(self._solver.approximate)}
        return {**chance, **self._prepared.details, **limits, "round_counts": int(settings.round_counts)}

    def fill(self, points: Points, first_run: int, runs: Runs, deadline: float) -> Iterator[float]:
        """Write the state and ending of the same runs at each point, yielding now and then the count done.

        After the deadline, on the monotonic clock, no more are started. The last count is that of those made.
        """
        groups = 1 if self.host.mixes_values else len(points.values)
        size = len(points.values) // groups
        for group, part in enumerate(runs.split(groups)):
            its_points = points.part(group * size, (group + 1) * size)
            with self.explaining_failures(its_points.values):
                for done in self.host.fill(self.batch(its_points, first_run, part, deadline)):
                    yield group * len(part.endings) + done
            if time.monotonic() > deadline:
                return

    def batch(self, points: Points, first_run: int, runs: Runs, deadline: float) -> Batch:
        names, settings = self._limit_names, self._settings
        setups = np.repeat(self._setup[None], len(points.values), axis=0)
        setups[:, [*self._swept_state, *self._swept_constants]] = points.numbers[:, len(names) :]
        limits = dict(zip(names, points.numbers.T, strict=False))
        return Batch(
            settings.times, settings.seed, first_run, setups, limits, runs.paths, runs.endings, deadline
        )

    @contextlib.contextmanager
    def explaining_failures(self, points: Sequence[Point]) -> Iterator[None]:
        try:
            yield
        except RunFailure as failure:
            with self._variation.error_context(points[failure.setup]):
                raise faults.explain(
                    self.values_at(points[failure.setup]), failure, self.is_stochastic
                ) from None

    @cached_property
    def _limit_names(self) -> list[str]:
        return list(self._prepared.limits(self.values))
