"""Syntax trees to expressions: numbers made exact, built-in names resolved, functions written out."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from lark import Token, Tree

from reactdsl.errors import Diagnostic, ModelError, Place, did_you_mean, model_error
from reactdsl.language.declarations import NOUNS, Declaration, parts
from reactdsl.language.limits import DEEPEST_EXPRESSION, LARGEST_EXPRESSION, MOST_DIGITS
from reactdsl.language.statements import Node, Statement, word
from reactdsl.network.expression import FUNCTIONS, PI, TIME, Apply, Expr, Number, Symbol, all_of, apply
from reactdsl.network.ordering import dependency_order

# Stands for a faulty expression. It never has a value, so no further fault is derived from it.
BROKEN = Symbol("$broken")

_OPERATORS = {
    "sum": "+",
    "subtracted": "neg",
    "negative": "neg",
    "power": "^",
    "not_": "not",
    "conjunction": "and",
    "disjunction": "or",
}
_PLAIN_SIGNS = {"≤": "<=", "≥": ">=", "≠": "!="}
_OTHER_NAMES = {"ln": "write log(x)", "pow": "write x^y", "power": "write x^y", "if": "write 'x if c else y'"}
_TOO_DEEP = f"this expression is nested more than {DEEPEST_EXPRESSION} deep"


@dataclass(frozen=True)
class _Function:
    arguments: tuple[Symbol, ...]
    body: Expr


class Lowering:
    """Lowers the expressions of one model, and notes where each undeclared name is first used."""

    def __init__(
        self,
        declared: Mapping[str, Declaration],
        species: set[str],
        doubtful: set[str],
        faults: list[Diagnostic],
    ) -> None:
        self.first_uses: dict[str, Place] = {}
        self._declared = declared
        self._species = species
        self._doubtful = doubtful
        self._faults = faults
        self._functions: dict[str, _Function] = {}
        self._define_functions()

    def expression(self, node: Node, statement: Statement, bound: Mapping[str, Expr] | None = None) -> Expr:
        try:
            return self._lower(node, statement, bound or {}, 0)
        except ModelError as error:
            self._faults += error.diagnostics
            return BROKEN

    def _define_functions(self) -> None:
        declared = {name: item for name, item in self._declared.items() if item.kind == "func"}
        order, cycles = dependency_order({name: _called_in(item.value) for name, item in declared.items()})
        for cycle in cycles:
            message = f"the function '{cycle[0]}' calls itself"
            self._faults.append(Diagnostic(message, declared[cycle[0]].place, " calls ".join(cycle)))
        for name in order:
            statement = declared[name].statement
            _, argument_names, body = parts(statement.tree)
            arguments: dict[str, Symbol] = {}
            for position, token in enumerate(parts(argument_names)):
                if word(token) in arguments:
                    message = f"'{name}' has two arguments called '{word(token)}'"
                    self._faults.append(Diagnostic(message, statement.place(token), "rename one"))
                arguments[word(token)] = Symbol(f"${name}.{position}")
            self._functions[name] = _Function(
                tuple(arguments.values()), self.expression(body, statement, arguments)
            )

    def _lower(self, node: Node, statement: Statement, bound: Mapping[str, Expr], depth: int) -> Expr:
        if isinstance(node, Token):
            return _number(node, statement) if node.type == "NUMBER" else self._name(node, statement, bound)
        if depth > DEEPEST_EXPRESSION:
            raise model_error(_TOO_DEEP, statement.place(node), "name parts of it with 'let'")
        children = parts(node)
        operands = (
            parts(children[1])
            if node.data == "call"
            else children[::2]
            if node.data == "comparison"
            else children
        )
        args = [self._lower(operand, statement, bound, depth + 1) for operand in operands]
        result = self._call(children[0], args, statement) if node.data == "call" else _operation(node, args)
        if isinstance(result, Apply) and result.depth > DEEPEST_EXPRESSION:
            raise model_error(_TOO_DEEP, statement.place(node), "name parts of it with 'let'")
        if isinstance(result, Apply) and result.size > LARGEST_EXPRESSION:
            message = f"with its functions written out, this expression has over {LARGEST_EXPRESSION:,} parts"
            raise model_error(message, statement.place(node), "name repeated parts of it with 'let'")
        return result

    def _name(self, token: Token, statement: Statement, bound: Mapping[str, Expr]) -> Expr:
        name = word(token)
        if name in bound:
            return bound[name]
        if name in self._declared and self._declared[name].kind == "func":
            raise model_error(f"'{name}' is a function", statement.place(token), f"call it: {name}(...)")
        if name not in self._declared and name not in self._species:
            if name in ("t", "pi") and name not in self._doubtful:
                return TIME if name == "t" else PI
            if name not in self.first_uses:
                self.first_uses[name] = statement.place(token)
        return Symbol(name)

    def _call(self, token: Token, args: list[Expr], statement: Statement) -> Expr:
        name, place = word(token), statement.place(token)
        declaration = self._declared.get(name)
        if name in self._functions:
            function = self._functions[name]
            _check_argument_count(name, len(function.arguments), len(args), place)
            return _substitute(function.body, dict(zip(function.arguments, args, strict=True)), {})
        if (name in self._doubtful and name not in FUNCTIONS) or (declaration and declaration.kind == "func"):
            return BROKEN
        if name in FUNCTIONS:
            _check_argument_count(name, FUNCTIONS[name] or max(1, len(args)), len(args), place)
            return Apply(name, tuple(args))
        if declaration or name in self._species:
            noun = NOUNS[declaration.kind if declaration else "species"]
            raise model_error(
                f"'{name}' is {noun}, not a function", place, f"to multiply, write {name}*(...)"
            )
        guess = _OTHER_NAMES.get(name) or did_you_mean(name, [*self._functions, *FUNCTIONS])
        hint = guess or f"define it with 'func {name}(x) = ...', or write {name}*(...) to multiply"
        raise model_error(f"there is no function '{name}'", place, hint)


def _operation(node: Tree[Token], args: list[Expr]) -> Expr:
    match node.data:
        case "conditional":
            return apply("if", args[1], args[0], args[2])
        case "comparison":
            signs = [_PLAIN_SIGNS.get(sign, str(sign)) for sign in parts(node)[1::2]]
            return all_of(map(apply, signs, args, args[1:]))
        case "divisor":
            return args[0]
        case "product":
            product = args[0]
            for child, arg in zip(parts(node)[1:], args[1:], strict=True):
                product = apply(
                    "/" if isinstance(child, Tree) and child.data == "divisor" else "*", product, arg
                )
            return product
    return Apply(_OPERATORS[node.data], tuple(args))


def _number(token: Token, statement: Statement) -> Number:
    text = re.sub("[−–]", "-", token)
    if len(text) > MOST_DIGITS:
        raise model_error(f"this number has more than {MOST_DIGITS} digits", statement.place(token))
    if not re.match(r"[0.]*[1-9]", text):
        return Number(Fraction(0))
    if not 0 < float(text) < math.inf:
        hint = "numbers must lie between about 1e-323 and 1e308"
        raise model_error(f"{text} is out of range", statement.place(token), hint)
    return Number(Fraction(Decimal(text)))


def _check_argument_count(name: str, wanted: int, given: int, place: Place) -> None:
    if given != wanted:
        hint = "for another base, write log(x)/log(base)" if name == "log" else None
        raise model_error(f"'{name}' takes {wanted} argument{'s' * (wanted != 1)}, not {given}", place, hint)


def _called_in(node: Node | None) -> list[str]:
    return [word(parts(call)[0]) for call in node.find_data("call")] if isinstance(node, Tree) else []


def _substitute(body: Expr, arguments: Mapping[Symbol, Expr], done: dict[int, Expr]) -> Expr:
    if not isinstance(body, Apply):
        return arguments.get(body, body) if isinstance(body, Symbol) else body
    if id(body) not in done:
        done[id(body)] = Apply(body.op, tuple([_substitute(arg, arguments, done) for arg in body.args]))
    return done[id(body)]
