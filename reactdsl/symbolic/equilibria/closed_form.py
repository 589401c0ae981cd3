"""Fixed points as formulas in the parameters, with the conditions for them to exist and to be stable."""

from collections.abc import Iterator

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from reactdsl.network.evaluation import to_float
from reactdsl.symbolic.equilibria.elimination import Solution, quadratic_roots, solve
from reactdsl.symbolic.equilibria.problem import Face, Problem
from reactdsl.symbolic.equilibria.records import Equilibria, SymbolicEquilibrium
from reactdsl.symbolic.equilibria.signs import Signs
from reactdsl.symbolic.gates import at_counts
from reactdsl.symbolic.translation import UNDEFINED, translate_condition

_GENERAL = (
    "The formulas are for general values of the parameters. Where a denominator is zero or an inequality "
    "becomes an equality, fixed points can merge or form a continuum."
)
_IMPLICIT = (
    "Some fixed points have no closed form, and are given by equations: each real root that makes the "
    "counts positive is a fixed point. With values for the parameters they can be found in numbers."
)


def symbolic_equilibria(problem: Problem) -> Equilibria:
    system = problem.system
    signs = Signs(dict.fromkeys(_assumptions(problem)))
    root = system.new_symbol("lambda", "mu", "z")
    points: list[SymbolicEquilibrium] = []
    for face in problem.faces():
        inside = signs.given(face.positive)
        for solution in solve([sp.Add(*terms) for terms in face.balances], face.unknowns, inside):
            point = _described(problem, face, solution, signs, root)
            if point and point not in points:
                points.append(point)
    points = [point for point in points if not any(_lies_on(point, other) for other in points)]
    notes = [*system.notes(), *problem.gaps(), *[_IMPLICIT] * any(point.equations for point in points)]
    return Equilibria(
        variables=system.variables,
        points=tuple(points),
        complete=not problem.gaps(),
        conserved=problem.conserved,
        assumptions=signs.facts,
        notes=(*notes, *[_GENERAL] * bool(_parameters(problem))),
        _origin=system.origin(system.mean_channels),
    )


def at_point(matrix: sp.Matrix, state: dict[sp.Symbol, sp.Expr]) -> sp.Matrix:
    return matrix.applyfunc(lambda entry: _tidy(at_counts(entry, state)))


def _tidy(expression: sp.Expr) -> sp.Expr:
    """Factored, once squares of roots have been multiplied out."""
    above, below = sp.fraction(sp.together(expression))
    has_root = any(power.exp == sp.S.Half for power in above.atoms(sp.Pow))
    product = sp.factor((sp.expand(above) if has_root else above) / below)
    if product.as_coeff_Mul()[0] < 0:
        # -x/(a - b) reads better as x/(b - a).
        powers = sorted((f.as_base_exp() for f in product.args), key=lambda power: power[1] != -1)
        for base, exponent in powers:
            if base.is_Add and exponent in (1, -1) and any(t.could_extract_minus_sign() for t in base.args):
                others = (factor for factor in product.args if factor != base**exponent)
                return sp.Mul(-sp.Mul(*others), (-base) ** exponent)
    return product


def _parameters(problem: Problem) -> set[sp.Symbol]:
    system = problem.system
    parts = [*(channel.rate for channel in system.mean_channels), *system.flows, *problem.conserved.values()]
    return {symbol for part in parts for symbol in part.free_symbols} - system.varying


def _assumptions(problem: Problem) -> Iterator[sp.Expr]:
    """What `require` says, and that other parameters are positive unless their values are negative."""
    system, parameters = problem.system, _parameters(problem)
    required = []
    for requirement in system.network.requirements:
        for part in sp.And.make_args(translate_condition(requirement.condition, system.meanings)):
            if isinstance(part, sp.Gt | sp.Ge | sp.Lt | sp.Le) and part.free_symbols <= parameters:
                required.append(part.gts - part.lts)
    # A conserved difference of counts, or a continuous variable, may be negative.
    signed = {
        amount
        for total, amount in problem.conserved.items()
        if not Signs(system.counts).of(total) and amount.is_Symbol
    }
    stated = Signs(required)
    for symbol in sorted(parameters - signed, key=str):
        if to_float(system.values.at_start.get(symbol.name, 1.0)) >= 0 and stated.of(symbol) != -1:
            yield symbol
    yield from required


def _described(
    problem: Problem, face: Face, solution: Solution, signs: Signs, root: sp.Symbol
) -> SymbolicEquilibrium | None:
    """None if the solution never lies on the face."""
    system = problem.system
    state = {v: sp.S.Zero if v in face.absent else _tidy(solution.values.get(v, v)) for v in system.variables}
    divisors = {
        p.base for terms in face.balances for t in terms for p in t.atoms(sp.Pow) if p.exp.is_negative
    }
    terms = [1 / _tidy(divisor.xreplace(state)) for divisor in divisors]
    if any(part.has(*UNDEFINED) for part in [*state.values(), *terms]) or any(
        value.has(sp.I) for value in state.values()
    ):
        return None
    free = [unknown for unknown in face.unknowns if unknown not in solution.values]
    signs = signs.given(face.positive.intersection(free))
    radicands = {
        p.base for v in state.values() for p in v.atoms(sp.Pow) if p.exp.is_Rational and p.exp.q == 2
    }
    feasible = [
        *sorted(radicands, key=str),
        *(state[count] for count in system.counts if count in face.positive),
    ]
    feasible_if = signs.all_positive(_without_roots(feasible, signs))
    if feasible_if == sp.false:
        return None
    eigenvalues: list[sp.Expr] = []
    unsolved, stable_if = sp.S.One, None
    jacobian = at_point(problem.jacobian, state)
    is_continuum = len(free) > len(solution.equations)
    if not jacobian.has(*UNDEFINED, sp.Piecewise) and not problem.is_abrupt_at(face.absent):
        stable = []
        for factor in _characteristic_factors(jacobian, root):
            stable += _hurwitz_conditions(factor)
            if factor.degree() > 2:
                unsolved *= factor.as_expr()
            else:
                eigenvalues += quadratic_roots(factor) if factor.degree() == 2 else [_tidy(-factor.TC())]
        stable_if = (
            sp.false if is_continuum else signs.all_positive(_without_roots([*feasible, *stable], signs))
        )
    return SymbolicEquilibrium(
        state={variable.name: value for variable, value in state.items()},
        equations=solution.equations,
        eigenvalues=tuple(eigenvalues),
        characteristic=None if unsolved == 1 else sp.Poly(unsolved, root),
        feasible_if=feasible_if,
        stable_if=stable_if,
        is_continuum=is_continuum,
    )


def _without_roots(expressions: list[sp.Expr], signs: Signs) -> list[sp.Expr]:
    """Expressions of the same signs, with each factor p + q √d replaced where that is possible.

    Its product with p - q √d is free of the root. So if either has a known sign, so has the other.
    """

    def simpler(factor: sp.Expr) -> sp.Expr:
        roots = [power for power in factor.atoms(sp.Pow) if power.exp == sp.S.Half]
        line = factor.as_poly(roots[0]) if factor.is_Add and len(roots) == 1 else None
        if line is None or line.degree() != 1:
            return factor
        q, p = line.all_coeffs()
        p_sign, q_sign, gap = signs.of(p), signs.of(q), sp.expand(q**2 * roots[0].base - p**2)
        if q_sign and (p_sign == q_sign or signs.of(gap) == 1):
            return sp.Integer(q_sign)
        if p_sign and signs.of(gap) == -1:
            return sp.Integer(p_sign)
        return q_sign * gap if p_sign and q_sign else factor

    return [
        sp.Mul(*(simpler(f.base) ** f.exp if f.is_Pow and f.exp.is_Integer else simpler(f) for f in factors))
        for factors in (sp.Mul.make_args(sp.factor(expression)) for expression in expressions)
    ]


def _characteristic_factors(jacobian: sp.Matrix, root: sp.Symbol) -> Iterator[sp.Poly]:
    """Monic, and as often as they occur."""
    for block in jacobian.strongly_connected_components():
        part = jacobian[block, block]
        # Roots and functions count as further symbols, which keeps the arithmetic that of polynomials.
        opaque = [p for p in part.atoms(sp.Pow, sp.Function) if not (p.is_Pow and p.exp.is_Integer)]
        hidden = {item: sp.Dummy() for item in opaque}
        matrix = DomainMatrix.from_Matrix(part.xreplace(hidden)).to_field()
        coefficients = [matrix.domain.to_sympy(coefficient) for coefficient in matrix.charpoly()]
        whole = sp.numer(sp.together(sum(c * root**n for n, c in enumerate(reversed(coefficients)))))
        for factor, times in sp.factor_list(whole)[1]:
            if factor.has(root):
                leading, *others = sp.Poly(factor, root).all_coeffs()
                shown = [
                    _tidy((c / leading).xreplace({d: item for item, d in hidden.items()})) for c in others
                ]
                yield from [sp.Poly([1, *shown], root, domain="EX")] * times


def _hurwitz_conditions(polynomial: sp.Poly) -> list[sp.Expr]:
    """All positive exactly if all roots have negative real parts, by the criterion of Liénard and Chipart."""
    coefficients, degree = polynomial.all_coeffs(), polynomial.degree()
    hurwitz = sp.Matrix(
        degree, degree, lambda i, j: coefficients[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= degree else 0
    )
    minors = [hurwitz[:size, :size].det(method="berkowitz") for size in range(degree - 1, 1, -2)]
    return [*coefficients[1:], *minors]


def _lies_on(point: SymbolicEquilibrium, other: SymbolicEquilibrium) -> bool:
    if point is other or not other.is_continuum or other.equations:
        return False
    state = {sp.Symbol(name): value for name, value in point.state.items()}
    return all(
        sp.cancel(value.xreplace(state) - point.state[name]) == 0 for name, value in other.state.items()
    )
