"""The long run of one truncated chain, by inverse iteration.

Each iteration replaces a law by the time that the chain spends in each state when started from it. That
involves no subtraction, and in a metastable chain one or two iterations are enough.
"""

import math
from dataclasses import dataclass

import numpy as np

from reactdsl.errors import Diagnostic, SimulationError
from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.master.chain import Chain
from reactdsl.solvers.master.compiled import Mask
from reactdsl.solvers.master.runtime.layout import INNER
from reactdsl.solvers.master.wide import Wide

# A class of states that the chain stays in for this many jumps is no artefact of a ragged frontier.
_LASTING_JUMPS = 1e6
_MOST_ITERATIONS = 3000
# Iterations between two looks at whether the truncation has to grow anyway.
_BATCH = 10
# The share of its error that an iteration is assumed to leave at most, and the change that is only rounding.
_SLOWEST, _ROUNDING = 0.999, 1e-13


@dataclass(frozen=True)
class LongRun:
    probabilities: Floats
    conditional: bool
    decay_rate: Wide
    # The relative error that leaking into each state may cause, and that of the iteration itself.
    leak: Floats
    error: float = 0.0


def long_run(chain: Chain, wells: list[int], tolerance: float) -> LongRun:
    """`wells` are states that may hold the chain for long, even if this truncation does not show it."""
    occupancy = chain.occupancy(chain.at(0))
    # The probability of entering each class of states.
    links = chain.rates.tocoo()
    crossing = chain.classes[links.row] != chain.classes[links.col]
    flux = occupancy[links.row[crossing]] * Wide.of(links.data[crossing])
    count = int(chain.classes.max()) + 1
    entries = flux.sum_by(chain.classes[links.col[crossing]], count)
    entries.mantissa[chain.classes[0]], entries.exponent[chain.classes[0]] = 1.0, 0

    jumps = (occupancy * Wide.of(chain.rates.sum(axis=1))).sum_by(chain.classes, count)
    lasting = jumps.ratio(entries) > _LASTING_JUMPS
    lasting[chain.classes[wells]] = True
    absorbing = chain.kinds > INNER
    onward = chain.leading_to(lasting[chain.classes] | absorbing)
    lasting[chain.classes[links.row[crossing & onward[links.col]]]] = False
    if lasting.any():
        return _mixture(chain, occupancy, entries.where(lasting), wells)
    if absorbing.any():
        return _quasi_stationary(chain, occupancy, wells, tolerance)
    leak = chain.outflow(occupancy).floats()
    return LongRun(occupancy.shares().floats(), False, Wide.of(0.0), leak)


def _mixture(chain: Chain, occupancy: Wide, entries: Wide, wells: list[int]) -> LongRun:
    """The chain stays for ever in one of the classes that have `entries`, each with its own law."""
    classes, count = chain.classes, len(entries.mantissa)
    final: Mask = entries.mantissa[classes] > 0

    def within_classes(weights: Wide) -> Wide:
        return weights.where(final) / weights.sum_by(classes, count)[classes]

    def leak_shares(times: Wide) -> Floats:
        return chain.outflow(times).where(chain.outer).shares().floats()

    # The second pass forgets the approach from the start. It changes a law by about the time to relax over
    # the time to leak.
    first = within_classes(occupancy)
    times = chain.occupancy(first)
    laws, lifetimes = within_classes(times), times.sum_by(classes, count)
    leak = np.abs(first.floats() - laws.floats()).sum() * leak_shares(times)
    leak += _leak_on_the_way(chain, occupancy, final).ratio(entries.sum())
    # A well that may leak before the chain returns from it gets too little weight, however rarely the chain
    # gets there. That shows as a class that does not last equally long from everywhere.
    for well in filter(final.__getitem__, wells):
        from_well, own = chain.occupancy(chain.at(well)), classes[well]
        gap = min(1.0, abs(float(from_well[classes == own].sum().ratio(lifetimes[own])) - 1))
        leak = np.maximum(leak, gap * np.maximum(leak_shares(from_well), leak_shares(times)))
    law = laws * entries.shares()[classes]
    return LongRun(law.floats(), bool((chain.kinds > INNER).any()), Wide.of(0.0), leak)


def _leak_on_the_way(chain: Chain, occupancy: Wide, final: Mask) -> Wide:
    """The probability of leaking into each state without having entered a final class."""
    # At a ragged frontier, a final class leaks through inner states that do not lead back to it.
    beyond = chain.reached_from(final)
    links = chain.rates.tocoo()
    early = ~beyond[links.row]
    arrivals = (occupancy[links.row[early]] * Wide.of(links.data[early])).sum_by(links.col[early], chain.size)
    astray = chain.outflow(chain.occupancy(arrivals.where(beyond & ~final)))
    return (arrivals + astray).where(chain.outer)


def _quasi_stationary(chain: Chain, occupancy: Wide, wells: list[int], tolerance: float) -> LongRun:
    def leak_from(weights: Wide) -> Floats:
        outflow = chain.outflow(weights)
        leak = outflow.where(chain.outer)
        return np.minimum(leak.ratio(outflow[~chain.outer].sum()), leak.shares().floats())

    def result(law: Wide, error: float) -> LongRun:
        decay_rate = chain.outflow(law)[~chain.outer].sum()
        return LongRun(law.floats(), True, decay_rate, np.maximum(leak, leak_from(law)), error)

    # A well that leaks looks shallower than it is, and the law would settle in another.
    from_wells = [chain.occupancy(chain.at(well)) for well in wells]
    leak = np.max([leak_from(times) for times in [occupancy, *from_wells]], axis=0)
    law, changes = occupancy.shares(), [math.inf]
    for iteration in range(1, _MOST_ITERATIONS):
        earlier, law = law, chain.occupancy(law).shares()
        # A longer-lived part that has next to no weight yet shows as states that gain on the rest.
        gains = law.ratio(earlier) - 1
        changes.append(max(float(gains.max()), float(np.abs(law.floats() - earlier.floats()).sum())))
        contraction = min(changes[-1] / changes[-2], _SLOWEST) if changes[-2] < 0.1 else _SLOWEST
        error = changes[-1] / (1 - contraction)
        if error <= tolerance / 10 or changes[-1] < _ROUNDING:
            # What is left in shorter-lived parts is no part of the limit.
            lasting = chain.reached_from(gains > _SLOWEST - 1)
            law = law.where(lasting).shares() if law.floats()[~lasting].sum() < tolerance else law
            return result(law, min(error, tolerance))
        if iteration % _BATCH == 0 and (unfinished := result(law, math.inf)).leak.sum() > tolerance:
            return unfinished
        if iteration % 100 == 0 and 0.7 * changes[-99] < changes[-1] < 0.02:
            break
    message = "the quasi-stationary law does not converge: its slowest modes decay at nearly equal rates"
    raise SimulationError(Diagnostic(message, hint="ask about a finite time with simulate --method master"))
