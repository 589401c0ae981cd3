"""The stationary behaviour of dx = J x dt + B dW, with D = B Bᵀ, in closed form."""

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from reactdsl.symbolic import factoring


def stationary_covariance(slopes: sp.Matrix, noise: sp.Matrix) -> sp.Matrix:
    """The symmetric C with J C + C Jᵀ + D = 0, first for a J and D of plain symbols, which is far quicker."""
    size = slopes.rows
    if noise.is_zero_matrix:
        return sp.zeros(size)
    stand_ins = factoring.placeholders(entry for entry in [*slopes, *noise] if not entry.is_Rational)
    unknowns = {(i, j): sp.Dummy() for i in range(size) for j in range(i, size)}
    covariance = sp.Matrix(size, size, lambda i, j: unknowns[min(i, j), max(i, j)])
    change = slopes.applyfunc(lambda entry: stand_ins.get(entry, entry)) * covariance
    balance = change + change.T + noise.applyfunc(lambda entry: stand_ins.get(entry, entry))
    matrix, right = sp.linear_eq_to_matrix([balance[cell] for cell in unknowns], list(unknowns.values()))
    matrix, right = DomainMatrix.from_Matrix(matrix).unify(DomainMatrix.from_Matrix(right))
    above, below = matrix.solve_den(right)
    values = above.to_Matrix().applyfunc(
        lambda entry: factoring.factor(entry / matrix.domain.to_sympy(below))
    )
    values = values.xreplace({dummy: entry for entry, dummy in stand_ins.items()})
    return covariance.xreplace(dict(zip(unknowns.values(), values, strict=True)))


def power_spectra(
    slopes: sp.Matrix, noise: sp.Matrix, outputs: sp.Matrix, frequency: sp.Symbol
) -> list[sp.Expr]:
    """The diagonal of G(iω) D G(−iω)ᵀ, where G(s) is the outputs times the inverse of s − J.

    The recursion of Faddeev and LeVerrier gives that inverse as a ratio of polynomials in s. It is
    unstable in floats, so they are taken as the fractions that they are.
    """
    floats = {number: sp.Rational(number) for m in (slopes, noise, outputs) for number in m.atoms(sp.Float)}
    slopes, noise, outputs = (matrix.xreplace(floats) for matrix in (slopes, noise, outputs))
    size = slopes.rows
    # Both from the highest power of s down.
    determinant, adjugate, step = [sp.S.One], [], sp.eye(size)
    for k in range(1, size + 1):
        adjugate.append(outputs * step)
        product = (slopes * step).applyfunc(factoring.factor)
        determinant.append(factoring.factor(-product.trace() / k))
        step = product + determinant[-1] * sp.eye(size)

    below = _squared_modulus([[a * b for b in determinant] for a in determinant], frequency)
    weighted, spectra = [part * noise for part in adjugate], []
    for row in range(outputs.rows):
        above = _squared_modulus([[a[row, :].dot(b[row, :]) for b in adjugate] for a in weighted], frequency)
        spectra.append(
            _in_floats(above, below, frequency) if floats else _in_symbols(above / below, frequency)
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


def _in_floats(above: sp.Expr, below: sp.Expr, frequency: sp.Symbol) -> sp.Expr:
    """Without the modes that a variable does not feel."""
    above, below = sp.Poly(above, frequency).cancel(sp.Poly(below, frequency), include=True)
    above, below = (
        sp.Add(*((1 if c == below.LC() else sp.N(c / below.LC())) * frequency**n for (n,), c in p.terms()))
        for p in (above, below)
    )
    return above / below


def _in_symbols(ratio: sp.Expr, frequency: sp.Symbol) -> sp.Expr:
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(factoring.factor(ratio)))
    return sp.Mul(*(sp.collect(base, frequency, factoring.factor) ** exponent for base, exponent in powers))
