"""The generator and the logarithm, on their own."""

import mpmath
import numba
import numpy as np
import pytest
from scipy import stats

from reactdsl.backends.kernel import Kernel
from reactdsl.backends.lanes import WORD
from reactdsl.backends.numba_support import seed_word
from reactdsl.backends.random import draw, exponential, minus_log, next_word
from reactdsl.solvers.host import LANES
from tests.support.lanes import call, mapped
from tests.support.statistics import SIGNIFICANCE, assert_follows


@numba.njit
def first_states(key, runs):
    states = np.empty((4, runs), np.uint64)
    for run in range(runs):
        for word in range(4):
            states[word, run] = seed_word(key[word], run)
    return states


def uniforms(seed, runs, steps):
    """Both numbers of each draw, made uniform in (0, 1), indexed by run and position in the stream."""
    kernel = Kernel(LANES, 3)
    streams, results, groups = kernel.arguments
    with kernel.loop(groups) as group, kernel.loop(steps) as step:
        words = kernel.rows(streams, WORD).starting_at(group * 4)
        pair = kernel.rows(results).starting_at((group * steps + step) * 2)
        pair[0], pair[1], (words[0], words[1], words[2], words[3]) = draw([words[row] for row in range(4)])
    states = first_states(np.random.SeedSequence(seed).generate_state(4, np.uint64), runs)
    states = np.ascontiguousarray(states.reshape(4, -1, LANES).transpose(1, 0, 2))
    numbers = np.empty((runs // LANES, steps, 2, LANES))
    call(kernel, states.ctypes.data, numbers.ctypes.data, len(states))
    numbers[:, :, 0] = np.exp(-numbers[:, :, 0])
    numbers[:, :, 1] -= 1
    return numbers.transpose(0, 3, 1, 2).reshape(runs, -1)


def assert_independent(first, second):
    cells = (first.ravel() * 16).astype(int) * 16 + (second.ravel() * 16).astype(int)
    assert stats.chisquare(np.bincount(cells, minlength=256)).pvalue > SIGNIFICANCE


def test_the_generator_gives_the_reference_words_of_xoshiro256_plus():
    def generate(*stream):
        words = []
        for _ in range(6):
            word, stream = next_word(stream)
            words.append(word)
        return words

    words = mapped(generate, *np.array([[1], [2], [3], [4]], np.uint64), element=WORD).view(np.uint64)
    assert words.ravel().tolist() == [
        5,
        211106232532999,
        211106635186183,
        9223759065350669058,
        9250833439874351877,
        13862484359527728515,
    ]


def test_seeding_gives_the_reference_words_of_splitmix64():
    states = first_states(np.full(4, 1234567, np.uint64), 3)
    assert states[0].tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_one_stream_is_uniform_and_has_no_memory():
    stream = uniforms(1, LANES, 200_000)[0]
    assert_follows(stream, stats.uniform())
    assert_independent(stream[0::2], stream[1::2])
    assert_independent(stream[0::4], stream[2::4])
    assert_independent(stream[0::2] * 2**32 % 1, stream[1::2] * 2**40 % 1)


def test_neighbouring_runs_and_seeds_are_independent_from_the_first_draw():
    numbers, next_seed = uniforms(0, 2**17, 2), uniforms(1, 2**17, 2)
    for position in range(4):
        assert_follows(numbers[:, position], stats.uniform())
        assert_independent(numbers[0::2, position], numbers[1::2, position])
        assert_independent(numbers[:, position], next_seed[:, position])
    assert_independent(numbers[:, 0], numbers[:, 1])
    assert len(np.unique([numbers, next_seed])) == 2 * numbers.size


def test_the_logarithm_is_within_three_ulps_and_the_same_on_any_width():
    rng = np.random.default_rng(1)
    edges = np.sqrt(0.5) * 2.0 ** -np.arange(50)
    values = np.concatenate(
        [
            rng.random(4000),
            2 ** rng.uniform(-1000, 1000, 1000),
            1 - 2.0 ** -np.arange(1, 54),
            edges,
            np.nextafter(edges, 0),
        ]
    )
    logs = mapped(minus_log, values)
    with mpmath.workdps(40):
        errors = [
            abs(mpmath.log(value) + log) / np.spacing(abs(log))
            for value, log in zip(values, logs, strict=True)
        ]
    assert max(errors) < 3
    assert np.array_equal(mapped(minus_log, values, width=1), logs)


def test_a_wait_is_never_zero_or_infinite():
    longest, shortest = mapped(exponential, np.array([1.0, np.nextafter(2.0, 0)]))
    assert longest == pytest.approx(53 * np.log(2), rel=1e-15)
    assert shortest == pytest.approx(2.0**-53, rel=1e-15, abs=0)
