"""The mean field, by scipy's LSODA, which changes between Adams and BDF formulas as a problem turns stiff.

A large network takes scipy's BDF with a sparse Jacobian instead. The order varies from 1 to 12. The error of
each step is held to `atol + rtol |x|`.
"""

import warnings
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import BDF, LSODA

from reactdsl.errors import UsageError
from reactdsl.expressions.evaluation import Floats
from reactdsl.expressions.tree import Symbol, apply, number
from reactdsl.ir.events import LONGEST_CASCADE
from reactdsl.network.network import Event, Network
from reactdsl.network.values import Values
from reactdsl.solvers import faults
from reactdsl.solvers.endings import EXPLODED, REACHED_END, STOPPED
from reactdsl.solvers.ode.crossings import Path, Tolerance, Watcher
from reactdsl.solvers.ode.forcing import Forcing, is_driven
from reactdsl.solvers.ode.jacobian import SparseJacobian
from reactdsl.solvers.ode.mean_field import MeanField
from reactdsl.solvers.ode.switches import Switches
from reactdsl.solvers.runs import Runs
from reactdsl.solvers.settings import Settings

_RTOL, _ATOL, _MAX_COUNT = 1e-8, 1e-12, 1e100
_SMALLEST_RTOL = 1e-13
# So many steps that together add less than this fraction to the time mean that the solver is stuck.
_PATIENCE, _LEAST_PROGRESS = 5000, 1e-3
# Finding an event takes as long as many steps.
_STEPS_PER_EVENT = 20
_CRAWL, _STEPS_TO_RESTART = 1e-7, 500
# LSODA cannot start on an interval shorter than this fraction of the time; one Euler step is exact enough.
_SLIVER = 1e-13
# Nor on the first instant, after which `t > 0` holds.
_EARLIEST = 1e-100
# A species that is below 0 by so many times its absolute tolerance is there by numerical error.
_DEFICIT = 1e4
_SMALLEST_SCALE = 1e-30
# A population that can grow back from a trough is followed in relative terms down to this.
_TRACE = 1e-60
# From here on, LSODA's dense Jacobian by differences costs more than a sparse one with scipy's own BDF.
_MANY_VARIABLES = 400


def checked_limits(values: Values, settings: Settings) -> tuple[float, float, float]:
    """rtol, atol and max_count, once the rates have been found fit to solve."""
    network, rtol = values.network, settings.rtol or _RTOL
    if not network.signed:
        faults.check_constant_rates(values, network.constant_rates)
    if not _SMALLEST_RTOL <= rtol < 1:
        raise UsageError(f"rtol must be at least {_SMALLEST_RTOL:g} and less than 1")
    # A model in molar units may have no value near 1.
    largest = 1.0 if network.signed else np.abs(values.initial_state()[_moving(network)]).max(initial=0.0)
    return rtol, settings.atol or _ATOL * min(1.0, float(largest) or 1.0), settings.max_count or _MAX_COUNT


def _moving(network: Network) -> NDArray[np.bool_]:
    flowing = {*network.variables, *(item.name for item in network.flowing)}
    return np.array([name in flowing for name in network.state], dtype=bool)


class MeanFieldSolver:
    """Solves one model once."""

    def __init__(self, values: Values, settings: Settings) -> None:
        network = self._network = values.network
        self.rtol, self.atol, self.max_count = checked_limits(values, settings)
        self._times = settings.times
        self._initial = values.initial_state()
        moving = _moving(network)
        self._tolerance = Tolerance(
            self.rtol, self.atol * _scales(values, moving) if network.signed else self.atol, moving
        )
        self._field = MeanField(values, self.atol)
        self._solver_atol = self._tolerance.atol
        if not settings.atol and not network.signed:
            self._solver_atol = np.where(_can_recover(network) & (self._initial > 0), _TRACE, self.atol)
        self._jacobian = SparseJacobian(self._field, self.atol) if moving.sum() >= _MANY_VARIABLES else None
        self._switches = Switches(values, self._tolerance)
        self._forcing = Forcing(values) if is_driven(network) else None

        conditions = list(network.conditions)
        self._endings = {position: STOPPED + position for position in range(len(network.stops))}
        if settings.max_count and network.variables:
            self._endings[len(conditions)] = EXPLODED
            conditions.append(
                apply(">", apply("max", *map(Symbol, network.variables)), number(self.max_count))
            )
        self._watcher = Watcher(values, conditions, self._field, self._tolerance)
        self._schedule = deque(values.schedule())
        self._assigned = {
            e: values.function_of_state(value for _, value in e.assignments) for e in network.events
        }

        self._time, self._state = 0.0, self._initial
        self._holding = self._watcher.start(0.0, self._initial)
        self._steps, self._milestone = 0, 0.0
        # The last trial point without finite rates, which explains a failure of the solver.
        self._undefined_at: tuple[float, Floats] | None = None

    def fill(self, runs: Runs) -> None:
        path = runs.paths[: len(self._initial), 0]
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            code = self._settle(self._holding)
            while code is None and self._time < self._times[-1]:
                code = self._advance(path)
        path[:, self._times >= self._time] = self._state[:, None]
        np.maximum(path, self._field.floor[:, None], out=path)
        runs.endings[0] = REACHED_END if code is None else code, 0, self._time

    def _advance(self, path: Floats) -> int | None:
        """Go on to the next event or the end of a piece of time. Returns how the run ended, if it did."""
        end = min(self._times[-1], self._schedule[0][0] if self._schedule else np.inf)
        end, longest = self._forcing.reach(self._time, end, self._state) if self._forcing else (end, np.inf)
        for reached, interpolant in self._steps_until(end, longest):
            start = self._time
            first, last = np.searchsorted(self._times, [start, reached])
            for point in range(first, last):
                path[:, point] = (
                    self._state if self._times[point] == start else interpolant(self._times[point])
                )
            for moment, holding in self._watcher.changes(interpolant, start, reached):
                if any(now and not before for now, before in zip(holding, self._holding, strict=True)):
                    self._time, self._state = moment, interpolant(moment)
                    self._steps += _STEPS_PER_EVENT
                    return self._settle(holding)
                self._holding = holding
            self._time, self._state = reached, interpolant(reached)
            if np.abs(self._state[self._tolerance.moving]).max(initial=0.0) > max(self.max_count, _MAX_COUNT):
                return EXPLODED
        return self._settle(self._holding) if self._time == end else self._give_up()

    def _steps_until(self, end: float, longest: float) -> Iterator[tuple[float, Path]]:
        """The end of each step and the solution in it. They stop short if the solver fails."""
        solver = None
        while self._time < end and self._is_progressing():
            start, state = self._time, self._state
            if _is_sliver(start, end) or not self._tolerance.moving.any():
                drift = self._drift(start, state)
                self._check_rates(start, state)
                yield end, partial(_straight_line, start, state, drift)
                return
            self._check_rates(start, state)
            if solver is None or solver.status == "finished":
                solver = self._new_solver(end, longest)
            # After a jump in a rate, LSODA can keep its tiny step for good. A fresh start cures that.
            is_crawling = (solver.step_size or np.inf) < _CRAWL * min(start, end - start)
            if is_crawling and self._steps % _STEPS_TO_RESTART == 0:
                solver = self._new_solver(solver.t_bound, longest)
            solver.step()
            if solver.status == "failed" or solver.t == start or not np.isfinite(solver.y).all():
                return
            # The solver may stop a rounding error short of its end.
            reached, path = solver.t_bound if solver.status == "finished" else solver.t, solver.dense_output()
            earlier = self._switches.earlier_end(path, start, reached)
            if earlier is None or _is_sliver(start, earlier):
                yield reached, path
            else:
                solver = self._new_solver(earlier, longest)

    def _new_solver(self, end: float, longest: float) -> Any:
        options = {"t_bound": end, "max_step": longest, "rtol": self.rtol, "atol": self._solver_atol}
        if self._jacobian:
            return BDF(self._drift, self._time, self._state, jac=self._jacobian, **options)
        return LSODA(self._drift, self._time, self._state, **options)

    def _is_progressing(self) -> bool:
        self._steps += 1
        if self._steps < _PATIENCE:
            return True
        self._steps = 0
        gained, self._milestone = self._time - self._milestone, self._time
        return gained >= _LEAST_PROGRESS * self._time

    def _settle(self, holding: list[bool]) -> int | None:
        """Fire the events of this moment, and those that they trigger, unless a stop comes first."""
        network, waiting = self._network, deque[Event]()
        for _ in range(LONGEST_CASCADE + len(self._schedule)):
            for position, code in self._endings.items():
                if holding[position]:
                    return code
            for position, event in enumerate(network.triggered, start=len(network.stops)):
                if holding[position] and not self._holding[position]:
                    waiting.append(event)
            self._holding = holding
            if not waiting and self._schedule and self._schedule[0][0] <= self._time:
                waiting.append(network.events[self._schedule.popleft()[1]])
            if not waiting:
                return None
            event, before = waiting.popleft(), self._state
            self._fire(event)
            holding = self._watcher.jump(self._time, before, self._state)
        raise faults.endless_events(event, self._moment(self._time, self._state))

    def _fire(self, event: Event) -> None:
        state = self._state.copy()
        values = self._assigned[event](self._field.scope(self._time, self._state))
        for (name, _), value in zip(event.assignments, values, strict=True):
            position = self._network.state.index(name)
            # `when X >= 30: X = X - 30` leaves an error of the solver's size.
            if not np.isfinite(value) or value < self._field.floor[position] - self.atol - self.rtol * abs(
                state[position]
            ):
                raise faults.bad_assignment(event, name, value, self._moment(self._time, self._state))
            state[position] = max(value, self._field.floor[position])
        self._state = state

    def _drift(self, time: float, state: Floats) -> Floats:
        drift = self._field.drift(time, state)
        if not np.isfinite(drift).all() and np.isfinite(state).all():
            self._undefined_at = time, state.copy()
            if self._network.signed:
                # A trial step just below 0 leaves X^0.5 undefined. `_check_rates` refuses a real one.
                return self._field.drift(time, self._field.without_deficits(state))
        return drift

    def _check_rates(self, time: float, state: Floats) -> None:
        network = self._network
        if network.signed:
            # Only a state that has led to undefined rates needs another look.
            if self._undefined_at is None and time > 0:
                return
            state = self._field.without_deficits(state, _DEFICIT * self._tolerance.atol)
        rates = self._field.rates(time, state)
        if not np.all((network.signed | (rates >= 0)) & np.isfinite(rates)):
            # A rate that settles at 0, such as K - X, may be off by as much as the state is.
            error = sum(
                np.abs(self._field.rates(time, nudged) - rates) for nudged in self._tolerance.nudged(state)
            )
            for row in np.flatnonzero(~np.isfinite(rates) | (not network.signed and rates < -error))[:1]:
                named = dict(zip(network.state, state, strict=True))
                raise faults.bad_rate(network.reactions[row], "rate", rates[row], time, named)
        if network.flowing:
            drift = dict(zip(network.state, self._field.drift(time, state), strict=True))
            for variable in network.flowing:
                if not np.isfinite(drift[variable.name]):
                    raise faults.bad_flow(variable, drift[variable.name], self._moment(time, state))

    def _give_up(self) -> int:
        """A solution that doubles in less time than a float can tell apart has gone to infinity."""
        time, state = self._time, self._state
        quick = self._field.drift(time, state) * np.sign(state) * time * 1e-9 > np.abs(state)
        if np.any(quick & (np.abs(state) > 2 * np.abs(self._initial) + 1e3 * self.atol)):
            return EXPLODED
        if self._undefined_at:
            self._check_rates(*self._undefined_at)
        raise faults.stalled(self._moment(time, state))

    def _moment(self, time: float, state: Floats) -> str:
        return faults.describe_moment(time, dict(zip(self._network.state, state, strict=True)))


def _is_sliver(start: float, end: float) -> bool:
    return end - start <= _SLIVER * end or end < _EARLIEST


def _straight_line(start: float, state: Floats, drift: Floats, time: float) -> Floats:
    return state + (time - start) * drift


def _can_recover(network: Network) -> NDArray[np.bool_]:
    """The species that help to make more of themselves, and are lost only in proportion to their count."""
    growing, drained = set(), set()
    for reaction in network.reactions:
        made = dict(reaction.products)
        for name, count in reaction.reactants:
            if made.get(name, 0) > count:
                growing.add(name)
            elif made.get(name, 0) < count and not reaction.mass_action:
                drained.add(name)
    return np.array([name in growing and name not in drained for name in network.state], dtype=bool)


def _scales(values: Values, moving: NDArray[np.bool_]) -> Floats:
    """The size of each part of the state, up to 1. SBML mixes amounts of 1e-20 mol with values near 1.

    A part that starts at 0 gets the smallest size in the model, that of a compartment included.
    """
    network, sizes = values.network, np.abs(values.initial_state())
    shown = [abs(float(values.at_start[p.name])) for p in network.parameters if p.observed]
    smallest = min((size for size in [*sizes[moving], *shown] if size), default=1.0)
    return np.asarray(np.clip(np.where(sizes > 0, sizes, smallest), _SMALLEST_SCALE, 1.0))
