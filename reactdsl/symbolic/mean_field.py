"""The mean-field equations: the limit of large counts."""

from collections import defaultdict
from dataclasses import dataclass

import sympy as sp

from reactdsl.symbolic.algebra import collected, derivative
from reactdsl.symbolic.gates import mean_field_notes
from reactdsl.symbolic.records import Derivation
from reactdsl.symbolic.system import System


@dataclass(frozen=True, kw_only=True)
class MeanField(Derivation):
    """dx/dt = drift, and jacobianᵢⱼ = ∂driftᵢ/∂xⱼ."""

    drift: sp.ImmutableMatrix
    jacobian: sp.ImmutableMatrix


def mean_field(system: System) -> MeanField:
    return MeanField(
        variables=system.variables,
        drift=system.drift(system.mean_channels),
        jacobian=jacobian(system),
        notes=(*system.notes(), *mean_field_notes(system)),
        _origin=system.origin(system.mean_channels),
    )


def jacobian(system: System) -> sp.ImmutableMatrix:
    """Term by term, since each reaction involves few of the variables."""
    columns = {variable: column for column, variable in enumerate(system.variables)}
    entries: dict[tuple[int, int], list[sp.Expr]] = defaultdict(list)
    for row, terms in enumerate(system.drift_terms(system.mean_channels)):
        for term in terms:
            for variable in term.free_symbols & system.varying:
                entries[row, columns[variable]] += sp.Add.make_args(derivative(term, variable))
    matrix = sp.zeros(len(columns))
    for position, terms in entries.items():
        matrix[position] = collected(terms, system.varying)
    return sp.ImmutableMatrix(matrix)
