"""The stationary covariance and spectrum of the Ornstein–Uhlenbeck process dx = J x dt + B dW, D = B Bᵀ."""

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from reactdsl.symbolic import factoring


def stationary_covariance(jacobian: sp.Matrix, diffusion: sp.Matrix) -> sp.Matrix:
    """Solves the Lyapunov equation J C + C Jᵀ + D = 0, with placeholders for the entries for speed."""
    size = jacobian.rows
    if diffusion.is_zero_matrix:
        return sp.zeros(size)
    placeholders = factoring.placeholders(entry for entry in [*jacobian, *diffusion] if not entry.is_Rational)
    unknowns = {(i, j): sp.Dummy() for i in range(size) for j in range(i, size)}
    covariance = sp.Matrix(size, size, lambda i, j: unknowns[min(i, j), max(i, j)])
    change = jacobian.applyfunc(lambda entry: placeholders.get(entry, entry)) * covariance
    lyapunov = change + change.T + diffusion.applyfunc(lambda entry: placeholders.get(entry, entry))
    matrix, right = sp.linear_eq_to_matrix([lyapunov[cell] for cell in unknowns], list(unknowns.values()))
    matrix, right = DomainMatrix.from_Matrix(matrix).unify(DomainMatrix.from_Matrix(right))
    numerator, denominator = matrix.solve_den(right)
    values = numerator.to_Matrix().applyfunc(
        lambda entry: factoring.factor(entry / matrix.domain.to_sympy(denominator))
    )
    values = values.xreplace({dummy: entry for entry, dummy in placeholders.items()})
    return covariance.xreplace(dict(zip(unknowns.values(), values, strict=True)))


def power_spectra(
    jacobian: sp.Matrix, diffusion: sp.Matrix, outputs: sp.Matrix, frequency: sp.Symbol
) -> list[sp.Expr]:
    """The diagonal of G(iω) D G(−iω)ᵀ, where G(s) is the outputs times the inverse of s − J.

    The recursion of Faddeev and LeVerrier gives that inverse as a ratio of polynomials in s. It is
    unstable in floats, so they are taken as the fractions that they are.
    """
    floats = {
        number: sp.Rational(number) for m in (jacobian, diffusion, outputs) for number in m.atoms(sp.Float)
    }
    jacobian, diffusion, outputs = (matrix.xreplace(floats) for matrix in (jacobian, diffusion, outputs))
    size = jacobian.rows
    # Both from the highest power of s down.
    determinant, adjugate, step = [sp.S.One], [], sp.eye(size)
    for k in range(1, size + 1):
        adjugate.append(outputs * step)
        product = (jacobian * step).applyfunc(factoring.factor)
        determinant.append(factoring.factor(-product.trace() / k))
        step = product + determinant[-1] * sp.eye(size)

    denominator = _squared_modulus([[a * b for b in determinant] for a in determinant], frequency)
    weighted, spectra = [part * diffusion for part in adjugate], []
    for row in range(outputs.rows):
        numerator = _squared_modulus(
            [[a[row, :].dot(b[row, :]) for b in adjugate] for a in weighted], frequency
        )
        spectra.append(
            _in_floats(numerator, denominator, frequency)
            if floats
            else _in_symbols(numerator / denominator, frequency)
        )
    return spectra


def _squared_modulus(products: list[list[sp.Expr]], frequency: sp.Symbol) -> sp.Expr:
    """The sum of products[a][b] (iω)^a (−iω)^b, with a and b counted from the end. Odd powers cancel."""
    last, terms = len(products) - 1, []
    for half in range(last + 1):
        pairs = [(a, 2 * half - a) for a in range(last + 1) if 0 <= 2 * half - a <= last]
        total = sp.Add(*((-1) ** (half + b) * products[last - a][last - b] for a, b in pairs))
        terms.append(factoring.factor(total) * frequency ** (2 * half))
    return sp.Add(*terms)


def _in_floats(numerator: sp.Expr, denominator: sp.Expr, frequency: sp.Symbol) -> sp.Expr:
    """The ratio in lowest terms, with a monic denominator and rounded coefficients."""
    numerator, denominator = sp.Poly(numerator, frequency).cancel(
        sp.Poly(denominator, frequency), include=True
    )
    numerator, denominator = (
        sp.Add(
            *(
                (1 if c == denominator.LC() else sp.N(c / denominator.LC())) * frequency**n
                for (n,), c in p.terms()
            )
        )
        for p in (numerator, denominator)
    )
    return numerator / denominator


def _in_symbols(ratio: sp.Expr, frequency: sp.Symbol) -> sp.Expr:
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(factoring.factor(ratio)))
    return sp.Mul(*(sp.collect(base, frequency, factoring.factor) ** exponent for base, exponent in powers))
