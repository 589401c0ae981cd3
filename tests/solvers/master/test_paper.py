"""The questions of Huang, Hauert and Traulsen (2015), against values that were computed separately."""

import math

import mpmath
import pytest

import reactdsl
from tests.support.precise import birth_death_extinction_time, mean_exit_times


@pytest.mark.parametrize(
    ("kinetics", "size", "extinct", "mean_time", "y_lost_first"),
    [
        ("falling", 100, [0.358188, 0.953337, 0.991404], 18.27897, 0.152075),
        ("power", 100, [0.433383, 0.966855, 0.994105], 15.67025, 0.163561),
        ("falling", 1000, [0.086987, 0.352076, 0.509961], 6190.142, 0.143910),
        ("power", 1000, [0.091431, 0.375270, 0.542914], 5273.620, 0.145325),
    ],
)
def test_extinction_and_fixation(kinetics, size, extinct, mean_time, y_lost_first):
    model = reactdsl.load("extinction").with_values(M=size).with_kinetics(kinetics)
    passage = model.passage("X + Y == 0", until=100, points=11)
    assert passage.curve["probability"].sel(time=[10, 50, 100]).values == pytest.approx(extinct, abs=5e-7)
    assert passage.curve.attrs["error_kind"] == "bound"
    assert passage.curve["error"].max() < 1e-9
    assert passage.probability == pytest.approx(1, abs=1e-9)
    assert float(f"{passage.mean_time:.7g}") == mean_time
    assert model.passage("Y == 0", before="X == 0").probability == pytest.approx(y_lost_first, abs=5e-7)


@pytest.mark.parametrize(
    ("values", "falling", "power"),
    [
        ({"M": 1000, "death": 0.5, "X": 100}, 52393.8955, 44695.1984),
        ({"M": 2000, "death": 0.5, "X": 200}, 2.39055282e8, 2.01351761e8),
        ({"M": 2000, "death": 0.1, "X": 1000}, 1.96504778e278, 3.28164886e277),
    ],
)
def test_logistic_extinction_times_to_nine_digits(values, falling, power):
    model = reactdsl.load("logistic").with_values(values)
    for kinetics, expected in (("falling", falling), ("power", power)):
        assert float(f"{model.with_kinetics(kinetics).passage('X == 0').mean_time:.9g}") == expected


def test_a_time_beyond_the_range_of_a_float():
    model = reactdsl.load("logistic").with_values(M=20_000, X=1)
    birth, death = mpmath.mpf("0.6"), mpmath.mpf("0.1")
    expected = birth_death_extinction_time(
        lambda n: birth * n, lambda n: death * n + mpmath.mpf(n * (n - 1)) / 20_000, 1, 14_000
    )
    passage = model.passage("X == 0")
    assert passage.mean_time == math.inf
    assert passage.log10_mean_time == pytest.approx(float(mpmath.log10(expected)), abs=1e-10)
    # Five runs in six take hold, and are then lost at the decay rate.
    assert model.stationary()["log10_decay_rate"] == pytest.approx(
        math.log10(5 / 6) - passage.log10_mean_time, abs=1e-4
    )


@pytest.mark.parametrize(
    ("size", "mutants", "fitness"), [(10, 1, 2), (1000, 3, 1.01), (500, 1, 0.5), (50_000, 7, 1)]
)
def test_the_moran_fixation_formula(size, mutants, fitness):
    model = reactdsl.parse("A + B -> 2A @ r/(r*A + B)\nA + B -> 2B @ 1/(r*A + B)")
    passage = model.with_values(A=mutants, B=size - mutants, r=fitness).passage("B == 0")
    expected = mutants / size if fitness == 1 else (1 - fitness**-mutants) / (1 - fitness**-size)
    assert passage.probability == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("capped", [True, False])
def test_a_two_type_extinction_time_above_1e20_against_eighty_digits(capped):
    """With a cap on births both solve one chain. Without, the reference is cut where next to nothing gets."""
    top = 24 if capped else 36
    birth = f"(N < {top})" if capped else "1"
    text = "include competition\nparam birth = 0, death = 1e-19, M = 6\nspecies X = 3, Y = 2\n"
    text += f"X -> 2X @ {birth}\nY -> 2Y @ {birth}"
    model = reactdsl.parse(text)

    def jumps(state):
        x, y = map(mpmath.mpf, state)
        death, room = mpmath.mpf("1e-19"), x + y < top
        yield (state[0] + 1, state[1]), x * room
        yield (state[0], state[1] + 1), y * room
        yield (state[0] - 1, state[1]), x * (death + ((x - 1) + y / 0.75) / 6)
        yield (state[0], state[1] - 1), y * (death + (x / 1.25 + (y - 1) / 0.5) / 6)

    states = [(x, total - x) for total in range(1, top + 1) for x in range(total + 1)]
    expected = float(mean_exit_times(states, jumps)[3, 2])
    assert expected > 1e20
    assert model.passage("N == 0").mean_time == pytest.approx(expected, rel=1e-12 if capped else 1e-9)
