"""Exact stochastic simulation by Gillespie's direct method.

The cost of an event grows with the number of reactions. Times and propensities are 64-bit floats, and each
choice uses 52 random bits.
"""

import ctypes
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reactdsl.codegen import layout
from reactdsl.codegen.direct import DirectKernel, direct_kernel
from reactdsl.codegen.native import kernel_address, runtime_address
from reactdsl.codegen.stepping_layout import RUN_ENDS, RUN_STARTS
from reactdsl.errors import SimulationError
from reactdsl.network.evaluation import Floats, Function, evaluate, to_float
from reactdsl.network.network import Network
from reactdsl.network.propensity import propensity
from reactdsl.network.values import Values
from reactdsl.simulation.counts import count_limit
from reactdsl.simulation.faults import bad_rate, check_constant_rates
from reactdsl.simulation.runs import Runs
from reactdsl.simulation.settings import Settings
from reactdsl.simulation.slices import slices

_DRIVER = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10, ctypes.c_int64)
# With fewer runs than this, most lanes would be idle.
_FEWEST_RUNS_FOR_LANES = 4
_LOGGED_STEPS = 2**13
_CACHE_LINE = 64


class DirectMethod:
    def __init__(self, values: Values, settings: Settings) -> None:
        network = values.network
        self._values = values
        self._times = settings.times
        self._initial = values.initial_state()
        # The kernel relies on this, and checks only the rates that vary.
        check_constant_rates(values)
        self._max_count = count_limit(values, settings.max_count)
        self._kernel = _choose_kernel(network.structure, 1 if settings.keep == "events" else settings.runs)
        self.width = self._kernel.width
        self.record = {
            "kernel": "lanes" if self.width == layout.LANES else "scalar",
            "max_count": self._max_count,
        }
        self._steps = layout.BLOCK_STEPS if self.width == layout.LANES else layout.SCALAR_BLOCK_STEPS
        self._constants = np.array(
            [to_float(evaluate(part, values.constants)) for part in self._kernel.constants]
        )
        self._key = np.random.SeedSequence(settings.seed).generate_state(4, np.uint64)
        self._address = kernel_address(self._kernel.source)
        self._drive = _DRIVER(runtime_address("reactdsl.codegen.runtime.driver", "drive"))

    def fill(self, first_run: int, runs: Runs) -> Iterator[float]:
        """Simulate consecutive runs, yielding now and then how many are done."""
        job, lanes, history, drive = self._prepare(first_run, runs, self._steps)
        first_slice = 1 + 2**25 // (self._steps * self.width * self._kernel.source.count("\n"))
        for _ in slices(drive, first_slice):
            if job["finished"] == len(runs.endings):
                return
            under_way = history[0, 0, lanes["run"] != layout.IDLE]
            yield float(job["finished"] + under_way.sum() / self._times[-1])

    def log(self, run: int, ending: Runs) -> Iterator[Floats]:
        """The rows of one run's log, read from the kernel's history."""
        job, _, history, drive = self._prepare(run, ending, _LOGGED_STEPS)
        labels = np.random.default_rng([run, *self._key.tolist()])
        frame, events = np.array([0.0, *self._initial]), 0
        yield np.array([[run, RUN_STARTS, *frame]])
        while not job["finished"]:
            drive(1)
            steps = ending.endings["events"][0] - events if job["finished"] else _LOGGED_STEPS
            frames = np.vstack([frame, history[1 : 1 + steps, : len(frame), 0]])
            yield np.column_stack([np.full(steps, run), self._causes(frames[:, 1:], labels), frames[1:]])
            frame, events = frames[-1], events + steps
        if ending.endings["code"][0] == layout.REACHED_END:
            frame[0] = self._times[-1]
        yield np.array([[run, RUN_ENDS, *frame]])

    def _causes(self, states: Floats, labels: np.random.Generator) -> NDArray[np.int64]:
        """The reaction behind each jump. The kernel merges equal jumps, so one reaction is drawn here."""
        network, jumps = self._values.network, np.diff(states, axis=0)
        rates = self._propensities(dict(zip(network.variables, states[:-1].T, strict=True)))
        causes, total = np.zeros(len(jumps), np.int64), np.zeros(len(jumps))
        for position, (reaction, rate) in enumerate(zip(network.reactions, rates, strict=True)):
            jump = dict(network.jump(reaction))
            weight = rate * np.all(jumps == [jump.get(i, 0) for i in range(states.shape[1])], axis=1)
            total += weight
            causes[labels.random(len(jumps)) * total < weight] = position
        return causes

    @cached_property
    def _propensities(self) -> Function:
        network = self._values.network
        return self._values.function_of_state(propensity(r, network.kinetics) for r in network.reactions)

    def _prepare(
        self, first_run: int, runs: Runs, steps: int
    ) -> tuple[NDArray[Any], NDArray[Any], Floats, Callable[[int], None]]:
        """A job, its lanes and history, and the function that works on it for some blocks."""
        job = self._job(first_run, runs, steps)
        lanes = np.zeros(self.width, layout.LANE)
        lanes["run"] = layout.IDLE
        history = _aligned(steps + 1, self._kernel.rows, self.width)
        memory = job, lanes, history, self._constants, _aligned(4, self.width), self._initial, self._times

        def drive(blocks: int) -> None:
            self._drive(self._address, *(a.ctypes.data for a in (*memory, runs.paths, runs.endings)), blocks)
            if job["failed"]:
                raise self._failure(first_run, runs)

        return job, lanes, history, drive

    def _job(self, first_run: int, runs: Runs, steps: int) -> NDArray[Any]:
        job = np.zeros((), layout.JOB)
        job["key"], job["first_run"], job["runs"] = self._key, first_run, len(runs.endings)
        job["width"], job["steps"], job["rows"] = self.width, steps, self._kernel.rows
        job["species"], job["points"] = len(self._initial), len(self._times)
        job["species_stride"] = runs.paths.strides[0] // runs.paths.itemsize
        job["max_count"], job["max_gain"] = self._max_count, self._kernel.max_gain
        return job

    def _failure(self, first_run: int, runs: Runs) -> SimulationError:
        network = self._values.network
        run = int(np.argmax(runs.endings["code"] == layout.FAILED))
        state = dict(zip(network.variables, runs.paths[:, run, -1], strict=False))
        rates = np.array(self._propensities(state))
        # If each is finite and none is negative, their sum overflowed.
        culprit = int(np.argmin(rates) if np.any(~(rates >= 0)) else np.argmax(rates))
        rate = math.inf if rates[culprit] >= 0 else rates[culprit]
        moment = runs.endings["time"][run]
        return bad_rate(network.reactions[culprit], "propensity", rate, moment, state, first_run + run)


def _choose_kernel(network: Network, runs: int) -> DirectKernel:
    if runs >= _FEWEST_RUNS_FOR_LANES:
        return direct_kernel(network, layout.LANES)
    # One run is bound by latency. Comparing and choosing is quicker in a two-float register than on scalars,
    # even with one half idle, unless that half doubles the calls to the C library.
    narrow = direct_kernel(network, 2)
    return direct_kernel(network, 1) if narrow.calls_library else narrow


def _aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two and no two threads share one."""
    size = math.prod(shape)
    memory = np.zeros(size + 2 * _CACHE_LINE // 8)
    start = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[start : start + size].reshape(shape)
