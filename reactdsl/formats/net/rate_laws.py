"""BioNetGen's named rate laws. Each gives a rate, and whether mass action multiplies it by the reactants."""

from collections.abc import Callable, Mapping

from reactdsl.expressions.tree import ONE, ZERO, Expr, add, apply, multiply, number
from reactdsl.formats.net.blocks import Line

_Law = Callable[[list[Expr], list[Expr], Line], tuple[Expr, bool]]


def _elementary(constants: list[Expr], _reactants: list[Expr], line: Line) -> tuple[Expr, bool]:
    if len(constants) != 1:
        raise line.error("the law Ele takes one constant")
    return constants[0], True


def _saturating(constants: list[Expr], reactants: list[Expr], line: Line) -> tuple[Expr, bool]:
    """`Sat k K1 K2 ...` saturates in one reactant for each K. With no K, it is of order zero."""
    rate, *halves = constants
    if len(halves) > len(reactants):
        raise line.error("the law Sat takes a rate constant, and at most one more for each reactant")
    for half, reactant in zip(halves, reactants, strict=False):
        rate = apply("/", rate, add([half, reactant]))
    return rate, bool(halves)


def _hill(constants: list[Expr], reactants: list[Expr], line: Line) -> tuple[Expr, bool]:
    """`Hill V K n` is sigmoid in the first reactant, and linear in any others."""
    if len(constants) != 3 or not reactants:
        raise line.error("the law Hill takes three constants, and at least one reactant")
    most, half, exponent = constants
    first, power = reactants[0], apply("^", reactants[0], exponent)
    denominator = add([apply("^", half, exponent), power])
    if len(set(reactants)) == len(reactants):
        return multiply([apply("/", apply("*", most, power), denominator), *reactants[1:]]), False
    # A repeated reactant counts as X - 1 in a propensity and as X in the mean field, which takes mass action.
    is_finite = apply("or", apply(">=", exponent, ONE), apply(">", first, ZERO))
    lower = apply("if", is_finite, apply("^", first, add([exponent, apply("neg", ONE)])), ZERO)
    return apply("/", apply("*", most, lower), denominator), True


def _michaelis_menten(constants: list[Expr], reactants: list[Expr], line: Line) -> tuple[Expr, bool]:
    """`MM kcat Km` is kcat times the complex C that solves (E - C)(S - C) = Km C.

    The root is written so that nothing cancels when Km is small.
    """
    if len(constants) != 2 or len(reactants) != 2:
        raise line.error("the law MM takes two constants and two reactants")
    (turnover, half), (first, second), two = constants, reactants, number(2)
    gap = apply("^", add([first, apply("neg", second)]), two)
    root = apply("sqrt", add([gap, apply("*", half, add([half, apply("*", two, add(reactants))]))]))
    return apply("/", multiply([two, turnover, first, second]), add([first, second, half, root])), False


LAWS: Mapping[str, _Law] = {"Ele": _elementary, "Sat": _saturating, "Hill": _hill, "MM": _michaelis_menten}
