"""Expressions and reactions in the language's own notation, for messages, comments and model files."""

from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache

from reactdsl.expressions.tree import COMPARISONS, PI, TIME, Apply, Expr, Number, Symbol
from reactdsl.network.network import Event, Reaction, Side

_IF, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(10)


def expression_text(expression: Expr) -> str:
    """Text that parses back to the same tree."""
    return _text(expression, _IF)


def equation_text(reaction: Reaction) -> str:
    return f"{_side_text(reaction.reactants)} -> {_side_text(reaction.products)}"


def reaction_text(reaction: Reaction) -> str:
    label = f"{reaction.name}: " if reaction.name else ""
    sign = "@" if reaction.mass_action else "@="
    return f"{label}{equation_text(reaction)} {sign} {expression_text(reaction.rate)}"


def event_text(event: Event) -> str:
    assignments = ", ".join(f"{name} = {expression_text(value)}" for name, value in event.assignments)
    return f"{'at' if event.timed else 'when'} {expression_text(event.trigger)}: {assignments}"


def value_text(value: float) -> str:
    """The shortest text that reads back as this float; whole numbers have no decimal point."""
    return repr(float(value) + 0.0).removesuffix(".0")


def _side_text(side: Side) -> str:
    return " + ".join(name if count == 1 else f"{count} {name}" for name, count in side) or "0"


@lru_cache(maxsize=256)
def _context(digits: int) -> Context:
    return Context(prec=digits)


def _decimal_text(value: Fraction) -> str:
    exact = _context(value.numerator.bit_length() + value.denominator.bit_length() + 1)
    decimal = exact.divide(Decimal(value.numerator), Decimal(value.denominator)).normalize(exact)
    return format(decimal, "f" if -5 <= decimal.adjusted() < 9 else "e").replace("e+", "e")


def _text(expression: Expr, loosest: int) -> str:
    match expression:
        case Number(value):
            return _decimal_text(value)
        case Symbol(name):
            return "t" if expression == TIME else name
    text, binding = _operation_text(expression)
    return text if binding >= loosest else f"({text})"


def _operation_text(operation: Apply) -> tuple[str, int]:
    op, args = operation.op, operation.args
    if operation == PI:
        return "pi", _ATOM
    if op in COMPARISONS:
        return f"{_text(args[0], _SUM)} {op} {_text(args[1], _SUM)}", _COMPARE
    match op:
        case "+":
            parts = [_text(args[0], _PRODUCT)]
            for term in args[1:]:
                if isinstance(term, Apply) and term.op == "neg":
                    parts.append(f"- {_text(term.args[0], _PRODUCT)}")
                else:
                    parts.append(f"+ {_text(term, _PRODUCT)}")
            return " ".join(parts), _SUM
        case "*" | "/":
            return f"{_text(args[0], _PRODUCT)}{op}{_text(args[1], _SIGN)}", _PRODUCT
        case "neg":
            return f"-{_text(args[0], _SIGN)}", _SIGN
        case "^":
            return f"{_text(args[0], _ATOM)}^{_text(args[1], _SIGN)}", _POWER
        case "not":
            return f"not {_text(args[0], _NOT)}", _NOT
        case "and" | "or":
            binding = _AND if op == "and" else _OR
            return f" {op} ".join([_text(arg, binding + 1) for arg in args]), binding
        case "if":
            return f"{_text(args[1], _OR)} if {_text(args[0], _OR)} else {_text(args[2], _IF)}", _IF
    return f"{op}({', '.join([_text(arg, _IF) for arg in args])})", _ATOM
