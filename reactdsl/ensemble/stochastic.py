"""A stochastic method, made ready to run one model: its kernel compiled, and its values filled in."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from reactdsl.backends.native import kernel_address, runtime_address
from reactdsl.ensemble.simulator import Points, shared_by_all
from reactdsl.ensemble.sweep import Point, Variation
from reactdsl.errors import SimulationError
from reactdsl.expressions.evaluation import Floats, Function, to_float
from reactdsl.expressions.tree import Symbol
from reactdsl.network.propensity import propensity
from reactdsl.network.values import Values
from reactdsl.solvers import faults
from reactdsl.solvers.counts import LARGEST_COUNT, count_limit, with_whole_counts
from reactdsl.solvers.direct.host import LanesHost
from reactdsl.solvers.direct.log import lanes_log
from reactdsl.solvers.kernels import choose_kernel, make_kernel
from reactdsl.solvers.plan import Plan, RunFailure
from reactdsl.solvers.refusals import check_method_fits
from reactdsl.solvers.runs import Runs
from reactdsl.solvers.settings import Settings
from reactdsl.solvers.stepping import layout as codes
from reactdsl.solvers.stepping.host import FLOW_TOLERANCES, SteppingHost

_EPSILON = 0.03
_LOG_CELLS = 2**18
# With fewer runs a point, lanes that wait for its last ones lose more than constants of their own would cost.
_RUNS_THAT_FILL_LANES = 1024


class Stochastic:
    def __init__(self, variation: Variation, settings: Settings, points: int) -> None:
        network, method = variation.base.network, settings.method
        check_method_fits(network, method)
        self._variation, self._settings = variation, settings
        with variation.error_context(variation.base_point):
            self.values = values = with_whole_counts(variation.base, settings.round_counts)
            # The kernels rely on this, and check only the rates that vary in a run.
            faults.check_constant_rates(values, network.constant_rates)
        together = 1 if settings.keep == "events" else settings.runs * points
        name = choose_kernel(network, method, settings.kernel, together)
        self._mixed = name == "lanes" and points > 1 and settings.runs < _RUNS_THAT_FILL_LANES
        self._kernel = kernel = make_kernel(network.structure, method, name, self._mixed)
        self.width: int = kernel.arguments.get("width", 1)

        self._swept_rates = {rate: r for rate, r in network.constant_rates.items() if variation.affects(rate)}
        # The limit on counts, the initial state and the constants. A point has only those that differ.
        sources = [*map(Symbol, network.state), *kernel.constants]
        self._numbers = np.array([0.0, *values.initial_state(), *map(values.constant, kernel.constants)])
        self._swept = [
            0,
            *(column for column, part in enumerate(sources, start=1) if variation.affects(part)),
        ]
        self._swept_state = [name for name in network.state if name in variation.affected]
        self._swept_constants = [sources[column - 1] for column in self._swept[1 + len(self._swept_state) :]]

        tolerances = {name: getattr(settings, name) or default for name, default in FLOW_TOLERANCES.items()}
        self._accuracy = tolerances if network.flowing and method == "ssa" else {}
        self._accuracy |= {"epsilon": settings.epsilon or _EPSILON} if method != "ssa" else {}
        self._accuracy |= {"dt": settings.dt} if settings.dt and method == "langevin" else {}

    def values_at(self, point: Point) -> Values:
        return self._variation.counted(point, self._settings.round_counts) if point else self.values

    def prepare(self, point: Point) -> list[float]:
        values, settings = self.values_at(point), self._settings
        faults.check_constant_rates(values, self._swept_rates)
        return [
            # Leaps reach any count quickly, so they need no lower limit.
            count_limit(values, settings.max_count or (None if settings.method == "ssa" else LARGEST_COUNT)),
            *(to_float(values.at_start[name]) for name in self._swept_state),
            *map(values.constant, self._swept_constants),
        ]

    def record(self, points: Points) -> dict[str, Any]:
        return {
            "seed": self._settings.seed,
            "runs": self._settings.runs,
            "approximate": int(self._settings.method != "ssa"),
            "kernel": self._kernel.name,
            **shared_by_all(points.numbers, ["max_count"]),
            **self._accuracy,
            "round_counts": int(self._settings.round_counts),
        }

    def compile(self) -> None:
        self._addresses()

    def fill(self, points: Points, first_run: int, runs: Runs, deadline: float) -> Iterator[float]:
        groups = 1 if self._mixed else len(points.values)
        size = len(points.values) // groups
        for group, part in enumerate(runs.split(groups)):
            its_points = points.part(group * size, (group + 1) * size)
            with self._explained(its_points.values):
                for done in self._host(its_points).fill(first_run, part.paths, part.endings, deadline):
                    yield group * len(part.endings) + done
            if time.monotonic() > deadline:
                return

    def log(self, run: int, ending: Runs) -> Iterator[Floats]:
        """The rows of one run's log, as `stepping_layout` describes them, some at a time."""
        host = self._host(Points([()], np.array([self.prepare(())])))
        with self._explained([()]):
            if isinstance(host, LanesHost):
                yield from lanes_log(host, self.values.network, self._propensities, run, ending)
                return
            room = 1 + _LOG_CELLS // host.fields["slots"]
            for job, memory in host.work(run, ending.paths, ending.endings, room):
                yield memory["log"][: job["log_rows"]].copy()
                job["log_rows"] = 0

    def _addresses(self) -> tuple[int, int]:
        kernel = self._kernel
        return runtime_address(kernel.driver, "drive"), kernel_address(kernel.source) if kernel.source else 0

    def _host(self, points: Points) -> LanesHost | SteppingHost:
        """For one point, unless the lanes are mixed."""
        network, settings = self.values.network, self._settings
        table = np.tile(self._numbers, (len(points.values), 1))
        table[:, self._swept] = points.numbers
        numbers, species = table if self._mixed else table[0], len(network.state)
        plan = Plan(
            *self._addresses(),
            times=settings.times,
            seed=settings.seed,
            max_count=numbers[..., 0],
            initial=numbers[..., 1 : 1 + species],
            constants=numbers[..., 1 + species :],
        )
        arguments = dict(self._kernel.arguments)
        if "fields" in arguments:
            arguments["fields"] = (
                arguments["fields"] | self._accuracy | {"round_counts": settings.round_counts}
            )
            if settings.method == "langevin":
                arguments["fields"]["rtol"] = self._accuracy["epsilon"] ** 2
            moved = any(event.timed and self._variation.affects(event.trigger) for event in network.events)
            arguments["schedule"] = (self.values_at(points.values[0]) if moved else self.values).schedule()
        return self._kernel.host(plan, **arguments)

    @cached_property
    def _propensities(self) -> Function:
        return _propensities(self.values)

    @contextlib.contextmanager
    def _explained(self, points: Sequence[Point]) -> Iterator[None]:
        try:
            yield
        except RunFailure as failure:
            with self._variation.error_context(points[failure.setup]):
                raise _error(self.values_at(points[failure.setup]), failure) from None


def _propensities(values: Values) -> Function:
    network = values.network
    return values.function_of_state(propensity(r, network.kinetics) for r in network.reactions)


def _error(values: Values, failure: RunFailure) -> SimulationError:
    network, culprit, value = values.network, failure.culprit, failure.value
    now, state = failure.frame[0], dict(zip(network.state, failure.frame[1:], strict=True))
    moment = faults.describe_moment(now, state, failure.run)
    if culprit < 0:
        culprit, value = faults.worst_propensity(np.array(_propensities(values)(state)))
    match failure.fault:
        case codes.BAD_RATE:
            return faults.bad_rate(network.reactions[culprit], "propensity", value, now, state, failure.run)
        case codes.BAD_FLOW:
            return faults.bad_flow(network.flowing[culprit], value, moment)
        case codes.BAD_ASSIGNMENT:
            event, name = [(event, name) for event in network.events for name, _ in event.assignments][
                culprit
            ]
            return faults.bad_assignment(event, name, value, moment)
        case codes.STALLED:
            return faults.stalled(moment)
        case codes.UNDECIDED:
            return faults.undecided(moment)
    return faults.endless_events(network.events[culprit], moment)
