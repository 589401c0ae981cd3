"""The linear-noise approximation: Gaussian fluctuations around the mean field."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

from reactdsl.errors import ModelError
from reactdsl.network.evaluation import to_float
from reactdsl.symbolic.equilibria.closed_form import symbolic_equilibria
from reactdsl.symbolic.equilibria.forms import at_point
from reactdsl.symbolic.equilibria.numeric import numeric_equilibria
from reactdsl.symbolic.equilibria.problem import Problem, TooManyFacesError
from reactdsl.symbolic.equilibria.records import Equilibrium, SymbolicEquilibrium
from reactdsl.symbolic.linear_systems import power_spectra, stationary_covariance
from reactdsl.symbolic.mean_field import mean_field
from reactdsl.symbolic.records import Derivation
from reactdsl.symbolic.system import System
from reactdsl.symbolic.time_limit import OutOfTimeError, within

# A spectrum has twice this degree, and its coefficients soon span more than floats can hold.
_LARGEST_SPECTRUM = 12


@dataclass(frozen=True)
class Fluctuations:
    """The stationary fluctuations around one stable point."""

    state: dict[str, sp.Expr]
    covariance: sp.ImmutableMatrix
    # For each variable, S(ω) = ∫ C(τ) exp(−iωτ) dτ, so that its variance is ∫ S dω / 2π over all ω.
    spectrum: dict[str, sp.Expr]
    stable_if: sp.Basic


@dataclass(frozen=True, kw_only=True)
class LinearNoise(Derivation):
    """dx/dt = drift, and the covariance C follows dC/dt = jacobian·C + C·jacobianᵀ + diffusion."""

    drift: sp.ImmutableMatrix
    jacobian: sp.ImmutableMatrix
    diffusion: sp.ImmutableMatrix
    stationary: tuple[Fluctuations, ...]
    # The angular frequency in the spectra.
    frequency: sp.Symbol
    # What the symbols for conserved sums stand for, in counts.
    conserved: dict[sp.Expr, sp.Expr]


def linear_noise(system: System, symbolic: bool, seconds: float) -> LinearNoise:
    """The general equations are given even if no stable point is found in time."""
    general = within(seconds, lambda: mean_field(system))
    frequency = system.new_symbol("omega", "w")
    notes, stationary, conserved = list(general.notes), [], {}
    try:
        problem = Problem(
            System(system.values, keep_names=system.keep_names, numbers=system.numbers or not symbolic)
        )
        if symbolic:
            found = symbolic_equilibria(problem, seconds / 2)
        else:
            found = numeric_equilibria(system.values, seconds / 2)
        conserved = found.conserved
        notes += [note for note in found.notes if note not in notes]
        for point in filter(_may_be_stable, found):
            stationary.append(within(seconds / 2, partial(_around, point, problem, system, frequency)))
        if not stationary:
            notes.append("No isolated stable point was found, so no stationary covariance is given.")
        elif not all(fluctuations.spectrum for fluctuations in stationary):
            notes.append(f"Spectra are given for at most {_LARGEST_SPECTRUM} independent variables.")
    except OutOfTimeError:
        notes.append(
            "Stationary fluctuations are left out, since the algebra reached its time limit. "
            "Ask for them in numbers, or allow more time."
        )
    except TooManyFacesError as error:
        notes.append(f"No stationary covariance is given: {error}.")
    except ModelError as error:
        notes.append(f"No stationary covariance is given: {error.diagnostics[0].message}.")
    return LinearNoise(
        **vars(replace(general, notes=tuple(notes))),
        diffusion=system.diffusion(system.mean_channels),
        stationary=tuple(stationary),
        frequency=frequency,
        conserved=conserved,
    )


def _may_be_stable(point: Equilibrium | SymbolicEquilibrium) -> bool:
    if isinstance(point, Equilibrium):
        return point.stability == "stable"
    return point.stable_if not in (None, sp.false) and not point.equations


def _around(
    point: Equilibrium | SymbolicEquilibrium, problem: Problem, system: System, frequency: sp.Symbol
) -> Fluctuations:
    """Worked out in counts and in the independent variables, since a conserved sum does not fluctuate."""
    from scipy.linalg import solve_continuous_lyapunov

    free, link = problem.basis
    counted = problem.system
    state = {variable: sp.S.Zero + point.state[variable.name] for variable in system.variables}
    noise = counted.diffusion(counted.mean_channels)[free, free]
    size = system.size
    if isinstance(point, Equilibrium):
        size = size.xreplace({s: to_float(system.values.at_start[s.name]) for s in size.free_symbols})
        slopes, noise = (matrix.xreplace(state).evalf() for matrix in (problem.jacobian, noise))
        arrays = [np.array(matrix, dtype=float).reshape(matrix.shape) for matrix in (slopes, -noise)]
        solved = solve_continuous_lyapunov(*arrays) if free else np.zeros((0, 0))
        # Rounding leaves traces where a species is absent, or the two halves differ.
        solved = (solved + solved.T) / 2
        solved[np.abs(solved) < 1e-15 * np.abs(solved).max(initial=0)] = 0
        covariance, tidy, stable_if = sp.Matrix(*solved.shape, solved.ravel().tolist()), sp.N, sp.true
    else:
        slopes, noise = at_point(problem.jacobian, state), at_point(noise, state)
        covariance, tidy, stable_if = stationary_covariance(slopes, noise), sp.factor, point.stable_if
    units = sp.diag(*(1 / (sp.S.One * size) if v in system.counts else 1 for v in system.variables))
    spectra = power_spectra(slopes, noise, units * link, frequency) if len(free) <= _LARGEST_SPECTRUM else []
    return Fluctuations(
        state={v.name: tidy(units[i, i] * value) for i, (v, value) in enumerate(state.items())},
        covariance=sp.ImmutableMatrix(units * link * covariance * link.T * units).applyfunc(tidy),
        spectrum=dict(zip(point.state, spectra, strict=False)),
        stable_if=stable_if,
    )
