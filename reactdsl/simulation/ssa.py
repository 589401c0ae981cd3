"""Exact stochastic simulation by Gillespie's direct method.

The cost of an event grows with the number of reactions. Times and propensities are 64-bit floats, and each
choice uses 52 random bits.
"""

import ctypes
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reactdsl.codegen import layout
from reactdsl.codegen.direct import DirectKernel, direct_kernel
from reactdsl.codegen.native import kernel_address, runtime_address
from reactdsl.errors import SimulationError
from reactdsl.network.evaluation import Floats, evaluate, to_float
from reactdsl.network.network import Network
from reactdsl.network.propensity import propensity
from reactdsl.network.values import Values
from reactdsl.simulation.counts import count_limit
from reactdsl.simulation.faults import bad_rate, check_constant_rates
from reactdsl.simulation.runs import Runs
from reactdsl.simulation.settings import Settings

_DRIVER = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10, ctypes.c_int64)
# With fewer runs than this, most lanes would be idle.
_FEWEST_RUNS_FOR_LANES = 4
# Compiled code returns this often, for Ctrl-C and the progress bar.
_SLICE_SECONDS = 0.02
_CACHE_LINE = 64


class DirectMethod:
    def __init__(self, values: Values, settings: Settings) -> None:
        network = values.network
        self._values = values
        self._times = settings.times
        self._initial = values.initial_state()
        # The kernel relies on this, and checks only the rates that vary.
        check_constant_rates(values)
        self.max_count = count_limit(values, settings.max_count)
        self._kernel = _choose_kernel(network.structure, settings.runs)
        self.width = self._kernel.width
        self.kernel_name = "lanes" if self.width == layout.LANES else "scalar"
        self._steps = layout.BLOCK_STEPS if self.width == layout.LANES else layout.SCALAR_BLOCK_STEPS
        self._constants = np.array(
            [to_float(evaluate(part, values.constants)) for part in self._kernel.constants]
        )
        self._key = np.random.SeedSequence(settings.seed).generate_state(4, np.uint64)
        self._address = kernel_address(self._kernel.source)
        self._drive = _DRIVER(runtime_address("reactdsl.codegen.runtime.driver", "drive"))

    def fill(self, first_run: int, runs: Runs) -> Iterator[float]:
        """Simulate consecutive runs, yielding now and then how many are done."""
        job = self._job(first_run, runs)
        lanes = np.zeros(self.width, layout.LANE)
        lanes["run"] = layout.IDLE
        history = _aligned(self._steps + 1, self._kernel.rows, self.width)
        memory = job, lanes, history, self._constants, _aligned(4, self.width)
        addresses = [a.ctypes.data for a in (*memory, self._initial, self._times, runs.paths, runs.endings)]
        # The first slice is sized from the kernel's length, and later ones from the clock.
        blocks = 1 + 2**22 // (self._steps * self.width * self._kernel.source.count("\n") // 8)
        while True:
            started = time.perf_counter()
            self._drive(self._address, *addresses, blocks)
            if job["failed"]:
                raise self._failure(first_run, runs)
            if job["finished"] == len(runs.endings):
                return
            blocks = 1 + int(blocks * min(4.0, _SLICE_SECONDS / (time.perf_counter() - started + 1e-9)))
            under_way = history[0, 0, lanes["run"] != layout.IDLE]
            yield float(job["finished"] + under_way.sum() / self._times[-1])

    def _job(self, first_run: int, runs: Runs) -> NDArray[Any]:
        job = np.zeros((), layout.JOB)
        job["key"], job["first_run"], job["runs"] = self._key, first_run, len(runs.endings)
        job["width"], job["steps"], job["rows"] = self.width, self._steps, self._kernel.rows
        job["species"], job["points"] = len(self._initial), len(self._times)
        job["species_stride"] = runs.paths.strides[0] // runs.paths.itemsize
        job["max_count"], job["max_gain"] = self.max_count, self._kernel.max_gain
        return job

    def _failure(self, first_run: int, runs: Runs) -> SimulationError:
        network = self._values.network
        run = int(np.argmax(runs.endings["code"] == layout.FAILED))
        state = dict(zip(network.variables, runs.paths[:, run, -1], strict=False))
        formulas = [propensity(reaction, network.kinetics) for reaction in network.reactions]
        rates = np.array(self._values.function_of_state(formulas)(state))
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
