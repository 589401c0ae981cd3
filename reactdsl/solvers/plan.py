"""What a host is told about a job, and what it reports if a run fails."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
_CACHE_LINE = 64


@dataclass(frozen=True)
class Plan:
    """The numbers of one simulation."""

    # The addresses of the compiled driver and of the model's kernel.
    driver: int
    kernel: int
    times: Array
    seed: int
    # For a kernel with mixed lanes, these three have a row for each of several sets of values.
    constants: Array
    initial: Array
    max_count: Array | float

    def key(self) -> Array:
        return np.random.SeedSequence(self.seed).generate_state(4, np.uint64)


@dataclass
class RunFailure(Exception):
    run: int
    # The time, then the state.
    frame: Array
    # A fault of `stepping_layout`. The lanes cannot tell the culprit, and give -1.
    fault: int
    culprit: int
    value: float
    # Which of the plan's sets of values.
    setup: int = 0


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two and no two threads share one."""
    size = math.prod(shape)
    memory = np.zeros(size + 2 * _CACHE_LINE // 8)
    start = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[start : start + size].reshape(shape)
