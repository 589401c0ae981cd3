"""The probability that a passage has happened by each time."""

import contextlib
import math

import numpy as np

from reactdsl.errors import Diagnostic, SimulationError
from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.master import limits
from reactdsl.solvers.master.chain import Chain
from reactdsl.solvers.master.passage import Outcome
from reactdsl.solvers.master.process import Process
from reactdsl.solvers.master.runtime.layout import ENDED
from reactdsl.solvers.master.transient import evolve
from reactdsl.solvers.master.wide import Wide

# Past about half a minute of stepping through time, the Krylov method is tried.
_MOST_STEPPING_WORK = 2e10
# One elimination serves times up to this factor apart.
_TIME_SPAN = 100
_MOST_VECTORS, _CHECK_EVERY = 120, 6
_WORST_KRYLOV_ERROR = 1e-6


def passage_curve(
    process: Process, outcome: Outcome, times: Floats, tolerance: float
) -> tuple[Floats, Floats, bool]:
    """The probabilities, their errors, and whether those are bounds."""
    if _stepping_work(outcome.chain, times[-1]) < _MOST_STEPPING_WORK:
        with contextlib.suppress(limits.RefusalError):
            return *_by_stepping(process, times, tolerance, 3 * _MOST_STEPPING_WORK), True
    probabilities, errors = np.zeros((2, len(times)))
    last = len(times)
    while last > 1:
        first = max(1, int(np.searchsorted(times, times[last - 1] / _TIME_SPAN)))
        probabilities[first:last], errors[first:last] = _by_krylov(
            outcome.chain, times[first:last], tolerance
        )
        last = first
    if not errors.max() <= max(tolerance, _WORST_KRYLOV_ERROR):
        try:
            return *_by_stepping(process, times, tolerance, limits.MOST_TRANSIENT_WORK), True
        except limits.RefusalError:
            message = f"the distribution of the passage time cannot be followed up to time {times[-1]:g}"
            hint = "take an earlier end; without one, the probability and the mean time are still given"
            raise SimulationError(Diagnostic(message, hint=hint)) from None
    # What is smaller than its own error is only rounding.
    probabilities[probabilities < errors] = 0
    total = min(1.0, float(outcome.probability))
    return (
        np.maximum.accumulate(np.clip(probabilities, 0, total)),
        errors + outcome.error * (times > 0),
        False,
    )


def _stepping_work(chain: Chain, end: float) -> float:
    """A rough cost, from the states in which the process spends its time."""
    if not chain.inner[0]:
        return 0.0
    visited = chain.occupancy(chain.at(0)).shares().floats() > 1e-12
    return float(end * chain.rates.sum(axis=1)[visited].max() * 5 * visited.sum())


def _by_stepping(
    process: Process, times: Floats, tolerance: float, most_work: float
) -> tuple[Floats, Floats]:
    laws = evolve(process, times, tolerance, most_work)
    probabilities, errors = np.array(
        [(law.probabilities[law.kinds == ENDED].sum(), law.error) for law in laws]
    ).T
    return np.minimum(probabilities, 1), errors


def _by_krylov(chain: Chain, times: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Shift-and-invert Arnoldi (van den Eshof and Hochbruck, 2006), whose cost does not grow with the time.

    A vector is a law on the inner states, then the probability of having arrived. The operator moves it on
    by an exponential time, through the elimination without subtraction, so it holds at times like 1e80.
    """
    wait = math.sqrt(times[0] * times[-1]) / 2
    elimination = chain.resolvent(1 / wait)
    arriving = Wide.of((chain.rates @ (1.0 * (chain.kinds == ENDED)))[chain.inner])

    def moved(law: Floats) -> Floats:
        occupancy = elimination.occupancy(Wide.of(law[:-1]))
        return np.append((occupancy / Wide.of(wait)).floats(), law[-1] + float((occupancy * arriving).sum()))

    size = int(chain.inner.sum()) + 1
    most = int(min(_MOST_VECTORS, size, limits.spare_memory() / 16 / size))
    basis, projection = np.zeros((most + 1, size)), np.zeros((most + 1, most))
    basis[0, 0] = 1
    curve, error = np.full(len(times), math.inf), math.inf
    for count in range(1, most + 1):
        vector = moved(np.maximum(basis[count - 1], 0)) - moved(np.maximum(-basis[count - 1], 0))
        for _ in range(2):
            overlap = basis[:count] @ vector
            vector -= overlap @ basis[:count]
            projection[:count, count - 1] += overlap
        projection[count, count - 1] = remainder = np.linalg.norm(vector)
        complete = remainder < 1e-13
        if complete or count % _CHECK_EVERY == 0 or count == most:
            earlier = curve
            curve, rounding = _exponential(projection[:count, :count], basis[:count, -1], times / wait)
            error = rounding + (0.0 if complete else float(np.abs(curve - earlier).max()))
            if complete or error <= tolerance:
                break
        basis[count] = vector / remainder
    return curve, np.full(len(times), error)


def _exponential(projection: Floats, arrived: Floats, waits: Floats) -> tuple[Floats, float]:
    """The curve after these numbers of mean waits, and the rounding error of its sum over eigenvalues."""
    values, vectors = np.linalg.eig(projection)
    weights = (arrived @ vectors) * np.linalg.solve(vectors, np.eye(len(values))[0])
    # An eigenvalue near zero stands for something that is over at once.
    slow = values.real > 1e-9
    decay = 1 / values[slow] - 1
    decay = np.maximum(decay.real, 0) + 1j * decay.imag
    curve = (np.exp(-np.outer(waits, decay)) @ weights[slow]).real
    return curve, 1e-14 * (1 + float(np.abs(weights).sum()))
