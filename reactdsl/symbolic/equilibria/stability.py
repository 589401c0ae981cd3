"""Linear stability in numbers: the eigenvalues of the Jacobian at a fixed point."""

import mpmath  # type: ignore[import-untyped]
import numpy as np

from reactdsl.symbolic.equilibria.exact import DIGITS
from reactdsl.symbolic.equilibria.problem import Problem
from reactdsl.symbolic.equilibria.records import Stability
from reactdsl.symbolic.limits import Point
from reactdsl.symbolic.mean_field import jacobian_terms
from reactdsl.symbolic.numpy_functions import as_numpy

# The relative errors of eigenvalues at a point that is known in high precision, known so with rounded
# constants, found in floats, or found at a multiple root. Anything smaller counts as zero.
EXACT, ROUNDED, SEARCHED, DEGENERATE = 1e-24, 1e-13, 1e-10, 1e-5
# Eigenvalues this close to the imaginary axis or to each other are computed again in high precision.
_ILL_CONDITIONED = 1e-4


class Linearisation:
    """Classifies the fixed points of one problem."""

    def __init__(self, problem: Problem) -> None:
        self._system, self._jacobian = problem.system, problem.jacobian
        self._free, self._link = problem.basis[0], np.array(problem.basis[1], dtype=float)
        size, entries = len(self._system.variables), jacobian_terms(self._system)
        self._cells = np.array(
            [i * size + j for (i, j), terms in entries.items() for _ in terms], dtype=np.intp
        )
        self._terms = as_numpy([term for terms in entries.values() for term in terms], self._system.variables)
        self._kinks = as_numpy(problem.kinks, self._system.variables)

    def classify(self, point: Point, error: float) -> tuple[tuple[complex, ...], Stability]:
        """The eigenvalues, largest real part first, and the verdict. `error` is their relative error."""
        from scipy.sparse.csgraph import connected_components

        state = np.array([float(point[variable]) for variable in self._system.variables])
        # Each variable moves by another fraction, so that a kink at X = Y is left too.
        gaps, nearby = (
            self._kinks(state),
            self._kinks(state * (1 + 1e-3 / np.sqrt(1 + np.arange(len(state))))),
        )
        if np.any(np.abs(gaps) <= 1e-6 * np.abs(nearby - gaps)):
            return (), "undetermined"
        if not self._jacobian.rows:
            return (), "stable"
        terms = self._terms(state)
        with np.errstate(all="ignore"):
            net, gross = (
                np.bincount(self._cells, weights, len(state) ** 2).reshape(len(state), -1)[self._free] @ link
                for weights, link in ((terms, self._link), (np.abs(terms), np.abs(self._link)))
            )
        for i, j in np.argwhere(~np.isfinite(gross)).tolist():
            limit = self._system.limit_at(self._jacobian[i, j], point)
            if not (limit.is_real and np.isfinite(float(limit))):
                return (), "undetermined"
            net[i, j], gross[i, j] = float(limit), abs(float(limit))
        # The eigenvalues are those of the irreducible blocks, and each block has a time scale of its own.
        count, labels = connected_components(gross > 0, connection="strong")
        found = []
        for block in (np.flatnonzero(labels == label) for label in range(count)):
            # The rate that errors are relative to: before terms cancel, in any units of the variables.
            scale = np.abs(np.linalg.eigvals(gross[np.ix_(block, block)])).max()
            values = np.linalg.eigvals(net[np.ix_(block, block)]).astype(complex)
            distances = np.abs(values[:, None] - values)[np.triu_indices(len(values), 1)]
            if error <= ROUNDED and np.any(
                np.append(np.abs(values.real), distances) < _ILL_CONDITIONED * scale
            ):
                values = self._precise_eigenvalues(block.tolist(), point)
            found += [
                complex(*(x if abs(x) > error * scale else 0.0 for x in (v.real, v.imag))) for v in values
            ]
        eigenvalues = tuple(sorted(found, key=lambda value: (-value.real, -value.imag)))
        largest = eigenvalues[0].real
        return eigenvalues, "stable" if largest < 0 else "unstable" if largest > 0 else "marginal"

    def _precise_eigenvalues(self, block: list[int], point: Point) -> np.ndarray:
        """With a context of its own, since the precision of mpmath's default one is shared by all threads."""
        context = mpmath.MPContext()
        context.dps = DIGITS
        rows = self._jacobian[block, block].tolist()
        matrix = context.matrix(
            [[self._system.limit_at(e, point).evalf(DIGITS) for e in row] for row in rows]
        )
        values = context.eig(matrix, left=False, right=False) if block[1:] else [matrix[0, 0]]
        return np.array([complex(value) for value in values])
