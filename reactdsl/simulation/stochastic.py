"""A stochastic method, made ready to run one model: its kernel compiled, and its values filled in."""

import contextlib
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from reactdsl.codegen import stepping_layout as codes
from reactdsl.codegen.hosts.lanes import LanesHost
from reactdsl.codegen.hosts.plan import Plan, RunFailure
from reactdsl.codegen.hosts.stepping import FLOW_TOLERANCES, SteppingHost
from reactdsl.codegen.native import kernel_address, runtime_address
from reactdsl.errors import SimulationError
from reactdsl.network.evaluation import Floats, Function
from reactdsl.network.propensity import propensity
from reactdsl.network.values import Values
from reactdsl.simulation import faults
from reactdsl.simulation.counts import LARGEST_COUNT, count_limit
from reactdsl.simulation.kernels import choose_kernel, make_kernel
from reactdsl.simulation.lanes_log import lanes_log
from reactdsl.simulation.runs import Runs
from reactdsl.simulation.settings import Settings

_EPSILON = 0.03
_LOG_CELLS = 2**18


class Simulator:
    def __init__(self, values: Values, settings: Settings) -> None:
        # The kernels rely on this, and check only the rates that vary.
        faults.check_constant_rates(values)
        network, method = values.network, settings.method
        self._values = values
        name = choose_kernel(
            network, method, settings.kernel, 1 if settings.keep == "events" else settings.runs
        )
        kernel = make_kernel(network.structure, method, name)
        # Leaps reach any count quickly, so they need no lower limit.
        max_count = count_limit(values, settings.max_count or (None if method == "ssa" else LARGEST_COUNT))
        plan = Plan(
            kernel=kernel_address(kernel.source) if kernel.source else 0,
            driver=runtime_address(kernel.driver, "drive"),
            constants=np.array([values.constant(part) for part in kernel.constants]),
            initial=values.initial_state(),
            times=settings.times,
            seed=settings.seed,
            max_count=max_count,
        )
        tolerances = {name: getattr(settings, name) or default for name, default in FLOW_TOLERANCES.items()}
        accuracy = tolerances if network.flowing and method == "ssa" else {}
        accuracy |= {"epsilon": settings.epsilon or _EPSILON} if method != "ssa" else {}
        accuracy |= {"dt": settings.dt} if settings.dt and method == "langevin" else {}
        # What a result needs in order to be made again.
        self.record: dict[str, Any] = {"kernel": name, "max_count": max_count, **accuracy}
        arguments = dict(kernel.arguments)
        if "fields" in arguments:
            arguments["fields"] = arguments["fields"] | accuracy | {"round_counts": settings.round_counts}
            if method == "langevin":
                arguments["fields"]["rtol"] = accuracy["epsilon"] ** 2
            arguments["schedule"] = values.schedule()
        self._host: LanesHost | SteppingHost = kernel.host(plan, **arguments)
        # How many runs it advances at once.
        self.width: int = arguments.get("width", 1)

    def fill(self, first_run: int, runs: Runs) -> Iterator[float]:
        """Write the state and ending of consecutive runs, yielding now and then how many are done."""
        with self._explained():
            yield from self._host.fill(first_run, runs.paths, runs.endings)

    def log(self, run: int, ending: Runs) -> Iterator[Floats]:
        """The rows of one run's log, as `stepping_layout` describes them, some at a time."""
        with self._explained():
            if isinstance(self._host, LanesHost):
                yield from lanes_log(self._host, self._values.network, self._propensities, run, ending)
                return
            room = 1 + _LOG_CELLS // self._host.fields["slots"]
            for job, memory in self._host.work(run, ending.paths, ending.endings, room):
                yield memory["log"][: job["log_rows"]].copy()
                job["log_rows"] = 0

    @cached_property
    def _propensities(self) -> Function:
        network = self._values.network
        return self._values.function_of_state(propensity(r, network.kinetics) for r in network.reactions)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except RunFailure as failure:
            raise self._error(failure) from None

    def _error(self, failure: RunFailure) -> SimulationError:
        network, culprit, value = self._values.network, failure.culprit, failure.value
        time, state = failure.frame[0], dict(zip(network.state, failure.frame[1:], strict=True))
        moment = faults.describe_moment(time, state, failure.run)
        if culprit < 0:
            rates = np.array(self._propensities(state))
            # If each is finite and none is negative, their sum overflowed.
            culprit = int(np.argmin(rates) if np.any(~(rates >= 0)) else np.argmax(rates))
            value = math.inf if rates[culprit] >= 0 else rates[culprit]
        match failure.fault:
            case codes.BAD_RATE:
                return faults.bad_rate(
                    network.reactions[culprit], "propensity", value, time, state, failure.run
                )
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
