"""Single random numbers of the common laws, from a run's own stream."""

import math
from typing import Any

from reactdsl.backends.lanes import Rows
from reactdsl.backends.numba_support import compiled, inlined
from reactdsl.backends.random import next_word, one_to_two
from reactdsl.solvers.stepping.lanes import on_lanes

# Past this mean, rounding spoils the acceptance test, and the skew that a normal law lacks is below 1e-4.
_NORMAL_FROM = 1e9


@on_lanes(1)
def _draw(stream: Rows, number: Rows) -> None:
    word, (stream[0], stream[1], stream[2], stream[3]) = next_word(
        (stream[0], stream[1], stream[2], stream[3])
    )
    number[0] = one_to_two(word) - (1 - 2.0**-53)


@inlined
def uniform(job: Any) -> Any:
    """A number between 0 and 1, never either."""
    _draw(job.stream, job.random)
    return job.random[0, 0]


@inlined
def waiting_time(job: Any) -> float:
    return -math.log(uniform(job))


@compiled
def normal(job: Any) -> float:
    """Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(job) - 1, 2 * uniform(job) - 1
        square = x * x + y * y
        if square < 1.0:
            return float(x * math.sqrt(-2 * math.log(square) / square))


@compiled
def poisson(job: Any, mean: float) -> float:
    """By multiplying uniform numbers for a small mean, else by transformed rejection (Hörmann, 1993)."""
    if mean < 10.0:
        count, product, threshold = 0.0, uniform(job), math.exp(-mean)
        while product > threshold:
            count += 1.0
            product *= uniform(job)
        return count
    if mean > _NORMAL_FROM:
        return float(int(min(mean + math.sqrt(mean) * normal(job) + 0.5, 2.0**62)))
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        offset, height = uniform(job) - 0.5, uniform(job)
        edge = 0.5 - abs(offset)
        position = (2 * a / edge + b) * offset + mean + 0.43
        if position < 0.0 or (edge < 0.013 and height > edge):
            continue
        count = float(int(position))
        if edge >= 0.07 and height <= 0.9277 - 3.6224 / (b - 2):
            return count
        hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        if math.log(height * hat) <= count * math.log(mean) - mean - math.lgamma(count + 1):
            return count
