"""Writing counts as a size times densities, and finding the power of the size that an expression carries."""

from collections.abc import Set

import sympy as sp

from reactdsl.errors import model_error
from reactdsl.symbolic.algebra import derivative
from reactdsl.symbolic.factoring import factor
from reactdsl.symbolic.limits import value_at

# The orders that are tried, if the terms of the highest cancel.
_MOST_ORDERS = 4


class Scaling:
    """Replaces each count X by size·X, and moves the size outwards: M X - 1 becomes M (X - 1/M)."""

    def __init__(self, size: sp.Expr, counts: Set[sp.Symbol]) -> None:
        self._counts = counts
        # The symbol whose growth makes the system large, as V in `size 602*V`. A number has none.
        factors = [part for part in sp.Mul.make_args(size) if part.is_Symbol]
        self.large = factors[-1] if factors else None
        self._size = size

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        if self.large is None:
            return expression.xreplace({count: self._size * count for count in self._counts})
        power, rest, _ = self._parts(expression)
        return self.large**power * rest

    def is_intensive(self, expression: sp.Expr) -> bool:
        """Whether it is known that no power of the size comes out of the expression."""
        return self.large is not None and bool(self._parts(expression)[0] == 0)

    def is_extensive(self, expression: sp.Expr) -> bool:
        """Whether the expression grows in proportion to the size, at fixed densities."""
        power, rest, regular = self._parts(expression)
        return bool(rest == 0 or (regular and power == 1))

    def leading(self, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The highest power of `large` at fixed densities, and its coefficient."""
        power = self._parts(expression)[0]
        for order in range(_MOST_ORDERS):
            coefficient = self.coefficients(expression, power, order + 1)[-1]
            if coefficient != 0 and (coefficient.has(sp.Function) or factor(coefficient) != 0):
                return power - order, coefficient
        if factor(expression) != 0:
            raise model_error(f"a rate has no leading power of {self.large}")
        return sp.S.Zero, sp.S.Zero

    def coefficients(self, expression: sp.Expr, highest: sp.Expr, orders: int) -> list[sp.Expr]:
        """The coefficients of this power of `large` and of the next lower ones. Conditions stay exact."""
        power, rest, _ = self._parts(expression)
        small, kept = sp.Dummy(), sp.Dummy()
        rest = rest.xreplace({r: r.xreplace({self.large: kept}) for r in rest.atoms(sp.Rel)})
        rest, found = rest.xreplace({self.large: 1 / small}) * small ** (highest - power), []
        for order in range(orders):
            rest = derivative(rest, small) / order if order else rest
            found.append(value_at(rest, {small: sp.S.Zero}, lambda _: None).xreplace({kept: self.large}))
        if any(coefficient.has(sp.nan) for coefficient in found):
            raise model_error(f"a rate has no expansion in powers of {self.large}")
        return found

    def _parts(self, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr, bool]:
        """The power of the size, the remaining factor, and whether that has a limit as the size grows."""
        large = self.large
        if expression == large:
            return sp.S.One, sp.S.One, True
        if expression in self._counts:
            return sp.S.One, self._size / large * expression, True
        if expression.is_Atom:
            return sp.S.Zero, expression, True
        if isinstance(expression, sp.Piecewise):
            counts = {count: self._size * count for count in self._counts}
            power, rests, regular = self._common([value for value, _ in expression.args])
            conditions = [condition.xreplace(counts) for _, condition in expression.args]
            return power, sp.Piecewise(*zip(rests, conditions, strict=True)), regular
        if expression.is_Add or isinstance(expression, sp.Min | sp.Max | sp.Abs):
            power, rests, regular = self._common(list(expression.args))
            return power, expression.func(*rests), regular
        powers, factors, regulars = zip(*map(self._parts, expression.args), strict=True)
        if expression.is_Mul:
            return sp.Add(*powers), sp.Mul(*factors), all(regulars)
        if expression.is_Pow and powers[1] == 0:
            return powers[0] * factors[1], factors[0] ** factors[1], all(regulars)
        if isinstance(expression, sp.floor | sp.ceiling) and powers[0] != 0:
            # In floats, N*min(3/N, x) can be just above 3.
            return (
                sp.S.Zero,
                expression.xreplace({count: self._size * count for count in self._counts}),
                False,
            )
        args = [large**power * part for power, part in zip(powers, factors, strict=True)]
        return sp.S.Zero, expression.func(*args), all(regulars) and all(power == 0 for power in powers)

    def _common(self, terms: list[sp.Expr]) -> tuple[sp.Expr, list[sp.Expr], bool]:
        """The highest power among terms that are added or compared, and each term without it."""
        parts = [self._parts(term) for term in terms]
        powers = {power for power, rest, _ in parts if rest != 0} or {sp.S.Zero}
        comparable = len(powers) == 1 or all(power.is_number for power in powers)
        highest = max(powers) if comparable else sp.S.Zero
        rests = [self.large ** (power - highest) * rest for power, rest, _ in parts]
        return highest, rests, comparable and all(regular for _, _, regular in parts)
