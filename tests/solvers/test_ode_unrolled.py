"""Kernels that are compiled for one model give the bits of those that serve every model."""

import pytest

import reactdsl
from reactdsl.solvers.ode import host

STIFF = """
    species A = 1, B = 0, C = 0
    param k = 0.04
    A -> B @ k*(1 + sin(t)/2)
    2B -> B + C @ 3e7
    B + C -> A + C @= 1e4*B*C/(1 + sqrt(C))
    at 3: A = A + 1
"""


@pytest.mark.parametrize("sweep", [None, {"k": "lin:0.01:0.1:5"}])
def test_unrolling_changes_no_bit(sweep, monkeypatch):
    results, model = [], reactdsl.parse(STIFF)
    for seconds in (1e9, 0, 0):
        monkeypatch.setattr(host, "_SECONDS_BEFORE_UNROLLING", {False: seconds, True: seconds})
        results.append(model.simulate(40, method="ode", sweep=sweep, threads=1))
    assert all(result.equals(results[0]) for result in results)


def test_a_model_that_is_solved_again_and_again_is_unrolled(monkeypatch):
    built, code = [], host.Code
    monkeypatch.setattr(host, "_SECONDS_BEFORE_UNROLLING", {False: 1e9, True: 0})
    monkeypatch.setattr(host, "Code", lambda *given: built.append(given[:2]) or code(*given))
    model = reactdsl.parse(STIFF + "C -> 0 @ 0.1")
    for expected in (set(), {"tape_kernel", "factorise_kernel", "solve_kernel"}):
        model.simulate(40, method="ode")
        assert {name for module, name in built if module.endswith("unrolled")} == expected
