"""The methods that take one run at a time: `tau`, `langevin`, and `ssa` with events, time or `var`."""

import ctypes
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reactdsl.codegen import stepping_layout as layout
from reactdsl.codegen.layout import LONGEST_CASCADE
from reactdsl.codegen.native import kernel_address, runtime_address
from reactdsl.codegen.stepping import stepping_kernel
from reactdsl.errors import SimulationError
from reactdsl.network.evaluation import Floats, evaluate, to_float
from reactdsl.network.expression import names_in
from reactdsl.network.network import Network
from reactdsl.network.values import Values
from reactdsl.simulation import faults
from reactdsl.simulation.counts import LARGEST_COUNT, count_limit
from reactdsl.simulation.runs import Runs
from reactdsl.simulation.settings import Settings
from reactdsl.simulation.slices import slices

_DRIVER = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
_RTOL, _ATOL, _EPSILON = 1e-7, 1e-12, 0.03
_LOG_ROWS = 2**15


class Stepper:
    width = 1

    def __init__(self, values: Values, settings: Settings) -> None:
        faults.check_constant_rates(values)
        network = self._network = values.network
        exact = settings.method == "ssa"
        kernel = stepping_kernel(network.structure, species_move=not exact)
        constants = [to_float(evaluate(part, values.constants)) for part in kernel.constants]
        self._tables = _tables(values, constants, settings.times)
        self._key = np.random.SeedSequence(settings.seed).generate_state(4, np.uint64)
        # Leaps reach any count quickly, so they need no lower limit.
        max_count = count_limit(values, settings.max_count or (None if exact else LARGEST_COUNT))
        self.record: dict[str, Any] = {"kernel": "stepping", "max_count": max_count}
        numbers = {"rtol": settings.rtol or _RTOL, "atol": settings.atol or _ATOL}
        if exact and network.flowing:
            self.record |= numbers
        if not exact:
            self.record |= {
                "epsilon": settings.epsilon or _EPSILON,
                **({"dt": settings.dt} if settings.dt else {}),
            }
        self._fields = {
            **numbers,
            **{name: self.record.get(name, 0.0) for name in ("max_count", "epsilon", "dt")},
            **_sizes(network),
            "points": len(settings.times),
            "rates_move": network.is_forced or bool(network.flowing),
            "needs_box": bool(network.conditions)
            or not all(r.mass_action and network.is_constant(r.rate) for r in network.reactions),
            "whole_counts": settings.method != "langevin",
            "round_counts": settings.round_counts,
            "kernel": kernel_address(kernel.source),
        }
        self._first_slice = 1 + 2**19 // kernel.source.count("\n")
        self._drive = _DRIVER(
            runtime_address(f"reactdsl.codegen.runtime.stepping.{settings.method}", "drive")
        )

    def fill(self, first_run: int, runs: Runs) -> Iterator[float]:
        for job, memory in self._work(first_run, runs, log_room=0):
            yield float(job["finished"] + job["started"] * memory["now"][0] / self._tables["grid"][-1])

    def log(self, run: int, ending: Runs) -> Iterator[Floats]:
        """The rows of one run's log, some at a time."""
        for job, memory in self._work(run, ending, log_room=_LOG_ROWS):
            yield memory["log"][: job["log_rows"]].copy()
            job["log_rows"] = 0

    def _work(
        self, first_run: int, runs: Runs, log_room: int
    ) -> Iterator[tuple[NDArray[Any], Mapping[str, Floats]]]:
        size = self._fields
        memory = {
            **{name: np.zeros(size["slots"]) for name in layout.FRAMES},
            **{name: np.zeros(size["reactions"]) for name in layout.PER_REACTION},
            **{name: np.zeros(size["flows"]) for name in layout.PER_FLOW},
            "bounds": np.zeros(1 + 2 * size["reactions"]),
            "results": np.zeros(max(size["conditions"], len(self._tables["targets"]))),
            "holding": np.zeros(size["conditions"]),
            "waiting": np.empty(LONGEST_CASCADE + size["conditions"]),
            # One step adds a row for each event that it sets off.
            "log": np.empty(
                (
                    log_room and log_room + LONGEST_CASCADE + size["timed_events"] + 2,
                    layout.LOG_HEAD + size["slots"],
                )
            ),
        }
        job = np.zeros((), layout.JOB)
        arrays = {**self._tables, **memory, "paths": runs.paths, "endings": runs.endings}
        fields = {**self._fields, **{name: array.ctypes.data for name, array in arrays.items()}}
        fields |= {"key": self._key, "first_run": first_run, "runs": len(runs.endings), "log_room": log_room}
        fields["species_stride"] = runs.paths.strides[0] // runs.paths.itemsize
        for name, value in fields.items():
            job[name] = value
        for _ in slices(lambda steps: self._drive(job.ctypes.data, steps), self._first_slice):
            if job["failed"]:
                raise self._failure(job, memory["now"])
            yield job, memory
            if job["finished"] == job["runs"]:
                return

    def _failure(self, job: NDArray[Any], frame: Floats) -> SimulationError:
        network, culprit, value = self._network, int(job["culprit"]), float(job["fault_value"])
        place = (
            frame[0],
            dict(zip(network.state, frame[1:], strict=True)),
            int(job["first_run"] + job["finished"]),
        )
        moment = faults.describe_moment(*place)
        match int(job["fault"]):
            case layout.BAD_RATE:
                return faults.bad_rate(
                    network.reactions[culprit], "propensity", np.inf if value > 0 else value, *place
                )
            case layout.BAD_FLOW:
                return faults.bad_flow(network.flowing[culprit], value, moment)
            case layout.BAD_ASSIGNMENT:
                event, name = [(event, name) for event in network.events for name, _ in event.assignments][
                    culprit
                ]
                return faults.bad_assignment(event, name, value, moment)
        return faults.endless_events(network.events[culprit], moment)


def _sizes(network: Network) -> dict[str, Any]:
    return {
        "species": len(network.variables),
        "slots": 1 + len(network.state),
        "reactions": len(network.reactions),
        "flows": len(network.flowing),
        "stops": len(network.stops),
        "conditions": len(network.conditions),
        "timed_events": len(network.events) - len(network.triggered),
    }


def _tables(values: Values, constants: list[float], times: Floats) -> dict[str, NDArray[Any]]:
    network, schedule = values.network, values.schedule()
    slots = {name: slot for slot, name in enumerate(network.state, start=1)}
    jumps = [network.jump(reaction) for reaction in network.reactions]
    species = {record.name for record in network.species}
    tables: dict[str, Sequence[float] | Floats] = {
        "constants": constants,
        "initial": [0.0, *values.initial_state()],
        "grid": times,
        "schedule_times": [time for time, _ in schedule],
        "schedule_events": [position for _, position in schedule],
        "jump_starts": list(accumulate(map(len, jumps), initial=0)),
        "jump_slots": [1 + position for jump in jumps for position, _ in jump],
        "jump_changes": [change for jump in jumps for _, change in jump],
        "orders": [0, *_orders(network)],
        "is_count": [False, *(name in species for name in network.state)],
        "flow_slots": [slots[item.name] for item in network.flowing],
        "triggered": [position for position, event in enumerate(network.events) if not event.timed],
        "event_starts": list(accumulate((len(event.assignments) for event in network.events), initial=0)),
        "targets": [slots[name] for event in network.events for name, _ in event.assignments],
    }
    return {
        name: np.array(t, np.int64 if name in layout.INTEGER_TABLES else np.float64)
        for name, t in tables.items()
    }


def _orders(network: Network) -> list[int]:
    """For each species, the highest order of a reaction that it enters; 0 if nothing depends on it."""
    expressions = [*network.dynamics, *network.definitions_for(network.dynamics).values()]
    orders = dict.fromkeys((name for expression in expressions for name in names_in(expression)), 1)
    for reaction in network.reactions:
        order = sum(count for _, count in reaction.reactants) if reaction.mass_action else 1
        orders |= {name: max(order, orders.get(name, 1)) for name, _ in reaction.reactants}
    return [orders.get(name, 0) for name in network.variables]
