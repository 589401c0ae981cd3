"""The rules of interval arithmetic (Moore, 1966) that the table of operations refers to.

Bounds are nodes too, so every backend evaluates the same ones. A NaN bound says nothing.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

from reactdsl.expressions.nodes import Node, as_node, call, constant, every, where
from reactdsl.expressions.tree import PI

_PI = constant(PI)
# More than the rounding error in a count of periods.
_PERIOD_TOLERANCE = 1e-12


class Interval(NamedTuple):
    """For a condition, `low` is whether it surely holds, and `high` whether it possibly does."""

    low: Node
    high: Node

    @property
    def is_point(self) -> bool:
        return self.low is self.high

    @property
    def has_zero(self) -> Node:
        return (self.low <= 0) & (self.high >= 0)

    @property
    def changes_sign(self) -> Node:
        return (self.low < 0) & (self.high > 0)


# From the name of an operation and the bounds of its arguments, to the bounds of its value.
Rule: TypeAlias = Callable[..., Interval]


def point(value: Node) -> Interval:
    return Interval(value, value)


def hull(values: Iterable[Node]) -> Interval:
    distinct = list(dict.fromkeys(values))
    return Interval(call("min", *distinct), call("max", *distinct))


def increasing(op: str, *args: Interval) -> Interval:
    return Interval(*(call(op, *ends) for ends in zip(*args, strict=True)))


def decreasing(op: str, a: Interval) -> Interval:
    return Interval(call(op, a.high), call(op, a.low))


def even(op: str, a: Interval) -> Interval:
    """For an even function that increases away from 0."""
    return increasing(op, Interval(call("max", a.low, -a.high, 0), call("max", -a.low, a.high)))


def least_at(place: float, least: float) -> Rule:
    """For a function that falls up to a place and rises from it. `least` is at most its value there."""

    def rule(op: str, a: Interval) -> Interval:
        nearest = call("min", call("max", a.low, place), a.high)
        highest = call("max", call(op, a.low), call(op, a.high))
        return Interval(where(nearest.equals(place), least, call(op, nearest)), highest)

    return rule


def corners(op: str, a: Interval, b: Interval) -> Interval:
    """For an operation that is monotone in each argument while the other is fixed."""
    return hull(call(op, left, right) for left in dict.fromkeys(a) for right in dict.fromkeys(b))


def fused(_op: str, a: Interval, b: Interval, c: Interval) -> Interval:
    return increasing("+", corners("*", a, b), c)


def divided(op: str, a: Interval, b: Interval) -> Interval:
    return (
        corners(op, a, b) if b.is_point else _unbounded_if(b.has_zero & (b.low < b.high), corners(op, a, b))
    )


def raised(op: str, base: Interval, exponent: Interval) -> Interval:
    if not exponent.is_point:
        return _unbounded_if(base.low < 0, corners(op, base, exponent))
    nearest_zero = call("min", call("max", base.low, 0), base.high)
    values = hull(value**exponent.low for value in (*base, nearest_zero))
    if exponent.low.literal is not None:
        return values
    return _unbounded_if(base.has_zero & (base.low < base.high) & (exponent.low < 0), values)


def wave(crest: float) -> Rule:
    """For a sine that is 1 at `crest` times pi."""

    def rule(op: str, a: Interval) -> Interval:
        ends = hull(call(op, end) for end in a)
        return Interval(
            where(_passes(a, (crest + 1) * _PI, 2 * _PI), -1, ends.low),
            where(_passes(a, crest * _PI, 2 * _PI), 1, ends.high),
        )

    return rule


def tangent(op: str, a: Interval) -> Interval:
    return _unbounded_if(_passes(a, _PI / 2, _PI), hull(call(op, end) for end in a))


def remainder(op: str, a: Interval, b: Interval) -> Interval:
    if not b.is_point:
        return increasing("+", a, decreasing("neg", corners("*", b, _periods(a, b))))
    unbroken, whole = is_within_one_period(a, b), hull([as_node(0), b.low])
    return Interval(
        *(where(unbroken, call(op, end, b.low), or_else) for end, or_else in zip(a, whole, strict=True))
    )


def comparison(op: str, a: Interval, b: Interval) -> Interval:
    if op in (">", ">="):
        return comparison(op.replace(">", "<"), b, a)
    if op in ("<", "<="):
        return Interval(call(op, a.high, b.low), ~call(">=" if op == "<" else ">", a.low, b.high))
    equal, apart = a.low.equals(b.high) & a.high.equals(b.low), (a.high < b.low) | (b.high < a.low)
    return Interval(equal, ~apart) if op == "==" else Interval(apart, ~equal)


def truth(a: Interval) -> Interval:
    """The bounds of a number that is used as a condition."""
    return a if a.is_point else comparison("!=", a, point(as_node(0)))


def connective(op: str, *args: Interval) -> Interval:
    return (decreasing if op == "not" else increasing)(op, *map(truth, args))


def choice(_op: str, condition: Interval, then: Interval, otherwise: Interval) -> Interval:
    if condition.is_point:
        return increasing("if", condition, then, otherwise)
    surely, possibly = truth(condition)
    return Interval(
        *(
            where(surely, first, where(possibly, call(extreme, first, second), second))
            for extreme, first, second in zip(("min", "max"), then, otherwise, strict=True)
        )
    )


def is_decided(*conditions: Interval) -> Node:
    """Whether each of some conditions has one truth value throughout."""
    return every(Node.equals(*truth(a)) for a in conditions if not a.is_point)


def is_within_one_period(a: Interval, b: Interval) -> Node:
    """Whether `mod(a, b)` is continuous."""
    if not b.is_point:
        return Node.equals(*_periods(a, b))
    return (a.high - a.low < abs(b.low)) & (call("mod", a.low, b.low) <= call("mod", a.high, b.low))


def _periods(a: Interval, b: Interval) -> Interval:
    return increasing("floor", divided("/", a, b))


def _unbounded_if(condition: Node, a: Interval) -> Interval:
    return Interval(where(condition, -math.inf, a.low), where(condition, math.inf, a.high))


def _passes(a: Interval, phase: Node, period: Node) -> Node:
    """Whether the interval holds `phase` plus a whole number of periods."""
    low, high = ((end - phase) / period for end in a)
    return call("floor", high + _PERIOD_TOLERANCE) >= call("ceil", low - _PERIOD_TOLERANCE)
