"""The Jacobian of a large mean field, as a sparse matrix.

Mass action with a constant rate, which is nearly all of a large network, is differentiated exactly. Other
rates and rate equations are differenced, along the few parts of the state that they use.
"""

from typing import Any

import numpy as np
from scipy import sparse

from reactdsl.expressions.evaluation import Floats
from reactdsl.expressions.tree import Symbol
from reactdsl.solvers.ode.mean_field import MeanField

_NUDGE = 2.0**-26


class SparseJacobian:
    def __init__(self, field: MeanField, least_nudge: float) -> None:
        network = field.network
        self._field, self._least_nudge = field, least_nudge
        self._shape = len(network.reactions), len(network.state)
        self._stoichiometry = sparse.csr_array(
            (field.change, (field.changed, field.cause)), self._shape[::-1]
        )
        others = [network.reactions[row] for row in field.formula_rows]
        formulas = [*(reaction.rate for reaction in others), *(item.rate for item in network.flowing)]
        formulas += [Symbol(name) for reaction in others for name, _ in reaction.reactants]
        used = network.names_behind(formulas)
        self._differenced = [position for position, name in enumerate(network.state) if name in used]

    def __call__(self, time: float, state: Floats) -> Any:
        field = self._field
        factors = np.append(np.maximum(state, field.floor), 1.0)[field.factors]
        slopes = sparse.csr_array(self._shape)
        for place, columns in enumerate(field.factors.T):
            (rows,) = np.nonzero(columns >= 0)
            without = field.coefficients * np.delete(factors, place, axis=1).prod(axis=1)
            slopes += sparse.csr_array((without[rows], (rows, columns[rows])), self._shape)
        exact = (self._stoichiometry @ slopes).tocsc()
        if not self._differenced:
            return exact
        drift, rest = field.drift(time, state), sparse.lil_array(exact.shape)
        for column in self._differenced:
            nudged = state.copy()
            nudged[column] += max(_NUDGE * abs(state[column]), self._least_nudge)
            slope = (field.drift(time, nudged) - drift) / (nudged[column] - state[column])
            rest[:, [column]] = slope[:, None] - exact[:, [column]].toarray()
        return exact + rest.tocsc()
