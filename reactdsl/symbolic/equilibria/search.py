"""A multistart least-squares search for fixed points, where algebra cannot find them all."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import sympy as sp

from reactdsl.expressions.evaluation import Floats
from reactdsl.symbolic.equilibria.newton import Newton
from reactdsl.symbolic.equilibria.problem import Face
from reactdsl.symbolic.limits import Point
from reactdsl.symbolic.numpy_functions import as_numpy

# An equation holds if its terms cancel to this fraction of their sizes.
_RESIDUAL_TOLERANCE = 1e-11
_SAME_POINT = 1e-5
# The starts reach this many powers of e to each side of the typical count, and solutions this many.
_SPREAD, _REACH = 8.0, 60.0
_MOST_STEPS = 3000
# With more unknowns, a regular solution is not refined in high precision.
_MOST_REFINED = 24


@dataclass(frozen=True)
class Found:
    """A solution: refined to 40 digits, accurate in floats, at a multiple root, or on a continuum."""

    point: Point
    kind: Literal["refined", "regular", "degenerate", "continuum"]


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
        values = np.linalg.svd(fit.jac, compute_uv=False)
        is_regular = len(values) == len(start) and values[-1] > max(1e-6, 1e7 * np.abs(fit.fun).max())
        return fit.x, not is_regular

    def checked(self, position: Floats, is_singular: bool) -> Found | None:
        """The solution near one that was found in floats, or None if high precision shows there is none."""
        point = dict(zip(self.face.unknowns, map(sp.Float, self.state(position)), strict=True))
        if len(point) > _MOST_REFINED and not is_singular:
            return Found(point, "regular")
        root, step = self._newton.refined(point)
        if root is not None:
            return Found(root, "refined")
        if not is_singular:
            return Found(point, "regular") if step is None or step < _SAME_POINT else None
        holds = step is not None and step < _SAME_POINT and self._newton.has_comparable_terms(point)
        return Found(point, "degenerate") if holds else None

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self.face)


def search(face: Face, guesses: list[Mapping[sp.Symbol, float]], starts: int) -> Iterator[Found]:
    """The solutions found from the guesses and from so many more starts. One point stands for a continuum."""
    if not face.unknowns:
        yield from [] if face.equations else [Found({}, "refined")]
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
    isolated: list[tuple[Floats, Found]] = []
    degenerate: list[tuple[Floats, Found]] = []

    def is_new(position: Floats) -> bool:
        known = [*((p, _SAME_POINT) for p, _ in isolated), *((p, 1e-2) for p, _ in degenerate)]
        return all(np.abs(position - other).max() > tolerance for other, tolerance in known)

    for start in [*given, *scattered]:
        solution = residuals.solution_from(start)
        if solution and is_new(solution[0]) and (found := residuals.checked(*solution)):
            position = residuals.position(np.array(list(found.point.values()), dtype=float))
            if is_new(position):
                (degenerate if found.kind == "degenerate" else isolated).append((position, found))
    yield from (found for _, found in isolated)
    # A double root is degenerate too, but every start that finds it finds the same place.
    if len(degenerate) > 2:
        middle = np.median([position for position, _ in degenerate], axis=0)
        _, central = min(degenerate, key=lambda pair: float(np.abs(pair[0] - middle).sum()))
        yield Found(central.point, "continuum")
    else:
        yield from (found for _, found in degenerate)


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
