"""The law that a process settles to: stationary, or quasi-stationary if it can be absorbed."""

import math
from dataclasses import dataclass

import numpy as np

from reactdsl.errors import Diagnostic, SimulationError
from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.master import limits
from reactdsl.solvers.master.chain import Chain
from reactdsl.solvers.master.flow import Flow
from reactdsl.solvers.master.long_run import LongRun, long_run
from reactdsl.solvers.master.process import Process
from reactdsl.solvers.master.runtime.layout import DEAD
from reactdsl.solvers.master.space import Space
from reactdsl.solvers.master.survey import Survey, is_costly
from reactdsl.solvers.master.wide import Wide

_FIRST_STATES = 1000
_FENCE = (
    "condition on a bounded region, as in --given 'X < 500', or ask about a finite time with --method master"
)


@dataclass(frozen=True)
class Law:
    states: Floats
    probabilities: Floats
    # Whether the law is conditional on not having been absorbed.
    conditional: bool
    decay_rate: Wide
    error: float


def settled_law(process: Process, tolerance: float) -> Law:
    space = Space(process, process.start[None])
    space.grow(np.zeros(1, int), _FIRST_STATES)
    if space.kinds[0] == DEAD:
        return Law(space.states, np.ones(1), False, Wide.of(0.0), 0.0)
    if space.kinds[0] > DEAD:
        message = "the start already meets a stop condition, or breaks the condition given"
        raise SimulationError(Diagnostic(message, hint="start from other counts"))
    space.check_faults(np.ones(1), 0.0)
    return _Search(space, tolerance).run()


class _Search:
    """Grows the truncation until little leaks out, every well is taken in, and two truncations agree."""

    def __init__(self, space: Space, tolerance: float) -> None:
        self._space, self._tolerance = space, tolerance
        self._flow = Flow(space.process)
        self._latest: LongRun | None = None
        self._needed = 0.0
        self._wells: list[int] = []

    def run(self) -> Law:
        try:
            while (law := self._round()) is None:
                pass
        except limits.TooLargeError as error:
            raise limits.refusal(error, self._needed) from None
        return law

    def _round(self) -> Law | None:
        chain, earlier, tolerance = Chain(self._space), self._latest, self._tolerance
        latest = self._latest = long_run(chain, self._wells, tolerance)
        if not chain.outer.any():
            return _law(chain, latest, 0.0)
        seeds = np.zeros(0, int)
        if latest.leak.sum() <= tolerance or is_costly(chain):
            survey = Survey(self._flow, chain, latest.leak)
            self._needed = survey.states_needed(tolerance, reach_ends=True)
            if survey.unbounded:
                message = "the counts can grow without bound, so the process settles to no law"
                raise SimulationError(Diagnostic(message, hint=_FENCE))
            if (wells := sorted({*self._wells, *survey.well_states()})) != self._wells:
                latest = self._latest = long_run(chain, wells, tolerance)
                self._wells = wells
            # A law that seems to last for ever may only lack the states where it would be absorbed.
            seeds = survey.towards(
                survey.wells if latest.decay_rate else np.vstack([survey.wells, survey.traps])
            )
            error = max(float(latest.leak.sum()), _change(latest, earlier))
            if error <= tolerance and not len(seeds):
                return _law(chain, latest, error)
            if is_costly(chain):
                survey.refuse_if_hopeless(self._needed)
        self._space.grow_where(latest.leak / tolerance)
        if len(seeds):
            self._space.grow(seeds, chain.size / 2)
        return None


def _change(latest: LongRun, earlier: LongRun | None) -> float:
    if earlier is None or bool(earlier.decay_rate) != bool(latest.decay_rate):
        return math.inf
    difference = latest.probabilities.copy()
    difference[: len(earlier.probabilities)] -= earlier.probabilities
    decay = abs(float(latest.decay_rate.ratio(earlier.decay_rate)) - 1) if latest.decay_rate else 0.0
    return max(float(np.abs(difference).sum()), decay)


def _law(chain: Chain, found: LongRun, error: float) -> Law:
    kept = found.probabilities > 0
    error += found.error + limits.rounding_error(chain.size)
    return Law(chain.states[kept], found.probabilities[kept], found.conditional, found.decay_rate, error)
