"""The eigenvalues at a fixed point, and what they say."""

from collections.abc import Sequence

import mpmath  # type: ignore[import-untyped]
import numpy as np
import sympy as sp

from reactdsl.symbolic.equilibria.exact import DIGITS, Point
from reactdsl.symbolic.equilibria.records import Stability
from reactdsl.symbolic.floating import as_numpy

# The relative errors of eigenvalues at a point that was found by algebra, by a search, or by a search at a
# multiple root. Anything smaller counts as zero.
EXACT, SEARCHED, DEGENERATE = 1e-24, 1e-10, 1e-5
# In floats, eigenvalues this close to the imaginary axis or to each other are too close to call.
_DOUBTFUL = 1e-4


class Linearisation:
    def __init__(self, jacobian: sp.Matrix, variables: Sequence[sp.Symbol]) -> None:
        self._jacobian, self._variables = jacobian, variables
        terms = [(cell, term) for cell, entry in enumerate(jacobian) for term in sp.Add.make_args(entry)]
        self._cells = np.array([cell for cell, _ in terms], dtype=np.intp)
        self._terms = as_numpy([term for _, term in terms], variables)
        relations = jacobian.atoms(sp.core.relational.Relational)
        self._switches = as_numpy([relation.lhs - relation.rhs for relation in relations], variables)

    def classify(self, point: Point, error: float) -> tuple[tuple[complex, ...], Stability]:
        state = np.array([float(point[variable]) for variable in self._variables])
        terms, gaps = self._terms(state), self._switches(state)
        at_kink = np.any(np.abs(gaps) <= 1e-9 * np.abs(self._switches(2 * state) - gaps))
        if at_kink or not np.isfinite(terms).all():
            return (), "undetermined"
        if not self._jacobian.rows:
            return (), "stable"
        net, gross = (
            np.bincount(self._cells, w).reshape(self._jacobian.shape) for w in (terms, np.abs(terms))
        )
        # The rate that errors are relative to: before terms cancel, and whatever the variables' units are.
        scale = np.abs(np.linalg.eigvals(gross)).max()
        values = np.linalg.eigvals(net).astype(complex)
        distances = np.abs(values[:, None] - values)[np.triu_indices(len(values), 1)]
        if error == EXACT and np.any(np.append(np.abs(values.real), distances) < _DOUBTFUL * scale):
            values = self._long_eigenvalues(point)
        cleaned = [complex(*(x if abs(x) > error * scale else 0.0 for x in (v.real, v.imag))) for v in values]
        eigenvalues = tuple(sorted(cleaned, key=lambda value: (-value.real, -value.imag)))
        largest = eigenvalues[0].real
        return eigenvalues, "stable" if largest < 0 else "unstable" if largest > 0 else "marginal"

    def _long_eigenvalues(self, point: Point) -> np.ndarray:
        """Block by block, since each absent species is often a block of its own."""
        jacobian, values = self._jacobian.xreplace(point).evalf(DIGITS), list[complex]()
        with mpmath.workdps(DIGITS):
            for block in jacobian.strongly_connected_components():
                part = mpmath.matrix(jacobian[block, block].tolist())
                values += [part[0, 0]] if len(block) == 1 else mpmath.eig(part, left=False, right=False)
        return np.array([complex(value) for value in values])
