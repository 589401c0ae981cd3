"""The kernel for propensities or conditions that change between jumps, with time or continuous variables.

Each lane has a window of time. Candidates come at the rate of a true upper bound over it, and are accepted in
proportion to the propensity at their time (Lewis and Shedler, 1979). A step is not taken if a condition could
change in the window, a rate equation could jump, or its error is too large; the window is then halved. A
change thus gets a window of its own, one float long, which is crossed by force.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from reactdsl.backends.kernel import Kernel, Variable
from reactdsl.backends.lanes import BIT, Lanes, all_of, fma, greater, lesser
from reactdsl.solvers.direct.block import Block, KernelModel
from reactdsl.solvers.direct.cubics import Cubic, fit_cubics
from reactdsl.solvers.direct.jumps import make_jump
from reactdsl.solvers.endings import LARGEST_VALUE
from reactdsl.solvers.lanes.layout import (
    BLOW_UP,
    FORCED_LENGTH,
    HORIZON,
    IMPOSSIBLE_RATE,
    LEAST_STEP,
    LONGEST_UNBOUNDED,
    LONGEST_UNDECIDED,
    LOOKS_FOR_NEGATIVES,
    NOT_FINITE,
    REACTIONS,
    SIGNAL,
    THINNING_ROWS,
    UNDECIDABLE,
    UNTIL,
    WINDOW,
)

# Without rate equations, so many steps share a window, and so the bounds of what depends on time alone.
_STEPS_PER_WINDOW = 8


class WindowBounds(NamedTuple):
    # Of the total propensity.
    upper: Lanes
    may_be_negative: Lanes
    # No condition changes, and no rate equation jumps or has a hidden peak.
    is_regular: Lanes
    # Each propensity may be finite and not negative somewhere.
    may_be_valid: Lanes


def thinning_kernel(model: KernelModel, width: int, constants_per_lane: bool) -> Kernel:
    block = Block(model, width, constants_per_lane)
    thinning = _Thinning(block)
    steps = 1 if thinning.slots else _STEPS_PER_WINDOW
    with block.kernel.loop(block.steps, step=steps) as first:
        thinning.open_window()
        with block.kernel.loop(first + steps, first) as step:
            thinning.take_step(step, step + 1 == first + steps)
    return block.finish()


class _Thinning:
    def __init__(self, block: Block) -> None:
        model = block.model
        assert model.bounds
        self._block, self._bounds_program = block, model.bounds
        # Those of the variables with a rate equation.
        self.slots = model.row_slots[1 + model.species :]
        self._rates, self._slopes = block.function(model.rates), block.function(model.slopes)
        self._own = block.state[model.rows.thinning :]
        # Sums are compensated (Kahan, 1965), or short steps up to a threshold would never move a variable.
        self._residuals = self._own[THINNING_ROWS:]
        self._horizon, until = block.held[HORIZON], block.held[UNTIL]
        self._until, self._look, self._time_scale = (
            until,
            until * (1 / LOOKS_FOR_NEGATIVES),
            lesser(until, 1.0),
        )

    def open_window(self) -> None:
        block, own = self._block, self._own
        start = self._start = block.state[0].value
        least = greater(own[FORCED_LENGTH].value, self._time_scale * LEAST_STEP)
        shortest = greater((start.bits + 1).as_float, start + least)
        self._end = lesser(greater(start + own[WINDOW].value, shortest), self._horizon)
        self._is_forced = self._end <= shortest
        self._bounds = block.function(self._bounds_program, {0: start, len(block.frame): self._end})
        # What the steps in the window have met.
        self._blocked, self._rejected, self._doubted, self._undecided, self._unbounded = (
            Variable(block.kernel.number(0, BIT)) for _ in range(5)
        )

    def take_step(self, step: Lanes, is_last: Lanes) -> None:
        block, own, end, is_forced = self._block, self._own, self._end, self._is_forced
        frame, length = block.frame, end - self._start
        time, cubics = frame[0], self._cubics(frame)
        bounds = self._bounds_between(
            self._bounds, frame, self._start, end, [(c.low, c.high) for c in cubics]
        )
        is_bounded, is_regular = bounds.upper < math.inf, bounds.is_regular.truth
        doubted = bounds.may_be_negative.truth
        accurate = [cubic.error <= cubic.tolerance for cubic in cubics]
        is_safe = all_of([is_bounded, is_regular, ~(doubted & (length > self._look)), *accurate])
        goes = is_safe | is_forced

        wait, choice = block.draw()
        upper = is_bounded.select(abs(bounds.upper), 0.0)
        candidate = time + wait / upper
        is_candidate = goes & (candidate <= end)
        moved = [goes.select(lesser(candidate, end), time), *frame[1:]]
        coefficients = self._follow(cubics, frame, moved, is_safe)
        is_valid, total, *cumulative = self._rates(moved)
        is_valid = self._within_error(is_valid.truth, moved, time <= self._horizon)
        pick = fma(choice, upper, -upper)
        reacts = is_candidate & is_valid & (pick < total.number)
        jumped = make_jump(moved, block.model.jumps, [value.number for value in cumulative], pick)
        after = [
            old if new is old else reacts.select(new, old) for new, old in zip(jumped, moved, strict=True)
        ]

        # Only a signal from the step before ends the lane, so that the driver finds the state that caused it.
        going_on = (own[SIGNAL].value == 0).select(moved[0], math.nan)
        after[0] = (time <= self._horizon).select(going_on, time)
        own[REACTIONS].value += reacts.number
        own[SIGNAL].value = self._signal_of(cubics, frame, moved, is_valid.select(0.0, IMPOSSIBLE_RATE))
        self._blocked.value |= ~goes
        self._rejected.value |= is_candidate & ~reacts
        self._doubted.value |= doubted
        self._undecided.value |= ~is_regular
        self._unbounded.value |= ~is_bounded
        with block.kernel.if_any(is_last):
            self._close_window(moved[0], cubics)
        block.finish_step(step, after, coefficients)

    def _close_window(self, time: Lanes, cubics: Sequence[Cubic]) -> None:
        """Choose the next window. Any choice that rests on the past alone leaves the runs exact."""
        own, length = self._own, self._end - self._start
        longer = length * 2.0
        for cubic in cubics:
            # The error grows as the cube of the length.
            longer = (cubic.error * 10.0 <= cubic.tolerance).select(longer, lesser(longer, length * 1.2))
            longer = (cubic.error * 2.0 <= cubic.tolerance).select(longer, length)
        longer = greater(
            self._doubted.value.select(lesser(longer, self._look * 0.99), longer), own[WINDOW].value
        )
        window = (self._blocked.value | self._rejected.value).select(length * 0.5, own[WINDOW].value)
        window = (time >= self._end).select(longer, window)

        crossed = self._is_forced & (self._undecided.value | self._unbounded.value) & (length > 0.0)
        longest = self._unbounded.value.select(LONGEST_UNBOUNDED, LONGEST_UNDECIDED)
        is_lost = crossed & (length > longest * greater(self._start, self._time_scale))
        own[SIGNAL].value = (is_lost & (own[SIGNAL].value == 0)).select(UNDECIDABLE, own[SIGNAL].value)
        kept = self._blocked.value.select(own[FORCED_LENGTH].value, 0.0)
        own[FORCED_LENGTH].value = crossed.select(length * 2.0, kept)
        # Past a change, the way is likely to be clear.
        own[WINDOW].value = crossed.select(self._until, window)

    def _cubics(self, frame: Sequence[Lanes]) -> list[Cubic]:
        if not self.slots:
            return []
        rtol, atol = map(self._block.constant, self._block.model.tolerances)
        for slot, residual in zip(self.slots, self._residuals, strict=True):
            # One that is not small is left from before an event.
            residual.value = (frame[slot] + residual.value == frame[slot]).select(residual.value, 0.0)
        residuals = [residual.value for residual in self._residuals]
        return fit_cubics(self._slopes, frame, self.slots, residuals, self._end, rtol, atol)

    def _follow(
        self, cubics: Sequence[Cubic], frame: Sequence[Lanes], moved: list[Lanes], is_safe: Lanes
    ) -> list[Lanes]:
        """Put the variables at the time of `moved` into it. Returns the history's rows for the cubics."""
        if not cubics:
            return []
        elapsed, inverse = moved[0] - frame[0], 1.0 / (self._end - frame[0])
        fraction, rows = elapsed * inverse, [inverse]
        for slot, cubic, residual in zip(self.slots, cubics, self._residuals, strict=True):
            # A forced step keeps the first slope, or a variable could stay short of a switch.
            b, c = is_safe.select(cubic.b, 0.0), is_safe.select(cubic.c, 0.0)
            change = fma(elapsed, fma(fraction, fma(fraction, c, b), cubic.a), residual.value)
            change = ((elapsed > 0.0) & (abs(change) < math.inf)).select(change, residual.value)
            moved[slot] = frame[slot] + change
            residual.value = change - (moved[slot] - frame[slot])
            rows += [cubic.a, b, c]
        return rows

    def _signal_of(
        self, cubics: Sequence[Cubic], frame: Sequence[Lanes], moved: Sequence[Lanes], signal: Lanes
    ) -> Lanes:
        """A variable that grows faster than the clock can tell has exploded; others have a bad equation."""
        length = self._end - self._start
        for position, (slot, cubic) in reversed(list(enumerate(zip(self.slots, cubics, strict=True)))):
            size, growth = abs(frame[slot]), (frame[slot] < 0.0).select(-cubic.a, cubic.a) * length
            explodes = (size > 1.0) & (growth > size * 1e-7) & (growth < math.inf)
            is_stuck = self._is_forced & (length > 0.0) & ~(cubic.error < math.inf)
            signal = is_stuck.select(explodes.select(BLOW_UP, NOT_FINITE + position), signal)
            signal = (abs(moved[slot]) > LARGEST_VALUE).select(BLOW_UP, signal)
        return signal

    def _within_error(self, is_valid: Lanes, frame: Sequence[Lanes], is_alive: Lanes) -> Lanes:
        """A rate such as K - V may be negative by as much as V is off. It then counts as 0."""
        if not self.slots:
            return is_valid
        block, verdict = self._block, Variable(is_valid)
        with block.kernel.if_any(~is_valid & is_alive, likely=False):
            rtol, atol = map(block.constant, block.model.tolerances)
            errors = [fma(rtol, abs(frame[slot]), atol) * 10.0 for slot in self.slots]
            box = [
                (frame[slot] - error, frame[slot] + error)
                for slot, error in zip(self.slots, errors, strict=True)
            ]
            bounds = self._bounds_between(
                block.function(self._bounds_program), frame, frame[0], frame[0], box
            )
            verdict.value = is_valid | (bounds.may_be_valid.truth & is_alive)
        return verdict.value

    def _bounds_between(
        self,
        function: Callable[[Sequence[Lanes]], list[Lanes]],
        frame: Sequence[Lanes],
        start: Lanes,
        end: Lanes,
        box: Sequence[tuple[Lanes, Lanes]],
    ) -> WindowBounds:
        lows = {0: start} | {slot: low for slot, (low, _) in zip(self.slots, box, strict=True)}
        inputs = [
            *(lows.get(slot, value) for slot, value in enumerate(frame)),
            end,
            *(high for _, high in box),
        ]
        upper, *tests = function(inputs)
        return WindowBounds(upper.number, *tests)
