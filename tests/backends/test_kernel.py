import ast
import platform
import re

import numpy as np
import pytest
from reactdsl.solvers.direct.generator import direct_kernel

import reactdsl
from reactdsl.backends import native
from reactdsl.language.builder import build
from reactdsl.language.source import source_from_text
from reactdsl.solvers.host import LANES
from tests.support.expressions import AWKWARD


def source_of(text):
    return direct_kernel(build(source_from_text(text, "test")).values.network, LANES).source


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
    assert "add_field" in source_of(text)
    log = reactdsl.parse(text).simulate(3, seed=1, keep="events", kernel="lanes")
    jumps = np.diff([log[f"N[{i}]"] for i in range(1, 61)]).T[:-1]
    fired = np.argmin(jumps, axis=1)
    expected = -2 * np.eye(60)[fired] + np.eye(60)[fired + 1] + 999 * np.eye(60)[59]
    assert len(set(fired)) > 50
    assert np.array_equal(jumps, expected)


def test_setting_values_compiles_nothing(monkeypatch):
    model = reactdsl.load("competition")
    model.simulate(1, runs=4)
    monkeypatch.setattr(native, "_link", lambda payload: pytest.fail("a second kernel was loaded"))
    changed = model.with_values(M=17, a=2, birth=0, death=1, X=0).simulate(50, runs=4, seed=1)
    assert np.all(changed["N"].isel(time=-1) == 0)


def test_model_text_is_never_code():
    names = ["import", "lambda", "state", "where", "k0", "time", "ß", "__builtins__"]
    text = 'model "x\'\'\'; evil()"\n# evil() """\n' + "\n".join(
        f"{n} -> 0 @ {n}*evil # evil()" for n in names
    )
    tree = ast.parse(source_of(text))
    assert "evil" not in ast.dump(tree)
    assigned = {
        node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }
    assert {"x0_import", "x2_state", "x4_k0", "x6"} <= assigned


def test_source_grows_as_the_number_of_reactions():
    def game(types):
        pairs = [(i, j) for i in range(types) for j in range(types)]
        return source_of("\n".join(f"N{i} + N{j} -> N{j} @ a{i}_{j}" for i, j in pairs))

    assert len(game(40)) < 4.5 * len(game(20))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_event_loop_is_vectorised():
    scope = {"__name__": "kernel"}
    exec(source_of(reactdsl.library()["competition"]), scope)
    assembly = scope["kernel"]._library.get_asm_str()
    assert re.search(r"divpd", assembly)
    assert not re.search(r"(add|sub|mul|div|fmadd\d+)sd", assembly)
