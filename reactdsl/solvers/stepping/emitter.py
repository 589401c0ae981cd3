"""Expressions to lines of kernel source.

No text of the model becomes code. Variables are numbered, with the ASCII letters of their names added for the
reader, and every part of an expression that is constant in a run is read from an array.
"""

import re
from collections.abc import Mapping
from functools import reduce

from reactdsl.errors import printable
from reactdsl.expressions.tree import CONDITIONS, Apply, Expr, Number, Symbol
from reactdsl.network.network import Network
from reactdsl.network.notation import expression_text

# A sum whose products may skip their rounding. A modeller's may not: 1 + (-0.1)*10 would be negative.
FUSED_SUM = "fused sum"

_FUNCTION_NAMES = {"abs": "fabs", "min": "minimum", "max": "maximum", "^": "power"}
_INSTRUCTIONS = {"where", "fma", "pack", "add_field", "sqrt", "fabs", "floor", "ceil", "minimum", "maximum"}
_INFIX = {"*": "*", "/": "/", "and": "&", "or": "|"}
# Longer expressions are cut into steps, for the reader and for Python's own parser.
_LONGEST_INLINE = 70
_HIGHEST_MULTIPLIED_POWER = 8


def comment(text: str) -> str:
    text = printable(text)
    return "# " + (text if len(text) <= 90 else text[:87] + "...")


def identifier(prefix: str, position: int, name: str) -> str:
    return f"{prefix}{position}_{re.sub('[^A-Za-z0-9]+', '_', name).strip('_')[:24]}".rstrip("_")


class Emitter:
    """Collects the lines of a function body, the constants that they read and the helpers that they call."""

    def __init__(self, network: Network, inputs: Mapping[str, str], constants: list[Expr]) -> None:
        """`inputs` has the code that reads each name which varies. Constants are added to the list given."""
        self.lines: list[str] = []
        self.functions: set[str] = set()
        self._constants = constants
        self._network = network
        self._inputs = {
            Symbol(name): (position, code) for position, (name, code) in enumerate(inputs.items())
        }
        self._known: dict[Expr, str] = {}
        self._temporaries = 0

    def body(self) -> str:
        return "\n".join(f"    {line}".rstrip() for line in self.lines)

    @property
    def calls_library(self) -> bool:
        return not self.functions <= _INSTRUCTIONS

    def define(self, expressions: list[Expr]) -> None:
        """Emit the named expressions that these will need."""
        for position, (name, formula) in enumerate(self._network.definitions_for(expressions).items()):
            if name in self._network.varying:
                self._known[Symbol(name)] = self.assign(identifier("d", position, name), self.number(formula))

    def assign(self, name: str, code: str) -> str:
        self.lines.append(f"{name} = {code}")
        return name

    def call(self, function: str, *arguments: str) -> str:
        self.functions.add(function)
        return self._shortened(f"{function}({', '.join(arguments)})")

    def number(self, expression: Expr) -> str:
        if expression not in self._known:
            if isinstance(expression, Symbol) and expression in self._inputs:
                position, code = self._inputs[expression]
                self._known[expression] = self.assign(identifier("x", position, expression.name), code)
            elif self._network.is_constant(expression):
                self._known[expression] = self._constant(expression)
            else:
                assert isinstance(expression, Apply)
                self._known[expression] = self._operation(expression)
        return self._known[expression]

    def condition(self, expression: Expr) -> str:
        if (
            not isinstance(expression, Apply)
            or expression.op not in CONDITIONS
            or not self._varies(expression)
        ):
            return f"({self.number(expression)} != 0.0)"
        op, args = expression.op, expression.args
        if op == "not":
            return f"(~{self.condition(args[0])})"
        if op in ("and", "or"):
            return self._chain(_INFIX[op], [self.condition(arg) for arg in args])
        return self._chain(op, [self._operand(arg) for arg in args])

    def accumulate(self, total: str | None, term: Expr) -> str:
        """Code for `total + term`, in one instruction if the term is a product."""
        if total is None:
            return self.number(term)
        if isinstance(term, Apply) and term.op == "*" and self._varies(term):
            return self.call("fma", *map(self._operand, term.args), total)
        return self._chain("+", [total, self._operand(term)])

    def _varies(self, expression: Expr) -> bool:
        return not self._network.is_constant(expression)

    def _operand(self, expression: Expr) -> str:
        """Like `number`, where the other operand is on lanes already: small whole numbers stay in sight."""
        if isinstance(expression, Number) and expression.value.denominator == 1 and expression.value <= 100:
            return repr(float(expression.value))
        return self.number(expression)

    def _constant(self, expression: Expr) -> str:
        name = f"k{len(self._constants)}"
        self.lines.append(
            f"{name} = constants[{len(self._constants)}]  {comment(expression_text(expression))}"
        )
        self._constants.append(expression)
        return name

    def _operation(self, expression: Apply) -> str:
        op, args = expression.op, expression.args
        if op in CONDITIONS:
            return self.call("where", self.condition(expression), "1.0", "0.0")
        match op, args:
            case "+", (first, *terms):
                total = self.number(first)
                for term in terms:
                    if isinstance(term, Apply) and term.op == "neg":
                        total = self._chain("-", [total, self._operand(term.args[0])])
                    else:
                        total = self._chain("+", [total, self._operand(term)])
                return total
            case _, (first, *terms) if op == FUSED_SUM:
                return reduce(self.accumulate, terms, self.number(first))
            case "neg", (operand,):
                return f"(-{self.number(operand)})"
            case "*" | "/", _:
                return self._chain(op, [self._operand(arg) for arg in args])
            case "if", (condition, then, otherwise):
                return self.call(
                    "where", self.condition(condition), self._operand(then), self._operand(otherwise)
                )
            case "^", (base, Number(exponent)) if exponent in range(1, _HIGHEST_MULTIPLIED_POWER + 1):
                return self._chain("*", [self._named(self.number(base))] * int(exponent))
        return self.call(_FUNCTION_NAMES.get(op, op), *map(self.number, args))

    def _chain(self, sign: str, operands: list[str]) -> str:
        code = operands[0]
        for operand in operands[1:]:
            code = self._shortened(f"({code} {sign} {operand})")
        return code

    def _shortened(self, code: str) -> str:
        return self._named(code) if len(code) > _LONGEST_INLINE else code

    def _named(self, code: str) -> str:
        if code.isidentifier():
            return code
        self._temporaries += 1
        return self.assign(f"v{self._temporaries}", code)
