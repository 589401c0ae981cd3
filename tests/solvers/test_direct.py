"""The direct method's kernel, and what interrupts its runs."""

import platform
import re

import numpy as np
import pytest
from scipy import stats

import reactdsl
from reactdsl.backends import native
from reactdsl.backends.machine import target_machine
from reactdsl.ir.lowering import lower
from reactdsl.ir.program import Constants
from reactdsl.solvers.direct.kernel import direct_kernel
from reactdsl.solvers.direct.preparation import kernel_model
from reactdsl.solvers.direct.thinning import thinning_kernel
from tests.support.expressions import AWKWARD
from tests.support.statistics import assert_follows


def model_of(text):
    return kernel_model(lower(reactdsl.parse(text)._network), Constants())


@pytest.mark.parametrize(("expression", "value"), AWKWARD.items())
def test_compiled_rates_and_observables_have_the_right_value(expression, value):
    """With the same seed, the first wait is inversely proportional to the rate."""
    base = "species X = 3, Y = 2, Z = 0\nparam k = 0.5\nstop fired when Z > 0\nuntil 1e9\n"
    runs = reactdsl.parse(f"{base}0 -> Z @= 1 + ({expression})\nobserve seen = {expression}").simulate(
        runs=4, seed=1
    )
    unit = reactdsl.parse(f"{base}0 -> Z @= 1").simulate(runs=4, seed=1)
    assert (unit["stop_time"] / runs["stop_time"]).values == pytest.approx(1 + value, rel=1e-14)
    assert runs["seen"].values == pytest.approx(value, rel=1e-14)


def test_a_modellers_sum_that_reaches_zero_is_not_negative():
    runs = reactdsl.parse("0 -> X @= 1 + (-0.1)*X").simulate(1e4, runs=4, seed=1, keep="final")
    assert runs["X"].values.tolist() == [10] * 4


def test_packed_jumps_make_every_change():
    """Sixty species take several words, and bursts take wide fields."""
    text = "species N[1..60] = 9\nfor i in 1..59: 2 N[i] + N[60] -> N[i + 1] + 1000 N[60] @= 1"
    log = reactdsl.parse(text).simulate(3, seed=1, keep="events", kernel="lanes")
    jumps = np.diff([log[f"N[{i}]"] for i in range(1, 61)]).T[:-1]
    fired = np.argmin(jumps, axis=1)
    expected = -2 * np.eye(60)[fired] + np.eye(60)[fired + 1] + 999 * np.eye(60)[59]
    assert len(set(fired)) > 50
    assert np.array_equal(jumps, expected)


def test_setting_values_compiles_nothing(monkeypatch):
    model = reactdsl.load("competition")
    model.simulate(1, runs=4)
    monkeypatch.setattr(native, "link", lambda payload: pytest.fail("a second kernel was loaded"))
    changed = model.with_values(M=17, a=2, birth=0, death=1, X=0).simulate(50, runs=4, seed=1)
    assert np.all(changed["N"].isel(time=-1) == 0)


def test_no_model_text_reaches_a_kernel():
    assert "evil" not in repr(model_of("evil -> 0 @ evil*t\nwhen evil > 3: evil = 2"))


def test_a_kernel_grows_as_the_number_of_reactions():
    def size(types):
        pairs = [(i, j) for i in range(types) for j in range(types)]
        return len(
            model_of("\n".join(f"N{i} + N{j} -> N{j} @ a{i}_{j}" for i, j in pairs)).rates.instructions
        )

    assert size(40) < 4.5 * size(20)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize("rate", ["1", "1/(1 + exp(-X)) + X^(X/9) + log(X)", "1 + cos(t)"])
def test_the_event_loop_is_vectorised(rate):
    model = model_of(f"include competition\n0 -> X @ {rate}")
    kernel = (thinning_kernel if model.bounds else direct_kernel)(model, 16, False)
    assembly = target_machine().emit_assembly(kernel.optimised())
    assert re.search(r"divpd", assembly)
    assert not re.search(r"(add|sub|mul|div|fmadd\d+)sd", assembly)


@pytest.mark.parametrize("basal", ["0 -> X @ 2", "0 -> X @= 2", "0 -> X @ 1\n0 -> X @ 1"])
def test_a_constant_and_a_varying_rate_on_one_jump(basal):
    """A birth-death process, whose stationary distribution follows from detailed balance."""
    text = f"{basal}\n0 -> X @= 10*X^2/(25 + X^2)\nX -> 0 @ 1"
    counts = np.arange(80)
    weights = np.cumprod([1, *((2 + 10 * counts**2 / (25 + counts**2)) / (counts + 1))])
    runs = reactdsl.parse(text).simulate(60, runs=20_000, seed=1, keep="final")
    assert_follows(runs["X"], stats.rv_discrete(values=(range(81), weights / weights.sum())))


INTERRUPTED = """
    param k = 20, when = 1
    species X = 5, Y = 0
    var V = 1
    0 <-> X @ k*{}, 1
    X -> Y @= X^1.3/(1 + X)
    at when: X = X + 7
    when X >= 18: k = 5
    when X <= 8: k = 20
    stop full when Y >= 9
"""


@pytest.mark.parametrize("forcing", ["1, 1 #", "(1 + sin(3*t))", "V, 1\nV' = 1 - V*X/10 #"])
def test_a_run_is_the_same_on_every_kernel_grid_and_point_of_a_sweep(forcing):
    model = reactdsl.parse(INTERRUPTED.format(forcing))
    runs = model.simulate(5, runs=37, seed=1, points=11)
    assert runs.attrs["kernel"] == "lanes"
    assert set(runs["status"].values) == {"full", "reached_end"}
    others = [
        model.simulate(5, runs=37, seed=1, points=11, kernel=k, threads=1) for k in ("scalar", "stepping")
    ]
    others.append(model.simulate(5, runs=37, seed=1, points=101).sel(time=runs["time"]))
    others.append(
        model.simulate(5, runs=37, seed=1, points=11, sweep={"when": [3, 1]}).sel(when=1, drop=True)
    )
    assert all(other.equals(runs) for other in others)
    log = model.simulate(5, runs=2, seed=1, keep="events")
    reactions = [cause for cause in log["cause"].values[log["run"] == 1] if "->" in cause]
    assert (len(reactions), log["X"][-1]) == (runs["n_events"][1], runs["X"][1, -1])


def test_more_conditions_than_a_word_holds():
    text = """
        var seen = 0
        0 -> X @ 1
        for i in 1..100: when X == i: seen = seen + i
        for i in 1..70: stop far when X == 171 - i
    """
    runs = reactdsl.parse(text).simulate(1e4, runs=5, seed=1, keep="final")
    assert (set(runs["seen"].values), set(runs["status"].values)) == ({5050}, {"far[70]"})


def test_thousands_of_timed_events():
    runs = reactdsl.parse("X -> 0 @ 1\nfor i in 1..3000: at i/1000: X = X + 1").simulate(3, runs=200, seed=1)
    alive = np.exp(-np.arange(3000) / 1000)
    assert runs["X"][:, -1].mean() == pytest.approx(
        alive.sum(), abs=4 * np.sqrt(sum(alive * (1 - alive)) / 200)
    )


@pytest.mark.parametrize("rate", [0.29, 1e-3, 40])
def test_a_variable_that_goes_on_past_its_trigger(rate):
    text = f"species X = 3\nvar V = 1, at = 0\nV' = {rate}*V\nX -> 0 @ 1/V\nwhen V >= 1.3: at = t"
    runs = reactdsl.parse(text).simulate(0.29 / rate, runs=5, seed=1, keep="final")
    assert runs["at"].values == pytest.approx(np.log(1.3) / rate, rel=1e-5)


def final_value(text, until, method="ssa"):
    model = reactdsl.parse(f"X -> 0 @ 1\n{text}")
    return model.simulate(until, method=method, seed=1, keep="final")["V"].item()


@pytest.mark.parametrize(("rate", "until"), [(0.1, 10), (1, 8), (0.25, 8), (0.3, 10)])
def test_a_step_as_long_as_the_time_of_relaxation(rate, until):
    """There the error estimate of the Bogacki-Shampine pair is 0."""
    value = final_value(f"param k = {rate}\nvar V = 1\nV' = -k*V", until)
    assert value == pytest.approx(np.exp(-rate * until), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("var V = 0, W = 1, U = 0\nW' = 1\nU' = 1 + W - U\nV' = (W - U)^2", 0.5),
        ("var V = 1, W = 1, U = 1\nW' = cos(t)\nU' = cos(t)\nV' = V*(W - U)", 1),
        ("var V = 0, W = 0\nW' = 1\nV' = 1e4*exp(-(1e4*(W - 3.3))^2)", np.sqrt(np.pi)),
    ],
)
def test_a_factor_that_stays_near_zero_and_one_that_passes_it(text, value):
    assert final_value(text, 50) == pytest.approx(value, rel=1e-6)
    assert final_value(text, 50, "langevin") == pytest.approx(value, rel=1e-2)


@pytest.mark.parametrize(
    ("equation", "condition"), [("1 - W", "W >= 1"), ("W*(1 - W/7)", "W >= 7"), ("-W", "W <= 0")]
)
def test_a_threshold_that_is_only_approached_is_not_reached(equation, condition):
    assert final_value(f"var V = 0, W = 0.5\nW' = {equation}\nwhen {condition}: V = t", 2000) == 0


@pytest.mark.parametrize("condition", ["sqrt(t - 5) < 10", "log(W) < 10", "10 >= log(W)"])
def test_a_condition_that_is_undefined_at_first_does_not_fire_late(condition):
    with pytest.raises(reactdsl.SimulationError, match="cannot get further"):
        final_value(f"var V = 0, W = -5\nW' = 1\nwhen {condition}: V = t", 10)
