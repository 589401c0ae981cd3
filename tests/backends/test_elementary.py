"""Elementary functions on lanes, against mpmath and against C's rules for special values."""

import itertools
import math

import mpmath
import numpy as np
import pytest

from reactdsl.backends.elementary import ELEMENTARY
from reactdsl.expressions.operations import OPERATIONS
from tests.support.lanes import mapped

RANDOM = np.random.default_rng(1)
SIZES = [0.0, 5e-324, 1e-310, 1e-200, 1e-17, 0.3, 0.5, 1, 1.5, 2, 3, 7.5, 8, 9, 709.7, 709.8, 745.1, 745.2]
SIZES += [2.0**30, 1e15 + 1, 2.0**53, 1e22, 1e200, 1.7e308, math.inf, math.nan]
SPECIAL = np.array([*SIZES, *(-size for size in SIZES)])


def spread(low, high, size=700, signed=False):
    return 10 ** RANDOM.uniform(low, high, size) * (RANDOM.choice([-1, 1], size) if signed else 1)


def worst_error(name, exact, *columns):
    """In units of the last place."""
    found = mapped(ELEMENTARY[name], *columns)
    with mpmath.workdps(60):
        true = [exact(*map(mpmath.mpf, row)) for row in zip(*columns, strict=True)]
        return max(abs(mpmath.mpf(a) - b) / math.ulp(float(b)) for a, b in zip(found, true, strict=True))


NEAR_ONE = 1 + spread(-16, -0.3, signed=True)
ANGLES = np.concatenate([spread(-10, 12, signed=True), RANDOM.integers(1, 10**8, 300) * (math.pi / 2)])


@pytest.mark.parametrize(
    ("name", "exact", "numbers", "allowed"),
    [
        ("exp", mpmath.exp, np.append(RANDOM.uniform(-745, 709, 700), spread(-18, 1, signed=True)), 1),
        ("log", mpmath.log, np.append(spread(-323, 308), NEAR_ONE), 0.51),
        ("log10", mpmath.log10, np.append(spread(-323, 308), NEAR_ONE), 0.51),
        ("tanh", mpmath.tanh, np.append(spread(-18, 2, signed=True), spread(-1, 0)), 3),
        ("sin", mpmath.sin, ANGLES, 2),
        ("cos", mpmath.cos, ANGLES, 2),
        ("tan", mpmath.tan, ANGLES, 4),
    ],
)
def test_the_error_is_in_the_last_bits(name, exact, numbers, allowed):
    assert worst_error(name, exact, numbers) <= allowed


def test_powers_are_accurate_even_near_overflow():
    bases = np.concatenate([spread(-300, 300), NEAR_ONE[NEAR_ONE != 1], RANDOM.uniform(1.3, 1.5, 500)])
    assert worst_error("^", mpmath.power, bases, RANDOM.uniform(-700, 700, len(bases)) / np.log(bases)) <= 2
    assert worst_error("^", mpmath.power, spread(-3, 6), RANDOM.uniform(-9, 9, 700)) <= 0.8
    assert worst_error("^", mpmath.power, spread(-3, 6), RANDOM.integers(0, 16, 700) / 2) <= 5


def test_values_that_are_floats_come_out_exactly():
    cases = [(b, n, b**n) for b in range(-40, 41) for n in range(60) if abs(b**n) < 2**53]
    cases += [(2, n, 2.0**n) for n in range(-1074, 1024)] + [(k**4, 0.25, k) for k in range(2000)]
    bases, exponents, powers = np.array(cases, float).T
    assert np.array_equal(mapped(ELEMENTARY["^"], bases, exponents), powers)
    assert mapped(ELEMENTARY["log10"], np.array([float(10**n) for n in range(23)])).tolist() == [*range(23)]
    for name in ("sin", "cos", "tanh"):
        assert np.abs(mapped(ELEMENTARY[name], np.append(ANGLES, np.arange(99) * (math.pi / 2)))).max() == 1


def test_remainders_are_those_of_numpy():
    divisors = spread(-5, 5, 4000, signed=True)
    dividends = np.append(
        spread(-5, 25, 2000, signed=True), divisors[2000:] * RANDOM.integers(-999, 999, 2000)
    )
    assert np.array_equal(mapped(ELEMENTARY["mod"], dividends, divisors), np.mod(dividends, divisors))


@pytest.mark.parametrize("name", ELEMENTARY)
def test_special_values_follow_c_on_every_width(name):
    columns = np.array([*itertools.product(SPECIAL, repeat=OPERATIONS[name].arity)]).T
    found = mapped(ELEMENTARY[name], *columns)
    assert np.array_equal(found, mapped(ELEMENTARY[name], *columns, width=1), equal_nan=True)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, OPERATIONS[name].floating(*columns), rtol=2e-15, atol=5e-324)
