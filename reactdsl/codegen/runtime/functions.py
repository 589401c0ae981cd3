"""The language's functions on lanes, with numpy's treatment of NaN and signs."""

from functools import partial, reduce

from reactdsl.codegen.runtime.lanes import Lanes, c_function, instruction, where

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
power = partial(c_function, "pow")


def minimum(*values: Lanes) -> Lanes:
    return reduce(lambda a, b: where((a < b) | (a != a), a, b), values)


def maximum(*values: Lanes) -> Lanes:
    return reduce(lambda a, b: where((a > b) | (a != a), a, b), values)


def mod(dividend: Lanes, divisor: Lanes) -> Lanes:
    """The remainder with the sign of the divisor."""
    rest = c_function("fmod", dividend, divisor)
    return where((rest != 0.0) & ((rest < 0.0) ^ (divisor < 0.0)), rest + divisor, rest)
