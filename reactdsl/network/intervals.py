"""True bounds of expressions while time, and perhaps more, moves through an interval.

The result is more expressions, so numpy and the kernels evaluate the same bounds. In them a moving name
stands for the lower end of its interval, and `upper_end(name)` for the upper. A NaN bound says nothing.
"""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from reactdsl.expressions.tree import (
    COMPARISONS,
    ONE,
    PI,
    TIME,
    ZERO,
    Apply,
    Expr,
    Number,
    Symbol,
    all_of,
    apply,
    names_in,
    number,
)
from reactdsl.network.network import Continuous, Definition, Network

# What `Intervals.surprise` can be.
NO_SURPRISE, HIDDEN_PEAK, SWITCH = range(3)

_INFINITY = apply("/", ONE, ZERO)
_HALF_PI, _TWO_PI = apply("/", PI, number(2)), apply("*", number(2), PI)
# More than the rounding in a count of periods.
_HAIR = number(1e-12)
_RISING = {"+", "min", "max", "exp", "log", "log10", "sqrt", "floor", "ceil", "tanh", "sinh"}
_RISING |= {"asin", "atan", "asinh", "acosh", "atanh"}
# Where the factorial of a non-negative number is least, and a little less than its value there.
_FACTORIAL_TURN, _FACTORIAL_LEAST = number(0.4616321449683623), number(0.8856031944108886)


class Span(NamedTuple):
    low: Expr
    high: Expr


def upper_end(name: str) -> str:
    return f"$upper.{name}"


class Intervals:
    """Makes bounds, and the definitions that they rest on. `network()` has those definitions."""

    def __init__(self, network: Network, moving: Iterable[str] = ()) -> None:
        self._network = network
        self._moving = [TIME.name, *moving]
        self._affected = network.with_dependents(self._moving)
        self._definitions: list[Definition] = []
        self._spans: dict[Expr, Span] = {
            Symbol(n): Span(Symbol(n), Symbol(upper_end(n))) for n in self._moving
        }
        # The moving names that each name depends on.
        self._sources = {name: {name} for name in self._moving}
        self._later: dict[Expr, Expr] = {TIME: Symbol(upper_end(TIME.name))}
        self._not_time_alone = network.with_dependents(self._moving[1:])
        # Each of these holds if one part of an expression has no jump, or no peak between the ends.
        self._without_jump: list[Expr] = []
        self._without_peak: list[Expr] = []
        self._without_own_peak: list[Expr] = []

    def network(self) -> Network:
        network = self._network
        ends = tuple(Continuous(upper_end(name)) for name in self._moving)
        return replace(
            network,
            continuous=network.continuous + ends,
            definitions=(*network.definitions, *self._definitions),
        )

    def bounds(self, expressions: Iterable[Expr]) -> list[Span]:
        expressions = list(expressions)
        for name, formula in self._network.definitions_for(expressions).items():
            if name in self._affected and Symbol(name) not in self._spans:
                self._spans[Symbol(name)] = self._span(formula)
                self._sources[name] = self._sources_of(formula)
                self._later[Symbol(name)] = self._later.get(formula, formula)
        return [self._span(expression) for expression in expressions]

    def surprise(self, net_rates: bool = False) -> Expr:
        """What a look at only the ends of the interval could miss, in the expressions bounded so far.

        With `net_rates`, a sum is judged beside its terms, so that one near 0 does not force tiny intervals.
        """
        calm = self._without_own_peak if net_rates else self._without_peak
        peak = apply("if", all_of(calm), number(NO_SURPRISE), number(HIDDEN_PEAK))
        return apply("if", all_of(self._without_jump), peak, number(SWITCH))

    def _span(self, expression: Expr) -> Span:
        if expression in self._spans:
            return self._spans[expression]
        if not isinstance(expression, Apply) or self._affected.isdisjoint(names_in(expression)):
            return Span(expression, expression)
        args = [self._span(arg) for arg in expression.args]
        span = self._rule(expression.op, args)
        if expression.op in COMPARISONS:
            span = self._unless_undefined(expression, args, span)
        span = self._spans[expression] = Span(*map(self._named, span))
        if expression.op in (*COMPARISONS, "floor", "ceil"):
            self._without_jump.append(apply("not", apply("<", *span)))
        self._note_turns(expression.op, args)
        if self._not_time_alone.isdisjoint(names_in(expression)):
            later = Apply(expression.op, tuple(self._later.get(arg, arg) for arg in expression.args))
            self._later[expression] = self._named(later)
            self._without_peak.append(_is_near_its_ends(span, expression, self._later[expression]))
            if not _is_linear_in_one(expression.op, args):
                # A sum whose terms cancel, as at a steady state, has no size of its own to go by.
                terms = [arg.low for arg in args] if expression.op == "+" else []
                self._without_own_peak.append(
                    _is_near_its_ends(span, expression, self._later[expression], *terms)
                )
        return span

    def _note_turns(self, op: str, args: list[Span]) -> None:
        """With several turns in one interval, the ends could be the extremes and still hide peaks."""
        if op in ("sin", "cos"):
            self._without_peak.append(
                apply("not", apply(">", apply("+", args[0].high, _minus(args[0].low)), _HALF_PI))
            )
            self._without_own_peak.append(self._without_peak[-1])
        if op in ("^", "abs") or (op == "*" and not any(map(_is_point, args))):
            for low, high in args if op == "*" else args[:1]:
                self._without_jump.append(
                    apply("not", all_of([apply("<", low, ZERO), apply(">", high, ZERO)]))
                )

    def _unless_undefined(self, comparison: Apply, args: list[Span], span: Span) -> Span:
        """A comparison with NaN is settled if the NaN cannot move, as in X/(X + Y) > t once both are 0."""
        stuck = []
        for side, (low, _) in zip(comparison.args, args, strict=True):
            sources = self._sources_of(side)
            if (
                TIME.name not in sources
                and not isinstance(side, Number)
                and side not in [*map(Symbol, sources)]
            ):
                still = [apply("==", Symbol(name), Symbol(upper_end(name))) for name in sorted(sources)]
                stuck.append(all_of([apply("!=", low, low), *still]))
        outcome = ONE if comparison.op == "!=" else ZERO
        return (
            Span(*(apply("if", Apply("or", (*stuck, ZERO)), outcome, end) for end in span)) if stuck else span
        )

    def _sources_of(self, expression: Expr) -> set[str]:
        return {source for name in names_in(expression) for source in self._sources.get(name, ())}

    def _named(self, expression: Expr) -> Expr:
        """Bounds use their parts several times over, so as trees they would grow exponentially."""
        if not isinstance(expression, Apply):
            return expression
        self._definitions.append(Definition(f"$part{len(self._definitions)}", expression))
        return Symbol(self._definitions[-1].name)

    def _rule(self, op: str, args: list[Span]) -> Span:
        a = args[0]
        if op in _RISING:
            return Span(*(Apply(op, ends) for ends in zip(*args, strict=True)))
        if op in COMPARISONS:
            return _comparison(op, *args)
        match op:
            case "neg" | "acos":
                return Span(apply(op, a.high), apply(op, a.low))
            case "abs" | "cosh":
                least, most = apply("max", a.low, _minus(a.high), ZERO), apply("max", _minus(a.low), a.high)
                return Span(apply(op, least), apply(op, most))
            case "*":
                return _corners(op, *args)
            case "/":
                return (
                    _corners(op, *args)
                    if _is_point(args[1])
                    else _unless(all_of([_has_zero(args[1]), apply("<", *args[1])]), _corners(op, *args))
                )
            case "^":
                return _power(*args)
            case "sin" | "cos":
                crest = _HALF_PI if op == "sin" else ZERO
                ends = _hull([apply(op, end) for end in a])
                return Span(
                    apply("if", _passes(a, apply("+", crest, PI), _TWO_PI), _minus(ONE), ends.low),
                    apply("if", _passes(a, crest, _TWO_PI), ONE, ends.high),
                )
            case "tan":
                return _unless(_passes(a, _HALF_PI, PI), _hull(apply(op, end) for end in a))
            case "factorial":
                lowest_at = apply("min", apply("max", a.low, _FACTORIAL_TURN), a.high)
                least = apply(
                    "if", apply("==", lowest_at, _FACTORIAL_TURN), _FACTORIAL_LEAST, apply(op, lowest_at)
                )
                return Span(least, _hull([apply(op, end) for end in a]).high)
            case "mod":
                return self._remainder(*args)
            case "not":
                truth = self._truth(a)
                return Span(apply(op, truth.high), apply(op, truth.low))
            case "and" | "or":
                return Span(*(Apply(op, ends) for ends in zip(*map(self._truth, args), strict=True)))
        assert op == "if"
        surely, possibly = self._truth(a)
        return Span(
            *(
                apply("if", surely, then, apply("if", possibly, apply(extreme, then, otherwise), otherwise))
                for extreme, then, otherwise in zip(("min", "max"), args[1], args[2], strict=True)
            )
        )

    def _truth(self, span: Span) -> Span:
        if _is_point(span):
            return span
        truth = Span(*map(self._named, _comparison("!=", span, Span(ZERO, ZERO))))
        self._without_jump.append(apply("==", *truth))
        return truth

    def _remainder(self, a: Span, b: Span) -> Span:
        if not _is_point(b):
            turns = Span(*(self._named(apply("floor", end)) for end in self._rule("/", [a, b])))
            self._without_jump.append(apply("==", *turns))
            return self._rule("+", [a, self._rule("neg", [self._rule("*", [b, turns])])])
        low, high = (self._named(apply("mod", end, b.low)) for end in a)
        short = apply("<", apply("+", a.high, _minus(a.low)), apply("abs", b.low))
        unbroken = self._named(all_of([short, apply("<=", low, high)]))
        self._without_jump.append(unbroken)
        whole = _hull([ZERO, b.low])
        return Span(apply("if", unbroken, low, whole.low), apply("if", unbroken, high, whole.high))


def _minus(value: Expr) -> Expr:
    return apply("neg", value)


def _is_point(span: Span) -> bool:
    return span.low == span.high


def _hull(values: Iterable[Expr]) -> Span:
    distinct = tuple(dict.fromkeys(values))
    return Span(Apply("min", distinct), Apply("max", distinct))


def _corners(op: str, a: Span, b: Span) -> Span:
    return _hull(apply(op, left, right) for left in a for right in b)


def _has_zero(span: Span) -> Expr:
    return all_of([apply("<=", span.low, ZERO), apply(">=", span.high, ZERO)])


def _unless(unbounded: Expr, span: Span) -> Span:
    return Span(
        apply("if", unbounded, _minus(_INFINITY), span.low), apply("if", unbounded, _INFINITY, span.high)
    )


def _passes(span: Span, phase: Expr, period: Expr) -> Expr:
    """Whether the span holds `phase` plus a whole number of periods."""
    low, high = (apply("/", apply("+", end, _minus(phase)), period) for end in span)
    return apply(">=", apply("floor", apply("+", high, _HAIR)), apply("ceil", apply("+", low, _minus(_HAIR))))


def _power(base: Span, exponent: Span) -> Span:
    if not _is_point(exponent):
        return _unless(apply("<", base.low, ZERO), _corners("^", base, exponent))
    nearest_zero = apply("min", apply("max", base.low, ZERO), base.high)
    values = _hull(apply("^", value, exponent.low) for value in (*base, nearest_zero))
    return _unless(all_of([_has_zero(base), apply("<", exponent.low, ZERO)]), values)


def _comparison(op: str, a: Span, b: Span) -> Span:
    """Whether it surely holds, and whether it possibly does."""
    if op in (">", ">="):
        return _comparison(op.replace(">", "<"), b, a)
    if op in ("<", "<="):
        return Span(apply(op, a.high, b.low), apply("not", apply(">=" if op == "<" else ">", a.low, b.high)))
    equal = all_of([apply("==", a.low, b.high), apply("==", a.high, b.low)])
    apart = apply("or", apply("<", a.high, b.low), apply("<", b.high, a.low))
    return Span(equal, apply("not", apart)) if op == "==" else Span(apart, apply("not", equal))


def _is_linear_in_one(op: str, args: list[Span]) -> bool:
    """Shifting or scaling one moving part makes no peak that the part lacks."""
    linear = op in ("+", "neg", "*") or (op == "/" and _is_point(args[1]))
    return linear and sum(not _is_point(arg) for arg in args) <= 1


def _is_near_its_ends(span: Span, first: Expr, last: Expr, *sizes: Expr) -> Expr:
    """Whether the bounds exceed the values at the ends by little, beside their difference or their size."""
    change, ends = apply("abs", apply("+", last, _minus(first))), _hull([first, last])
    size = apply("max", *(apply("abs", value) for value in (first, last, *sizes)))
    slack = apply("+", apply("*", number(Fraction(1, 2)), change), apply("*", number(Fraction(1, 200)), size))
    excess = apply("max", apply("+", span.high, _minus(ends.high)), apply("+", ends.low, _minus(span.low)))
    # NaN, as in a branch that is not taken, is no peak.
    return apply("not", apply(">", excess, slack))
