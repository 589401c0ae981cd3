"""The rejection kernel on what is hard for it: rates that are not monotone, and weights of every size."""

import numpy as np
import pytest
from scipy import stats

import reactdsl
from reactdsl import UsageError
from tests.support.expressions import AWKWARD
from tests.support.master_equation import distribution
from tests.support.statistics import SIGNIFICANCE, assert_follows, assert_mean


def final(text, until, runs, kernel="rejection", seed=1):
    return reactdsl.parse(text).simulate(until, runs=runs, seed=seed, keep="final", kernel=kernel)


@pytest.mark.parametrize(("expression", "value"), AWKWARD.items())
def test_the_interpreter_gives_each_expression_its_value(expression, value):
    text = f"species X = 3, Y = 2, Z = 0\nparam k = 0.5\n0 -> Z @= 2e5*(1 + ({expression}))/{1 + value!r}"
    assert final(text, 1, 1)["Z"].item() == pytest.approx(2e5, abs=4.5 * np.sqrt(2e5))


def test_a_rate_that_is_not_monotone_in_a_large_network():
    padding = "species P[1..100] = 1\nfor i in 1..100: P[i] <-> P[mod(i, 100) + 1] @ 0.01, 0.01\n"
    text = "species X = 30, Y = 20\nlet gap = (X - Y)^2\nX -> Y @= 1 + gap/10\nY -> X @ 0.5*abs(sin(X))"
    reactions = [
        ((1, 0), (0, 1), lambda s: 1 + (s[0] - s[1]) ** 2 / 10),
        ((0, 1), (1, 0), lambda s: 0.5 * abs(np.sin(s[0])) * s[1]),
    ]
    index, probabilities = distribution((30, 20), reactions, 1.5)
    runs = final(padding + text, 1.5, 40_000, kernel=None)
    assert runs.attrs["kernel"] == "rejection"
    assert_follows([index[x, 50 - x] for x in runs["X"].values.astype(int).tolist()], probabilities)


def test_the_same_law_as_the_direct_method_with_hubs_that_fill_and_empty():
    text = """
        species Hub = 0, S[1..40] = 5, B[1..40] = 0
        0 -> 30 Hub @ 2
        Hub -> 0 @ 4
        2 Hub -> Hub @ 0.05
        for i in 1..40: S[i] + Hub <-> B[i] @ 0.002*i, 1/i
        for i in 1..40: S[1] + S[i] -> S[1] + B[i] @ 0.01
        observe bound = sum(B[i] for i in 1..40)
    """
    ours, direct = final(text, 3, 20_000), final(text, 3, 20_000, "lanes", seed=2)
    for name in ("Hub", "bound", "S[1]", "B[40]", "n_events"):
        assert stats.ks_2samp(ours[name], direct[name]).pvalue > SIGNIFICANCE


def test_nothing_is_left_of_a_huge_rate_once_it_is_gone():
    text = "species A = 1000, E = 1, X = 0\nE + A -> E @ 1e25\nE + X -> E + 2X @ 1e-30\nE -> E + X @ 1e-7"
    assert_follows(final(text, 1e8, 5000)["X"], stats.poisson(10))


def test_a_last_individual_is_not_paired_for_ever():
    assert np.all(final("species X = 1001\n2X -> 0 @ 1e12", 1e6, 20)["X"] == 1)


def test_a_rate_with_loose_bounds_at_large_counts():
    runs = final("species X = 1e6, Y = 1e6\n0 -> X @= exp((Y - X)/10)\n0 -> Y @ 1", 3000, 2000)
    assert_mean(np.exp((runs["Y"] - runs["X"]) / 10), 1)


def test_a_run_depends_only_on_the_seed_and_its_number():
    model = reactdsl.parse(
        "include many_types\nparam n = 14\nuntil 3\nN[1] -> 0 @ total/(50 + total)*(1 + cos(t))"
    )
    many = model.simulate(runs=200, seed=5, threads=1)
    assert many.attrs["kernel"] == "rejection"
    assert model.simulate(runs=3, seed=5, threads=2, points=2).equals(many.isel(run=slice(3), time=[0, -1]))
    log = model.simulate(seed=5, keep="events")
    assert (log.sizes["event"] - 2, log["total"][-1]) == (many["n_events"][0], many["total"][0, -1])


@pytest.mark.parametrize(
    ("text", "method", "words"),
    [
        ("var V\nV' = 1", "ssa", "cannot follow rate equations"),
        ("0 -> X @ 1", "tau", "has no kernel rejection"),
    ],
)
def test_what_the_kernel_cannot_do_is_refused(text, method, words):
    with pytest.raises(UsageError, match=words):
        reactdsl.parse(text).simulate(1, method=method, kernel="rejection")
