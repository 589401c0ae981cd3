"""Comparing and evaluating sympy objects."""

import sympy as sp


def assert_same(derived, expected):
    """Equality of rational functions, one by one."""
    many = not isinstance(derived, sp.Expr) or derived.is_Matrix
    pairs = zip(derived, expected, strict=True) if many else [(derived, expected)]
    for left, right in pairs:
        assert sp.cancel(left - right) == 0, (left, right)


def at(expression, *values):
    """With each name replaced by its value in these mappings, as an exact number."""
    numbers = {name: value for mapping in values for name, value in mapping.items()}
    return expression.xreplace({sp.Symbol(name): sp.Rational(str(value)) for name, value in numbers.items()})
