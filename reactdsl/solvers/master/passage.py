"""First passage to a process's first condition: how likely it is, and how long it takes if it happens."""

import math
from dataclasses import dataclass

import numpy as np

from reactdsl.errors import SimulationError
from reactdsl.expressions.evaluation import Floats
from reactdsl.solvers.master import limits
from reactdsl.solvers.master.chain import Chain
from reactdsl.solvers.master.compiled import Mask
from reactdsl.solvers.master.flow import Flow
from reactdsl.solvers.master.process import Process
from reactdsl.solvers.master.runtime.layout import ENDED, INNER
from reactdsl.solvers.master.space import Space
from reactdsl.solvers.master.survey import Survey, is_costly
from reactdsl.solvers.master.wide import Wide

_FIRST_STATES = 1000
# A run that leaks would have gone on. In a well its whole time is twice that so far; this has a margin.
_TIME_AFTER_LEAK = 3.0
# Well within the range of wide numbers.
_MOST_DECADES = 10_000_000
# A target that no path or ray leads to is still looked for among this many states.
_STATES_BEFORE_GIVING_UP = 100_000


class Arrival:
    """The passage from one inner state, within one truncation."""

    def __init__(self, chain: Chain, origin: int, tolerance: float) -> None:
        occupancy = chain.occupancy(chain.at(origin))
        # The probability of ending in each state, and the same weighted by the time that it takes.
        ends, timed = chain.outflow(occupancy), chain.outflow(chain.occupancy(occupancy))
        goal = chain.kinds == ENDED
        self.probability, total_time = ends[goal].sum(), timed[goal].sum()
        self.mean_time = total_time / self.probability
        self._leaks, self._tolerance = ends.where(chain.outer), tolerance
        self.leak, self.leak_shares = self._leaks.sum(), self._leaks.shares().floats()
        # The estimated error, and the part of it that each state causes as a multiple of the tolerance.
        self.error = 0.0
        self.excess: Floats = np.zeros(chain.size)
        self._count(self._leaks, self.probability)
        self._count(timed.where(chain.outer) * Wide.of(_TIME_AFTER_LEAK), total_time)

    def allow_for(self, well: "Arrival") -> None:
        """What leaks might have gone on to this well, and stayed as long as runs from there do."""
        self._count(self._leaks * well.mean_time, self.probability * self.mean_time)

    def _count(self, losses: Wide, total: Wide) -> None:
        self.error = max(self.error, float(losses.sum().ratio(total)))
        # While the losses exceed the total, all but their largest parts can wait.
        urgent = np.minimum(losses.ratio(total), losses.shares().floats())
        self.excess = np.maximum(self.excess, urgent / self._tolerance)

    def change_from(self, earlier: "Arrival | None") -> float:
        if earlier is None or bool(earlier.probability) != bool(self.probability):
            return math.inf
        pairs = (self.probability, earlier.probability), (self.mean_time, earlier.mean_time)
        return max(abs(float(now.ratio(then)) - 1) for now, then in pairs) if self.probability else 0.0


@dataclass(frozen=True)
class Outcome:
    probability: Wide
    mean_time: Wide
    error: float
    chain: Chain
    # What the reader has to be told, if anything.
    caveat: str | None = None


def first_passage(process: Process, tolerance: float) -> Outcome:
    space = Space(process, process.start[None])
    space.grow(np.zeros(1, int), _FIRST_STATES)
    if space.kinds[0] > INNER:
        return Outcome(Wide.of(space.kinds[0] == ENDED), Wide.of(0.0), 0.0, Chain(space))
    space.check_faults(np.ones(1), 0.0)
    return _Search(space, tolerance).run()


class _Search:
    """Grows the truncation until the passage is settled from the start, and from the bottom of every well.

    It is settled if next to nothing leaks out first. Where probability escapes for ever, or falls into a part
    that never leads to the target, the leak stays; then two truncations have to agree instead.
    """

    def __init__(self, space: Space, tolerance: float) -> None:
        self._space, self._tolerance = space, tolerance
        self._flow = Flow(space.process)
        self._arrivals: dict[int, Arrival] = {}
        self._needed = 0.0
        # An answer that is right unless a well, too large to take in, matters.
        self._provisional: Outcome | None = None

    def run(self) -> Outcome:
        try:
            while (outcome := self._round()) is None:
                pass
        except limits.TooLargeError as error:
            if self._provisional:
                return self._provisional
            raise limits.refusal(error, self._needed, self._known()) from None
        return outcome

    def _round(self) -> Outcome | None:
        chain, earlier, tolerance = Chain(self._space), self._arrivals, self._tolerance
        main = Arrival(chain, 0, tolerance)
        self._arrivals = {0: main}
        if not chain.outer.any():
            return self._outcome(chain, 0.0)
        self._space.check_faults(main.excess)
        promising = min(main.error, main.change_from(earlier.get(0))) <= tolerance
        if not promising and not is_costly(chain):
            self._space.grow_where(main.excess)
            return None

        survey = Survey(self._flow, chain, main.leak_shares)
        self._needed = survey.states_needed(tolerance)
        hopeful = chain.leading_to(chain.kinds == ENDED)
        origins = [
            state for state in sorted({*earlier, *survey.well_states()}) if hopeful[state] and state != 0
        ]
        self._arrivals |= {state: Arrival(chain, state, tolerance) for state in origins}
        for state in origins:
            main.allow_for(self._arrivals[state])
        errors = {state: arrival.error for state, arrival in self._arrivals.items()}
        for state, arrival in self._arrivals.items():
            change = arrival.change_from(earlier.get(state))
            if change <= tolerance < arrival.error:
                its_survey = Survey(self._flow, chain, arrival.leak_shares) if state else survey
                errors[state] = change if _leak_is_for_good(its_survey, hopeful) else arrival.error
        unsettled = [self._arrivals[state].excess for state, error in errors.items() if error > tolerance]
        seeds = survey.towards(survey.wells)

        self._provisional = None
        if main.error <= tolerance:
            caveat = (
                f"with a probability of at most {float(main.leak):.0e} the process first reaches a region "
                "that is too large to solve, and the mean time leaves out how long it would stay there"
            )
            self._provisional = self._outcome(chain, math.inf, caveat)
        if not unsettled and not len(seeds):
            if main.probability:
                return self._outcome(chain, errors[0])
            if chain.size >= _STATES_BEFORE_GIVING_UP:
                caveat = (
                    f"none of the first {chain.size:,} reachable states meets the condition, and the flow "
                    "does not lead to it; the probability is given as 0, which is not proved"
                )
                return self._outcome(chain, float(main.leak), caveat)
            self._space.grow(np.flatnonzero(chain.outer), _STATES_BEFORE_GIVING_UP)
            return None
        if is_costly(chain):
            survey.refuse_if_hopeless(self._needed)
        if unsettled:
            self._space.grow_where(np.max(unsettled, axis=0))
        if len(seeds):
            self._space.grow(seeds, chain.size / 2)
        return None

    def _outcome(self, chain: Chain, error: float, caveat: str | None = None) -> Outcome:
        main = self._arrivals[0]
        if (chain.kinds == ENDED).any() and not (main.probability and main.mean_time.log10() < _MOST_DECADES):
            raise SimulationError(
                f"the probability or the mean time is beyond 10 to the power of ±{_MOST_DECADES:,}"
            )
        rounding = limits.rounding_error(chain.size) if main.probability else 0.0
        return Outcome(main.probability, main.mean_time, error + rounding, chain, caveat)

    def _known(self) -> str:
        if not self._arrivals:
            return ""
        main = self._arrivals[0]
        low = float(main.probability)
        known = (
            f". So far the probability is known to be from {low:.7g} to {min(1, low + float(main.leak)):.7g}"
        )
        return known + (
            f", with a mean time of {float(main.mean_time):.3g} that has not settled" if low else ""
        )


def _leak_is_for_good(survey: Survey, hopeful: Mask) -> bool:
    """Whether leaked probability runs off to infinity, or to states that never lead to the target."""
    lost = survey.escapes | [not hopeful[survey.nearest(end)] for end in survey.ends]
    # A state that has yet to lose a species may still be near the target, but then its leak does shrink.
    watched = survey.typical | (lost & ~survey.escapes & survey.has_lost_all_it_will)
    return bool(lost[survey.typical].all() and not survey.sighted[watched].any())
