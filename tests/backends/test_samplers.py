"""The samplers on lanes, against their distributions."""

from functools import cache

import mpmath
import numpy as np
import pytest
from scipy import stats

from reactdsl.backends.kernel import Kernel
from reactdsl.backends.lanes import WORD
from reactdsl.backends.samplers import Stream, _is_below_poisson
from tests.support.lanes import call, mapped
from tests.support.statistics import SIGNIFICANCE, assert_follows, assert_mean

WIDTH = 8
SAMPLERS = {
    "poisson": lambda stream, mean: stream.poisson(mean),
    "first normal": lambda stream, needed: stream.normal_pair(needed.truth)[0],
    "second normal": lambda stream, needed: stream.normal_pair(needed.truth)[1],
}


@cache
def kernel_of(name, width):
    kernel = Kernel(width, 3)
    words, numbers, rows = kernel.arguments
    stream, numbers = Stream(kernel, kernel.rows(words, WORD)), kernel.rows(numbers)
    with kernel.loop(rows) as row:
        numbers[row] = SAMPLERS[name](stream, numbers[row])
    return kernel


def sample(name, arguments, lanes=slice(None)):
    """One number for each argument. Each column is a lane with a stream of its own."""
    words = np.random.SeedSequence(1).generate_state(4 * WIDTH, np.uint64).reshape(4, -1)[:, lanes].copy()
    numbers = np.array(arguments, float)[:, lanes].copy()
    call(kernel_of(name, numbers.shape[1]), words.ctypes.data, numbers.ctypes.data, len(numbers))
    return numbers


def poisson(mean, size=2_000_000):
    return sample("poisson", np.full((size // WIDTH, WIDTH), mean)).ravel()


@pytest.mark.parametrize("mean", [1e-4, 0.3, 1, 7.7, 23.999, 24, 24.6, 61.3, 1000, 123456.7])
def test_poisson_numbers(mean):
    assert_follows(poisson(mean), stats.poisson(mean))


@pytest.mark.parametrize("mean", [1e9 + 0.5, 1e12, 1e15])
def test_poisson_numbers_with_huge_means(mean):
    counts = poisson(mean, 400_000)
    assert np.all(counts % 1 == 0)
    assert_follows((counts - mean) / np.sqrt(mean), stats.norm())
    assert_mean((counts - mean) ** 2 / mean, 1)
    assert stats.chisquare(np.bincount((counts % 16).astype(int))).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("mean", [24, 500.5, 1e9, 1e15])
def test_the_acceptance_test_has_the_true_probabilities(mean):
    counts = np.round(mean + np.sqrt(mean) * np.linspace(-4, 7, 12))
    with mpmath.workdps(50):
        logs = [int(n) * mpmath.log(mean) - mean - mpmath.loggamma(int(n) + 1) for n in counts]
        levels = np.array([float(mpmath.exp(value)) for value in logs])
    tried = np.concatenate([levels * (1 - 1e-6), levels * (1 + 1e-6)])
    below = mapped(_is_below_poisson, tried, np.tile(counts, 2), np.full(24, float(mean)))
    assert below.tolist() == [1] * 12 + [0] * 12


def test_means_at_the_edges():
    means = [0, 5e-324, 1e-30, 1e300, np.inf, np.nan, -1, 1e25]
    counts = sample("poisson", [means] * 1000)
    assert np.array_equal(counts[:, :7], [[0, 0, 0, *means[3:7]]] * 1000, equal_nan=True)
    assert counts[:, 7].std() == pytest.approx(np.sqrt(1e25), rel=0.1)


def test_normal_pairs_are_normal_and_independent():
    first, second = (sample(f"{which} normal", np.ones((50_000, WIDTH))) for which in ("first", "second"))
    for numbers in (first, second, (first + second) / np.sqrt(2)):
        assert_follows(numbers, stats.norm())
    assert_mean(first**2 * second**2, 1)
    assert_mean(abs(first) > 3.5, 2 * stats.norm.sf(3.5))


@pytest.mark.parametrize("name", ["poisson", "first normal"])
def test_a_lane_draws_the_same_whatever_its_neighbours_need(name):
    arguments = np.random.default_rng(1).choice([0, 1e-9, 3, 23, 25, 1e7], (500, WIDTH))
    assert np.array_equal(sample(name, arguments)[:, 3:4], sample(name, arguments, slice(3, 4)))
