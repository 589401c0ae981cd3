"""A solver at the points of a sweep: the numbers of each point, and the runs of some."""

import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from reactdsl.ensemble.sweep import Point, Sweep, Variation
from reactdsl.ensemble.swept_values import SweptValues
from reactdsl.errors import ReactDSLError
from reactdsl.expressions.evaluation import Floats
from reactdsl.expressions.tree import TIME, Expr, Symbol
from reactdsl.ir.lowering import lower
from reactdsl.network.network import Network
from reactdsl.network.reuse import for_any_values
from reactdsl.network.values import Values
from reactdsl.solvers import faults
from reactdsl.solvers.counts import with_whole_counts
from reactdsl.solvers.endings import RunFailure
from reactdsl.solvers.host import Batch
from reactdsl.solvers.protocol import Prepared
from reactdsl.solvers.registry import choose_solver
from reactdsl.solvers.runs import Runs, observer_of
from reactdsl.solvers.settings import Settings


class Points(NamedTuple):
    values: Sequence[Point]
    # For each, the row that `Simulator.check_points` gave.
    numbers: Floats

    def part(self, start: int, stop: int) -> "Points":
        if stop - start == len(self.values):
            return self
        return Points(self.values[start:stop], self.numbers[start:stop])


class Simulator:
    def __init__(self, variation: Variation, settings: Settings, points: int) -> None:
        network = variation.base.network
        self._variation, self._settings = variation, settings
        self._solver = choose_solver(network, settings)
        self.is_stochastic = self._solver.gives == "runs"
        # Kernels check only the rates that vary in a run.
        self._rates = network.constant_rates if self.is_stochastic or not network.signed else {}
        self._observer = observer_of(network)
        with variation.error_context(variation.base_point):
            # The values at one of the points.
            self.values = values = self._counted(variation.base)
            rates = values.start_values(tuple(self._rates))
            if not 0 <= min(rates, default=0) <= sum(rates) < math.inf:
                faults.check_constant_rates(values, self._rates)
        self._prepared: Prepared = self._solver.load().prepare(lower(network), settings, points)
        self.host = self._prepared.host
        # A row of a batch's `setups`, then the observer's constants.
        self._expressions = (*_frame(network), *self._prepared.constants, *self._observer.constants)
        self._setup_size = len(self._expressions) - len(self._observer.constants)
        self._numbers = np.array(values.start_values(self._expressions))
        # A point has its limits, and only those of the numbers that differ between points.
        expressions = enumerate(self._expressions if variation.targets else ())
        self._swept = {column: item for column, item in expressions if variation.affects(item)}
        with variation.error_context(variation.base_point):
            self._limits = self._prepared.limits(values)

    def values_at(self, point: Point) -> Values:
        """The values that runs start from."""
        return self._counted(self._variation.at(point)) if point else self.values

    def _counted(self, values: Values) -> Values:
        return with_whole_counts(values, self._settings.round_counts) if self.is_stochastic else values

    def check_points(self, sweep: Sweep) -> Points:
        """Every point is checked before the first run, since the last may be hours away."""
        points = sweep.points()
        if not sweep.targets:
            return Points(points, np.array([list(self._limits.values())]))
        everywhere, first = SweptValues(self._variation, sweep), len(self._limits)
        numbers = np.empty((len(points), first + len(self._swept)))
        for column, expression in enumerate(self._swept.values(), first):
            numbers[:, column] = everywhere.floats(expression)
        rates = {rate: reaction for rate, reaction in self._rates.items() if self._variation.affects(rate)}
        doubtful = everywhere.doubtful(rates, whole_counts=self.is_stochastic).tolist()
        limits, limits_at = [], everywhere.function_of_values(self._limits_of)
        for position, point in enumerate(points):
            try:
                if doubtful[position]:
                    values = self.values_at(point)
                    faults.check_constant_rates(values, rates)
                    limits.append(self._limits_of(values))
                    numbers[position, first:] = values.start_values(tuple(self._swept.values()))
                else:
                    limits.append(limits_at(position))
            except ReactDSLError:
                with self._variation.error_context(point):
                    raise
        numbers[:, :first] = limits
        return Points(points, numbers)

    def _limits_of(self, values: Values) -> list[float]:
        return list(self._prepared.limits(values).values())

    def record(self, points: Points) -> dict[str, Any]:
        """What a result needs in order to be made again, but for defaults that differ between points."""
        columns = zip(self._limits, points.numbers[:, : len(self._limits)].T.tolist(), strict=True)
        limits = {name: column[0] for name, column in columns if column.count(column[0]) == len(column)}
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
        setups, settings = self._numbers_at(points, 0, self._setup_size), self._settings
        limits = dict(zip(self._limits, points.numbers.T, strict=False))
        return Batch(
            settings.times, settings.seed, first_run, setups, limits, runs.paths, runs.endings, deadline
        )

    def observe(self, points: Points, runs: Runs) -> None:
        """Add the outputs that are not state to the same runs at each point."""
        observer, start, settings = self._observer, self._setup_size, self._settings
        swept = {column - start for column in self._swept if column >= start}
        if not swept:
            observer.complete(runs, self._numbers[start:], settings)
            return
        table = self._numbers_at(points, start, len(self._numbers))
        if swept & observer.exponents:
            # numpy may round a power differently when its exponent is an array.
            for constants, its_runs in zip(table, runs.split(len(table)), strict=True):
                observer.complete(its_runs, constants, settings)
            return
        each = len(runs.endings) // len(table)
        columns = [np.repeat(c, each)[:, None] if i in swept else c[0] for i, c in enumerate(table.T)]
        observer.complete(runs, columns, settings)

    def _numbers_at(self, points: Points, start: int, stop: int) -> Floats:
        """A row for each point, with the values of a span of the expressions."""
        table = self._numbers[None, start:stop].repeat(len(points.values), axis=0)
        own = {c - start: i for i, c in enumerate(self._swept, len(self._limits)) if start <= c < stop}
        if own:
            table[:, list(own)] = points.numbers[:, list(own.values())]
        return table

    @contextlib.contextmanager
    def explaining_failures(self, points: Sequence[Point]) -> Iterator[None]:
        try:
            yield
        except RunFailure as failure:
            with self._variation.error_context(points[failure.setup]):
                raise faults.explain(
                    self.values_at(points[failure.setup]), failure, self.is_stochastic
                ) from None


@for_any_values
def _frame(network: Network) -> tuple[Expr, ...]:
    return TIME, *map(Symbol, network.state)
