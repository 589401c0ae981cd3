"""What generated code calls: the language's functions, which treat NaN and signs as numpy does."""

import math
from collections.abc import Callable
from functools import partial, reduce

from reactdsl.backends.lanes import Lanes
from reactdsl.solvers.stepping.lanes import where


def c_function(name: str, first: Lanes, *others: Lanes) -> Lanes:
    return first.library(name, *others)


instruction = c_function
fma = partial(instruction, "fma")
sqrt = partial(instruction, "sqrt")
fabs = partial(instruction, "fabs")
floor = partial(instruction, "floor")
ceil = partial(instruction, "ceil")

exp = partial(c_function, "exp")
log = partial(c_function, "log")
log10 = partial(c_function, "log10")
sin = partial(c_function, "sin")
cos = partial(c_function, "cos")
tan = partial(c_function, "tan")
tanh = partial(c_function, "tanh")
asin = partial(c_function, "asin")
acos = partial(c_function, "acos")
atan = partial(c_function, "atan")
sinh = partial(c_function, "sinh")
cosh = partial(c_function, "cosh")
asinh = partial(c_function, "asinh")
acosh = partial(c_function, "acosh")
atanh = partial(c_function, "atanh")
power = partial(c_function, "pow")


def factorial(value: Lanes) -> Lanes:
    return where(value >= 0.0, c_function("tgamma", value + 1.0), math.nan)


def minimum(*values: Lanes) -> Lanes:
    return reduce(lambda a, b: where((a < b) | (a != a), a, b), values)


def maximum(*values: Lanes) -> Lanes:
    return reduce(lambda a, b: where((a > b) | (a != a), a, b), values)


def mod(dividend: Lanes, divisor: Lanes) -> Lanes:
    """The remainder with the sign of the divisor."""
    rest = c_function("fmod", dividend, divisor)
    return where((rest != 0.0) & ((rest < 0.0) ^ (divisor < 0.0)), rest + divisor, rest)


def pack(fields: int) -> float:
    """Bit fields as the last 52 bits of a float."""
    return 2.0**52 + fields


def add_field(count: Lanes, packed: Lanes, shift: int, bits: int, least: int) -> Lanes:
    """A count, plus `least`, plus one field of what `pack` made. Every step is exact."""
    alone = (packed.bits & (0x7FF << 52 | (2**bits - 1) << shift)).as_float
    return fma(alone, 2.0**-shift, count - (2.0 ** (52 - shift) - least))


# By their names in the language.
BY_OPERATOR: dict[str, Callable[..., Lanes]] = {
    "abs": fabs,
    "min": minimum,
    "max": maximum,
    "^": power,
    "mod": mod,
    "factorial": factorial,
    "sqrt": sqrt,
    "floor": floor,
    "ceil": ceil,
    "exp": exp,
    "log": log,
    "log10": log10,
    "sin": sin,
    "cos": cos,
    "tan": tan,
    "asin": asin,
    "acos": acos,
    "atan": atan,
    "sinh": sinh,
    "cosh": cosh,
    "tanh": tanh,
    "asinh": asinh,
    "acosh": acosh,
    "atanh": atanh,
}
