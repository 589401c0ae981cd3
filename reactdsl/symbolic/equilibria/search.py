"""A multistart least-squares search for fixed points, where algebra cannot find them all."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from reactdsl.expressions.evaluation import Floats
from reactdsl.symbolic.algebra import derivative
from reactdsl.symbolic.equilibria.problem import Face
from reactdsl.symbolic.limits import Point
from reactdsl.symbolic.numpy_functions import as_numpy

# An equation holds if its terms cancel to this fraction of their sizes.
_RESIDUAL_TOLERANCE = 1e-11
_SAME_POINT = 1e-5
# The starts reach this many powers of e to each side of the typical count, and solutions this many.
_SPREAD, _REACH = 8.0, 60.0
_MOST_STEPS = 3000
_DIGITS = 200
# A term below this fraction of another could break a degenerate equation without being noticed.
_NEGLIGIBLE = 1e-30
_PIECEWISE = (sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.floor, sp.ceiling)


@dataclass(frozen=True)
class Found:
    point: Point
    # Whether the Jacobian is singular there, as at a double root.
    is_degenerate: bool = False
    on_continuum: bool = False


class Residuals:
    """The equations on a face in the logarithms of the counts, each divided by the size of its terms.

    This treats all scales alike, and a count that only tends to zero is not taken for a solution.
    """

    def __init__(self, face: Face, negative: frozenset[sp.Symbol]) -> None:
        """The counts in `negative` are sought below zero."""
        self.face = face
        self._signs = np.array([-1.0 if unknown in negative else 1.0 for unknown in face.unknowns])
        self._terms = as_numpy([term for terms in face.equations for term in terms], face.unknowns)
        self._rows = np.repeat(np.arange(len(face.equations)), [len(terms) for terms in face.equations])
        self._logarithmic = np.array([unknown in face.present for unknown in face.unknowns], dtype=bool)
        # The size of a single term such as log(X) or sin(V) says nothing about how near to zero it is.
        self._single_term = np.array([len(terms) == 1 for terms in face.equations], dtype=bool)

    def state(self, position: Floats) -> Floats:
        return np.where(self._logarithmic, self._signs * np.exp(np.clip(position, -600, 600)), position)

    def position(self, state: Floats) -> Floats:
        return np.where(self._logarithmic, np.log(np.maximum(np.abs(state), 1e-20)), state)

    def residual(self, position: Floats) -> Floats:
        terms = self._terms(self.state(position))
        with np.errstate(all="ignore"):
            gross = np.where(self._single_term, 1.0, np.bincount(self._rows, np.abs(terms)))
            relative = np.bincount(self._rows, terms) / np.where(gross > 0, gross, 1.0)
        return np.nan_to_num(relative, nan=1.0, posinf=1.0, neginf=-1.0)

    def solution_from(self, start: Floats) -> tuple[Floats, bool] | None:
        """A solution, and whether the Jacobian is singular there."""
        from scipy.optimize import least_squares

        if not self.face.equations:
            return start, True
        try:
            with np.errstate(all="ignore"):
                fit = least_squares(self.residual, start, xtol=1e-15, ftol=1e-10, gtol=1e-15, max_nfev=80)
        except ValueError:
            # The solver has met a zero gradient.
            return None
        if (
            np.abs(fit.fun).max() > _RESIDUAL_TOLERANCE
            or np.abs(fit.x[self._logarithmic]).max(initial=0) > _REACH
        ):
            return None
        singular_values = np.linalg.svd(fit.jac, compute_uv=False)
        if (
            len(singular_values) == len(start)
            and singular_values[-1] > 1e-6
            and np.abs(fit.fun).max() < 1e-7 * singular_values[-1]
        ):
            return fit.x, False
        return (fit.x, True) if self._passes_newton_test(self.state(fit.x)) else None

    @cached_property
    def _linearised(self) -> list[sp.Matrix]:
        """For each equation, its gradient and then its value."""
        face, sums = self.face, (sp.Add(*terms) for terms in self.face.equations)
        return [
            sp.Matrix([[*(derivative(f, u) * (u if u in face.present else 1) for u in face.unknowns), f]])
            for f in sums
        ]

    def _passes_newton_test(self, state: Floats) -> bool:
        """Whether a Gauss–Newton step in high precision is small.

        A small residual is not enough: 1 - tanh(X) is zero in floats for every large X, and a slow loss is
        lost in the rounding of a fast exchange. In both cases the step is large.
        """
        point = {u: sp.Float(x, _DIGITS) for u, x in zip(self.face.unknowns, state, strict=True)}
        for terms in self.face.equations:
            sizes = [size for term in terms if (size := abs(term.xreplace(point).evalf())) != 0]
            if not all(
                size.is_Number and size.is_finite and size > _NEGLIGIBLE * max(sizes) for size in sizes
            ):
                return False
        rows = []
        for formulas in self._linearised:
            row, equation = formulas.xreplace(point).evalf(_DIGITS), formulas[-1]
            if not all(entry.is_Number and entry.is_finite for entry in row):
                return False
            largest = max(map(abs, row[:-1]))
            if largest > 1e-100:
                rows.append(row / largest)
            elif row[-1] != 0 or not equation.has(*_PIECEWISE):
                return False
        if not rows:
            return True
        system = sp.Matrix(rows)
        jacobian, values = system[:, :-1], system[:, -1]
        damped = jacobian.T * jacobian + sp.eye(len(state)) * sp.Float("1e-80", _DIGITS)
        return bool(max(map(abs, damped.LUsolve(jacobian.T * values))) < _SAME_POINT)


def search(face: Face, guesses: list[Mapping[sp.Symbol, float]], starts: int) -> Iterator[Found]:
    """The solutions found from the guesses and from so many more starts. One point stands for a continuum."""
    if not face.unknowns:
        yield from [] if face.equations else [Found({})]
        return
    signed = face.present - face.positive
    orthants = [frozenset[sp.Symbol](), *(frozenset(u for u in signed if g[u] < 0) for g in guesses), signed]
    for negative in dict.fromkeys(orthants):
        yield from _search_orthant(Residuals(face, negative), guesses, starts)


def _search_orthant(
    residuals: Residuals, guesses: list[Mapping[sp.Symbol, float]], starts: int
) -> Iterator[Found]:
    face = residuals.face
    typical = max([1.0, *(abs(value) for guess in guesses for value in guess.values())])
    # A Latin hypercube, the same every time.
    evenly = np.tile(np.linspace(-1, 1, starts), (len(face.unknowns), 1))
    cube = np.random.default_rng(0).permuted(evenly, axis=1).T
    positive = np.array([unknown in face.present for unknown in face.unknowns])
    spread = _SPREAD / 2 + np.log(typical) / 2
    scattered = np.where(positive, np.log(typical) / 2 + spread * cube, np.sinh(spread * cube))
    given = [residuals.position(np.array([guess[u] for u in face.unknowns])) for guess in guesses]
    isolated: list[Floats] = []
    degenerate: list[Floats] = []
    for start in [*given, *scattered]:
        if solution := residuals.solution_from(start):
            position, is_degenerate = solution
            found, tolerance = (degenerate, 1e-2) if is_degenerate else (isolated, _SAME_POINT)
            if not any(np.allclose(position, other, rtol=0, atol=tolerance) for other in found):
                found.append(position)
    # A double root is degenerate too, but every start that finds it finds the same place.
    on_continuum = len(degenerate) > 2
    if on_continuum:
        middle = np.median(degenerate, axis=0)
        degenerate = [min(degenerate, key=lambda position: float(np.abs(position - middle).sum()))]
    for position, is_degenerate in [*((p, False) for p in isolated), *((p, True) for p in degenerate)]:
        point = dict(zip(face.unknowns, map(sp.Float, residuals.state(position)), strict=True))
        yield Found(point, is_degenerate, is_degenerate and on_continuum)


def integrate_to_rest(drift: list[list[sp.Expr]], start: Mapping[sp.Symbol, float]) -> dict[sp.Symbol, float]:
    """The state that the mean field reaches from a start, within a bounded number of steps."""
    from scipy.integrate import LSODA

    rows = np.repeat(np.arange(len(drift)), list(map(len, drift)))
    terms = as_numpy([term for row in drift for term in row], list(start))
    state = np.array(list(start.values()))
    solver = LSODA(lambda _, x: np.bincount(rows, terms(x), len(x)), 0.0, state, 1e12, rtol=1e-6, atol=1e-12)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")
        for _ in range(_MOST_STEPS):
            if solver.status != "running" or solver.step() or not np.abs(solver.y).max() < 1e20:
                break
            state = solver.y.copy()
    return dict(zip(start, state.tolist(), strict=True))
