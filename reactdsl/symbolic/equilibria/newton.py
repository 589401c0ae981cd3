"""Checking and refining a numerical solution by the Gauss–Newton method in high precision.

A small residual in floats is not enough: 1 - tanh(X) is zero for every large X, a slow loss is lost in the
rounding of a fast exchange, and so is the numerator of (1 - exp(-X))/X near 0.
"""

from dataclasses import dataclass

import mpmath  # type: ignore[import-untyped]
import sympy as sp

from reactdsl.symbolic.algebra import derivative
from reactdsl.symbolic.equilibria.problem import Face
from reactdsl.symbolic.limits import Point

_DIGITS = 200
_MOST_ITERATIONS = 8
_CONVERGED, _DAMPING = 1e-40, 1e-80
# A term below this fraction of another could break a degenerate equation without being noticed.
_NEGLIGIBLE = 1e-30
_PIECEWISE = (sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.floor, sp.ceiling)


@dataclass(frozen=True)
class _Step:
    # Relative for counts, and absolute for continuous variables.
    changes: list[sp.Float]
    size: float
    is_regular: bool


class Newton:
    """The iteration for the equations on one face."""

    def __init__(self, face: Face) -> None:
        self._face, self._context = face, mpmath.MPContext()
        self._context.dps = _DIGITS
        # For each equation, its gradient and then its value.
        self._rows = [
            [*(derivative(f, u) * (u if u in face.present else 1) for u in face.unknowns), f]
            for f in (sp.Add(*terms) for terms in face.equations)
        ]

    def refined(self, start: Point) -> tuple[Point | None, float | None]:
        """The simple root that the iteration converges to, if any, and the size of its first step, if any."""
        point = {unknown: sp.Float(value, _DIGITS) for unknown, value in start.items()}
        sizes: list[float] = []
        while len(sizes) < _MOST_ITERATIONS and (step := self._step(point)):
            sizes.append(step.size)
            if step.size < _CONVERGED and step.is_regular:
                return {
                    u: x if u in self._face.present or abs(x) > _CONVERGED else sp.S.Zero
                    for u, x in point.items()
                }, sizes[0]
            # At a multiple root each step is half of the last, or more.
            if not _CONVERGED <= step.size < (sizes[-2] / 4 if sizes[1:] else 0.5):
                break
            changes = zip(point.items(), step.changes, strict=True)
            point = {u: x - change * (x if u in self._face.present else 1) for (u, x), change in changes}
        return None, sizes[0] if sizes else None

    def has_comparable_terms(self, point: Point) -> bool:
        """Whether every term is finite, and large enough to matter in its equation."""
        for terms in self._face.equations:
            sizes = [size for term in terms if (size := abs(term.xreplace(point).evalf())) != 0]
            if not all(
                size.is_Number and size.is_finite and size > _NEGLIGIBLE * max(sizes) for size in sizes
            ):
                return False
        return True

    def _step(self, point: Point) -> _Step | None:
        """None where the equations have no value, or one is not zero and has no gradient."""
        context, rows = self._context, []
        for formulas in self._rows:
            row = [formula.xreplace(point).evalf(_DIGITS) for formula in formulas]
            if not all(entry.is_Number and entry.is_finite for entry in row):
                return None
            largest = max(map(abs, row[:-1]))
            if largest > 1e-100:
                rows.append([entry / largest for entry in row])
            elif row[-1] != 0 or not formulas[-1].has(*_PIECEWISE):
                return None
        if not rows:
            return _Step([], 0.0, False)
        jacobian, values = (
            context.matrix([row[:-1] for row in rows]),
            context.matrix([row[-1] for row in rows]),
        )
        normal = jacobian.T * jacobian + context.eye(len(point)) * _DAMPING
        changes = context.lu_solve(normal, jacobian.T * values)
        # If the Jacobian is singular, only the damping bounds the response to an arbitrary vector.
        response = context.lu_solve(normal, [context.log(2 + i) for i in range(len(point))])
        is_regular = max(map(abs, response)) < 1e-10 / _DAMPING and max(map(abs, values)) < 1e5 * _CONVERGED
        return _Step([sp.Float(x._mpf_, _DIGITS) for x in changes], float(max(map(abs, changes))), is_regular)
