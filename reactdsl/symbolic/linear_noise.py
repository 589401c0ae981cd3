"""The linear-noise approximation: Gaussian fluctuations around the mean field."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

from reactdsl.errors import ModelError
from reactdsl.expressions.evaluation import to_float
from reactdsl.symbolic.equilibria.closed_form import symbolic_equilibria
from reactdsl.symbolic.equilibria.forms import at_point, tidy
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
# If the slowest decay is below this share of the fastest, floats would lose too many digits of it.
_STIFF = 1e-6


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
            System(system.values, keep_names=system.keep_names, numbers=system.numbers if symbolic else True)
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
    free, link = problem.basis
    state = {variable: sp.S.Zero + point.state[variable.name] for variable in system.variables}
    noise = problem.system.diffusion(problem.system.mean_channels)[free, free]
    size = system.size
    if isinstance(point, Equilibrium):
        size = size.xreplace(
            {s: sp.Float(to_float(system.values.at_start[s.name])) for s in size.free_symbols}
        )
        slopes, noise = (matrix.xreplace(state).evalf() for matrix in (problem.jacobian, noise))
        covariance = _numeric_covariance(slopes, noise, problem, list(point.state.values()))
        arrange, stable_if = sp.N, sp.true
    else:
        slopes, noise = at_point(problem.jacobian, state), at_point(noise, state)
        covariance = link * stationary_covariance(slopes, noise) * link.T
        arrange, stable_if = tidy, point.stable_if
    units = sp.diag(*(1 / size if variable in system.counts else 1 for variable in system.variables))
    spectra = power_spectra(slopes, noise, units * link, frequency) if len(free) <= _LARGEST_SPECTRUM else []
    return Fluctuations(
        state={v.name: arrange(units[i, i] * value) for i, (v, value) in enumerate(state.items())},
        covariance=sp.ImmutableMatrix(units * covariance * units).applyfunc(arrange),
        spectrum=dict(zip(point.state, spectra, strict=False)),
        stable_if=stable_if,
    )


def _numeric_covariance(
    slopes: sp.Matrix, noise: sp.Matrix, problem: Problem, state: list[float]
) -> sp.Matrix:
    from scipy.linalg import solve_continuous_lyapunov

    free, link = problem.basis
    if not free:
        return sp.zeros(len(state))
    decays = np.linalg.eigvals(np.array(slopes, dtype=float))
    if np.abs(decays.real).min() < _STIFF * np.abs(decays).max():
        exact = stationary_covariance(slopes.applyfunc(sp.Rational), noise.applyfunc(sp.Rational))
        return (link * exact * link.T).evalf()
    # In units of its Poisson deviation, a rare species is not lost among the errors of a common one.
    units = np.sqrt([abs(state[position]) or 1.0 for position in free])
    slopes, noise, link = (np.array(matrix, dtype=float) for matrix in (slopes, noise, link))
    solved = solve_continuous_lyapunov(slopes * units / units[:, None], -noise / np.outer(units, units))
    covariance = (link * units) @ ((solved + solved.T) / 2) @ (link * units).T
    # Rounding leaves traces where a species is absent, or two are independent.
    absent = [i for i in range(len(problem.system.counts)) if state[i] == 0]
    covariance[absent, :] = covariance[:, absent] = 0
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    covariance[np.abs(covariance) < 1e-14 * np.outer(deviations, deviations)] = 0
    return sp.Matrix(covariance)
