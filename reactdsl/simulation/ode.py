"""The mean field, by scipy's LSODA, which changes between Adams and BDF formulas as a problem turns stiff.

The order varies from 1 to 12. The error of each step is held to `atol + rtol |x|`.
"""

import warnings

import numpy as np
from scipy.integrate import LSODA

from reactdsl.codegen.layout import EXPLODED, REACHED_END, STOPPED
from reactdsl.errors import SimulationError, UsageError
from reactdsl.network.evaluation import Floats, to_float
from reactdsl.network.expression import Symbol, apply, number
from reactdsl.network.values import Values
from reactdsl.simulation.crossings import Tolerance, Watcher
from reactdsl.simulation.faults import bad_rate, check_constant_rates, describe_moment
from reactdsl.simulation.mean_field import MeanField
from reactdsl.simulation.runs import Runs
from reactdsl.simulation.settings import Settings

_RTOL, _ATOL, _MAX_COUNT = 1e-8, 1e-12, 1e100
_SMALLEST_RTOL = 1e-13
# So many steps that together add less than this fraction to the time mean that the solver is stuck.
_PATIENCE, _LEAST_PROGRESS = 5000, 1e-5


class MeanFieldSolver:
    def __init__(self, values: Values, settings: Settings) -> None:
        check_constant_rates(values)
        network = self._network = values.network
        self._times = settings.times
        self._initial = np.array([to_float(values.at_start[name]) for name in network.variables])
        self.rtol = settings.rtol or _RTOL
        if not _SMALLEST_RTOL <= self.rtol < 1:
            raise UsageError(f"rtol must be at least {_SMALLEST_RTOL:g} and less than 1")
        # A model in molar units may have no value near 1.
        self.atol = settings.atol or _ATOL * min(1.0, self._initial.max(initial=0.0) or 1.0)
        self.max_count = settings.max_count or _MAX_COUNT
        self._tolerance = Tolerance(self.rtol, self.atol)
        self._field = MeanField(values, self.atol)
        conditions = [stop.condition for stop in network.stops]
        self._codes = [STOPPED + position for position in range(len(conditions))]
        if settings.max_count and network.variables:
            largest = apply("max", *map(Symbol, network.variables))
            conditions.append(apply(">", largest, number(settings.max_count)))
            self._codes.append(EXPLODED)
        self._watcher = Watcher(values, conditions, self._field.drift, self._tolerance)
        # The last trial point with no finite rates, which explains a failure of the solver.
        self._undefined_at: tuple[float, Floats] | None = None

    def fill(self, runs: Runs) -> None:
        path = runs.paths[: len(self._initial), 0]
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            code, time, state = self._solve(path)
        path[:, self._times >= time] = state[:, None]
        np.maximum(path, 0.0, out=path)
        runs.endings[0] = code, 0, time

    def _solve(self, path: Floats) -> tuple[int, float, Floats]:
        """Write the outputs before the run's end, and return how, when and in which state it ended."""
        time, state = 0.0, self._initial
        holding = self._watcher.start(time, state)
        if any(holding):
            return self._codes[holding.index(True)], time, state
        path[:, self._times == 0] = state[:, None]
        if not len(state):
            return REACHED_END, self._times[-1], state
        solver = LSODA(self._drift, time, state, self._times[-1], rtol=self.rtol, atol=self.atol)
        steps, milestone = 0, 0.0
        while solver.status == "running":
            self._check_rates(time, state)
            solver.step()
            if solver.status == "failed" or solver.t == time or not np.isfinite(solver.y).all():
                return self._give_up(time, state)
            interpolant = solver.dense_output()
            passed = slice(*np.searchsorted(self._times, [time, solver.t], side="right"))
            path[:, passed] = interpolant(self._times[passed])
            for moment, holding in self._watcher.changes(interpolant, time, solver.t):
                if any(holding):
                    return self._codes[holding.index(True)], moment, interpolant(moment)
            time, state = solver.t, solver.y.copy()
            if state.max() > max(self.max_count, _MAX_COUNT):
                return EXPLODED, time, state
            steps += 1
            if steps % _PATIENCE == 0:
                if time - milestone < _LEAST_PROGRESS * time:
                    return self._give_up(time, state)
                milestone = time
        return REACHED_END, time, state

    def _drift(self, time: float, state: Floats) -> Floats:
        drift = self._field.drift(time, state)
        if not np.isfinite(drift).all() and np.isfinite(state).all():
            self._undefined_at = time, state.copy()
        return drift

    def _check_rates(self, time: float, state: Floats) -> None:
        rates = self._field.rates(time, state)
        if np.all((rates >= 0) & (rates < np.inf)):
            return
        # A rate that settles at 0, such as K - X, may be off by as much as the state is.
        error = sum(
            np.abs(self._field.rates(time, nudged) - rates) for nudged in self._tolerance.nudged(state)
        )
        for row in np.flatnonzero(~np.isfinite(rates) | (rates < -error))[:1]:
            raise bad_rate(self._network.reactions[row], "rate", rates[row], time, self._named(state))

    def _give_up(self, time: float, state: Floats) -> tuple[int, float, Floats]:
        """A solution that doubles in less time than a float can tell apart has gone to infinity."""
        growing = (self._field.drift(time, state) * time * 1e-9 > state) & (
            state > 2 * self._initial + self.atol
        )
        if growing.any():
            return EXPLODED, time, state
        if self._undefined_at:
            self._check_rates(*self._undefined_at)
        raise SimulationError(
            f"the ODE solver cannot get further {describe_moment(time, self._named(state))}. "
            "Look for a rate that switches on and off there, or try other values of rtol and atol"
        )

    def _named(self, state: Floats) -> dict[str, float]:
        return dict(zip(self._network.variables, state, strict=True))
