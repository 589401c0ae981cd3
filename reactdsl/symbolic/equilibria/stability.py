"""The eigenvalues at a fixed point, and what they say."""

import mpmath
import numpy as np
import sympy as sp

from reactdsl.symbolic.equilibria.exact import DIGITS, Point
from reactdsl.symbolic.equilibria.records import Stability
from reactdsl.symbolic.floating import as_numpy

# Real parts below this share of the largest entry are too close to call in floats, or in long arithmetic.
_DOUBTFUL, _ZERO = 1e-6, 1e-24


def matrix_at(matrix: sp.Matrix, point: Point) -> sp.Matrix | None:
    """None if an entry has no finite value there."""
    try:
        entries = [entry.xreplace(point).evalf(DIGITS) for entry in matrix]
    except (TypeError, ValueError):
        return None
    finite = all(entry.is_Number and entry.is_finite for entry in entries)
    return sp.Matrix(*matrix.shape, entries) if finite else None


def has_kink(matrix: sp.Matrix, point: Point) -> bool:
    """Whether the point lies where the matrix changes from one formula to another."""
    switches = [relation.lhs - relation.rhs for relation in matrix.atoms(sp.core.relational.Relational)]
    state = np.array([float(value) for value in point.values()])
    gaps = as_numpy(switches, list(point))
    return bool(np.any(np.abs(gaps(state)) <= 1e-9 * np.abs(gaps(2 * state) - gaps(state))))


def classify(jacobian: sp.Matrix, exact: bool) -> tuple[tuple[complex, ...], Stability]:
    """`exact` tells whether the entries are right to all their digits, or come from a search in floats."""
    entries = np.array(jacobian, dtype=float).reshape(jacobian.shape)
    scale = np.abs(entries).max(initial=0.0)
    values, zero = np.linalg.eigvals(entries).astype(complex), 1e-7 * scale
    if exact:
        zero = _ZERO * (scale if scale > 1e-60 else 1.0)
        gaps = np.abs(values[:, None] - values[None, :]) + np.diag(np.full(len(values), np.inf))
        # Repeated eigenvalues lose half their digits or more.
        if scale and (np.any(np.abs(values.real) < _DOUBTFUL * scale) or np.any(gaps < 1e-4 * scale)):
            values = _long_eigenvalues(jacobian)
    cleaned = [complex(*(part if abs(part) > zero else 0.0 for part in (v.real, v.imag))) for v in values]
    eigenvalues = tuple(sorted(cleaned, key=lambda value: (-value.real, -value.imag)))
    largest = eigenvalues[0].real if eigenvalues else -1.0
    return eigenvalues, "stable" if largest < 0 else "unstable" if largest > 0 else "marginal"


def _long_eigenvalues(jacobian: sp.Matrix) -> np.ndarray:
    """Block by block, which leaves the eigenvalues of absent species exact."""
    values = []
    with mpmath.workdps(DIGITS):
        for block in jacobian.strongly_connected_components():
            part = mpmath.matrix(jacobian[block, block].tolist())
            values += [part[0, 0]] if len(block) == 1 else mpmath.eig(part, left=False, right=False)
    return np.array([complex(value) for value in values])
