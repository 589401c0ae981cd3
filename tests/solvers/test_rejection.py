"""The rejection kernel on what is hard for it: rates that are not monotone, and weights of every size."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

import reactdsl
from reactdsl import SimulationError, UsageError
from reactdsl.backends.arrays import ArrayFunction
from reactdsl.ir.lowering import lower
from reactdsl.network.notation import equation_text
from reactdsl.solvers.rejection.preparation import prepare
from reactdsl.solvers.settings import Settings
from tests.support.expressions import AWKWARD
from tests.support.master_equation import distribution
from tests.support.statistics import SIGNIFICANCE, assert_follows, assert_mean


def final(text, until, runs, kernel="rejection", seed=1):
    return reactdsl.parse(text).simulate(until, runs=runs, seed=seed, keep="final", kernel=kernel)


@pytest.mark.parametrize(("expression", "value"), AWKWARD.items())
def test_each_expression_has_its_value(expression, value):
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


def test_the_same_distribution_as_the_direct_method_with_hubs_that_fill_and_empty():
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


SITES = """
    param n = 24
    for i in 1..n: species C[i] = mod(i, 2), D[i] = 1 - C[i]
    func left(i) = mod(i - 2, n) + 1
    observe coop = sum(C[i] for i in 1..n)
"""


def signed_terms(i):
    return " ".join(
        f"{'+-'[i >> k & 1]} X[{(i + 9 * k) % 70 + 1}]*X[{(i + k) % 70 + 1}]/9" for k in range(8)
    )[1:]


POPULATIONS = {
    "neighbours": SITES
    + """
        for i in 1..n: let f[i] = exp(C[left(i)] - C[i]/2)
        for i in 1..n: D[i] <-> C[i] @ f[left(i)]/(f[i] + f[left(i)]), f[i]^2
    """,
    "a sum of seasonal terms in every rate": SITES
    + """
        for i in 1..n: let f[i] = 1 + C[i]*(2 + sin(t/20) + coop/n)
        let fitness = sum(f[i] for i in 1..n)
        for i in 1..n: D[i] <-> C[i] @ n*f[left(i)]/fitness, (fitness/60)^3
    """,
    "counts of 0 or 1 in every rate": SITES
    + "for i in 1..n: D[i] <-> C[i] @ sum(C[j]*(mod(i*j, 5) - 0.5) for j in 1..n)/n + 0.5, 1 - C[left(i)]/2",
    "a contact matrix, a capacity and events": """
        param n = 17, beta = 2
        species S[1..n] = 30, I[1..n] = 5
        const species Host = 1
        observe beta
        let total = sum(S[i] + I[i] for i in 1..n)
        for i in 1..n: S[i] -> I[i] @ beta*sum(I[j]/(1 + S[j] + I[j])/(1 + abs(i - j)) for j in 1..n)/4
        for i in 1..n: I[i] -> S[i] @ 1
        for i in 1..n: 0 -> S[i] @ 200*(1 - total/600)
        for i in 1..n: I[i] + Host -> Host @ 0.2
        for k in 1..40: at k/2: Host = 1 + mod(k, 3), beta = 2 + mod(k, 2), S[3] = floor(S[3]/2)
    """,
    "rates of many shapes": "species X[1..70] = 9\nfor i in 1..70: 0 -> X[i] @ 4\n"
    + "".join(f"X[{i}] -> 0 @ 1/(1 + ({signed_terms(i)})^2/900)\n" for i in range(1, 71)),
}


@pytest.mark.parametrize(("name", "until"), list(zip(POPULATIONS, (2000, 1500, 3000, 60, 60), strict=True)))
def test_each_reaction_fires_as_often_as_its_propensity_says(name, until):
    """Measured in the integral of its propensity, each reaction is a Poisson process of rate 1."""
    model = reactdsl.parse(POPULATIONS[name])
    log = model.simulate(until, seed=1, keep="events", kernel="rejection")
    network, times = model._network, log["time"].values
    lowered, states = lower(network), [log[variable].values[:-1] for variable in network.state]
    propensities = ArrayFunction(model._values, lowered.frame, lowered.propensities)
    integrals = np.array(np.broadcast_arrays(*propensities((times[1:] + times[:-1]) / 2, *states))) * np.diff(
        times
    )
    causes = Counter(log["cause"].values.tolist())
    fired = np.array([causes[reaction.name or equation_text(reaction)] for reaction in network.reactions])
    expected = integrals.sum(axis=1)
    assert expected.min() > 20
    assert abs(fired.sum() - expected.sum()) < 4 * np.sqrt(expected.sum())
    assert stats.chi2.sf(((fired - expected) ** 2 / expected).sum(), len(fired)) > SIGNIFICANCE
    assert_follows(integrals.sum(axis=0)[:-1][np.diff(times)[:-1] > 0], stats.expon())


def test_a_mutant_fixes_as_in_the_moran_process_when_each_individual_is_a_species():
    text = """
        param n = 20, r = 1.5
        for i in 1..n: species C[i] = (i == 1), D[i] = 1 - C[i]
        let coop = sum(C[i] for i in 1..n)
        let mutant = r*coop/(r*coop + n - coop)
        for i in 1..n: D[i] <-> C[i] @ mutant*(2 + sin(t)), (1 - mutant)*(2 + sin(t))
        stop fixed when coop == n
        stop lost when coop == 0
    """
    assert_mean(final(text, 1e9, 20_000)["status"] == "fixed", (1 - 1 / 1.5) / (1 - 1.5**-20))


@pytest.mark.parametrize("drift", [0, 0.01])
def test_triggers_on_a_sum_fire_exactly_when_they_turn_true(drift):
    text = f"""
        param n = 20
        species X[1..n] = 10
        var fired[1..n] = 0
        observe total = sum(X[i] for i in 1..n)
        for i in 1..n: 0 <-> X[i] @ 10, 1
        for i in 1..n: when 16*X[i] > total + 0.5 {"+ 0.01*t" * bool(drift)}: fired[i] = fired[i] + 1
    """
    log = reactdsl.parse(text).simulate(60, seed=1, keep="events", kernel="rejection")
    for i in range(1, 21):
        holds = (16 * log[f"X[{i}]"] > log["total"] + 0.5 + drift * log["time"]).values
        turned, fired = 1 + np.flatnonzero(holds[1:] & ~holds[:-1]), log["cause"].values == f"when {i}"
        assert len(turned) > 10
        assert log["time"].values[turned].tolist() == log["time"].values[fired].tolist()


def test_triggers_on_a_widely_read_sum_of_a_widely_read_count_are_never_missed():
    text = """
        species X = 20
        var fired = 0
        0 <-> X @ 20, 1
        observe load = sum(floor(X*(1 + i/7)) for i in 1..16)
        for k in 1..16: when load > 686 + k/100: fired = fired + 1
    """
    log = reactdsl.parse(text).simulate(100, seed=1, keep="events", kernel="rejection")
    holds = log["load"].values > 686
    assert log["fired"][-1] == 16 * np.sum(holds[1:] & ~holds[:-1]) > 1000


def test_a_shared_frequency_that_becomes_undefined_fires_nothing():
    text = """
        species X[1..20] = 1
        var fired = 0
        let total = sum(X[i] for i in 1..20)
        let p = (X[1] + total)/total
        at 1: X[1] = 0
        for i in 2..20: at 2: X[i] = 0
        for i in 1..20: X[i] -> 0 @ 1e-30
        for i in 1..20: when p < t + i/100 - 0.5: fired = fired + 1
        for i in 1..20: when X[i]/total < 2 and p > 0 and t > 3: fired = fired + 100
        when p != 1 and t > 5: fired = fired + 1000
    """
    assert final(text, 9, 1)["fired"] == 1020


def test_a_seasonal_rate_may_branch_on_a_shared_undefined_frequency():
    text = """
        species X[1..20] = 0, Y = 0
        let total = sum(X[i] for i in 1..20)
        for i in 1..20: let p[i] = X[i]/total
        for i in 1..20: X[i] -> 0 @ 1
        for i in 1..20: 0 -> Y @ t*(p[i] if p[i] > 0.5 else 0.1)
    """
    assert_follows(final(text, 2, 2000)["Y"], stats.poisson(4))


def test_an_event_one_float_before_the_end_may_change_a_condition_on_time():
    text = "var a = 9, n = 0\n0 -> X @ 1\nat 0.3: a = 0.1\nwhen t > a and t < 0.2: n = 1"
    assert final(text, 0.1 + 0.2, 1)["n"] == 0


def test_a_rate_that_decays_to_zero_costs_nothing_afterwards():
    assert_follows(final("0 -> X @ 3*exp(-t)", 1e100, 500)["X"], stats.poisson(3))


def test_rates_that_are_too_large_only_together_are_an_error_and_no_hang():
    text = "species X[1..9] = 1\nfor i in 1..9: X[i] -> 0 @= 2^127*(0.07 if i < 9 else 0.5)*X[i]"
    with pytest.raises(SimulationError, match="too large"):
        final(text, 1, 1)


def test_many_triggers_choose_this_kernel_and_a_shared_undefined_side_is_no_silent_delay():
    text = "species X\nvar n = 0\n0 -> X @ 50\nfor k in 1..100: when X >= k: n = n + 1\n"
    runs = final(text, 1, 20, kernel=None)
    assert runs.attrs["kernel"] == "rejection"
    assert np.all(runs["n"] == runs["X"])
    with pytest.raises(SimulationError, match="cannot be told"):
        final(text + "let s = sqrt(t - 5)\nwhen s < 10: n = 0\nwhen s < 20: n = 1", 9, 1)


def test_a_rate_of_a_sum_is_reported_when_it_first_turns_negative():
    text = "species X[1..20] = 0\nfor i in 1..20: 0 -> X[i] @ 1 if total < 700 else 699 - total\n"
    text += "let total = sum(X[i] for i in 1..20)\n"
    with pytest.raises(SimulationError, match=r"is negative \(-1\)"):
        final(text, 100, 1)
    assert np.all(final(text + "stop full when total == 700", 100, 50)["n_events"] == 700)


def test_a_rate_without_bounds_is_an_error_and_no_hang():
    with pytest.raises(SimulationError, match="cannot get further"):
        final("0 -> X @ exp(-sqrt(t - t))", 1, 1)
    with pytest.raises(SimulationError, match="too large"):
        final("species X = 1\nX -> 2X @= 1e30*10^X", 1, 1)


def test_an_event_may_set_a_constant_species_beyond_the_limit_of_counts():
    text = "const species F = 0\nspecies X\nF -> F + X @ 1e-9\nat 1: F = 2e10"
    assert_follows(final(text, 2, 5000)["X"], stats.poisson(20))
    with pytest.warns(reactdsl.ReactDSLWarning, match="exploded"):
        assert final("X -> 0 @ 1\nat 1: X = 1e200", 2, 1)["stop_time"] == 1


def test_the_work_of_a_reaction_does_not_grow_with_the_network():
    def most_steps(n):
        model = reactdsl.parse(
            POPULATIONS["neighbours"] + "stop lost when coop == 0\n0 -> C[1] @ 1/(1 + coop)"
        )
        host = prepare(lower(model.with_values(n=n)._network), Settings("ssa", np.ones(1)), 1).host
        updates = host.shared["updates"][host.copied["entries"]["update"]]
        return (updates["end"] - updates["formulas"]).max()

    assert most_steps(512) < 1.5 * most_steps(64)


def test_many_species_with_few_reactions_take_this_kernel():
    result = reactdsl.parse("species X[1..2000] = 1\nX[1] -> 0 @ 100").simulate(1, points=2, seed=1)
    assert (result.attrs["kernel"], result["X[1]"][0, -1], result["X[2000]"][0, -1]) == ("rejection", 0, 1)
