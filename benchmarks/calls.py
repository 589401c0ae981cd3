"""The cost of a call and of a sweep's point, where the runs themselves are next to nothing."""

import itertools
import tempfile
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import roadrunner

import reactdsl
from benchmarks.report import Row, time_in_turn

_CALLS, _ROUNDS, _TARGET = 20, 15, 3
_SWEEP_POINTS = 10_000
# 300 reactions among 100 species, each with a parameter of its own.
_RING = """
param make[1..100] = 1, lose[1..100] = 0.1, move[1..100] = 0.5, M = 20
species X[1..100] = 20
for i in 1..100: 0 -> X[i] @ make[i]*(M/20 if i == 1 else 1)
for i in 1..100: X[i] -> 0 @ lose[i]
for i in 1..100: X[i] -> X[mod(i, 100) + 1] @ move[i]
"""


def measure() -> Iterator[Row]:
    small = reactdsl.load("coexistence").with_values(X=10, Y=10)
    jobs = [
        ("`coexistence`", small, 1),
        ("`coexistence`", small, 100),
        ("300 reactions", reactdsl.parse(_RING), 1),
    ]
    for name, model, until in jobs:
        for method in ("ssa", "ode"):
            yield _row(f"A call: {name} to t = {until}", method, *_calls(model, method, until), _TARGET)
    sweep = {"M": np.linspace(20, 30, _SWEEP_POINTS)}
    for method in ("ssa", "ode"):
        ours = time_in_turn({"": lambda m=method: small.simulate(1, method=m, sweep=sweep, threads=1)}, 4)[""]
        peer = _calls(small, method, 1)[1]
        yield _row(
            "A point of a sweep: `coexistence` to t = 1", method, median(ours[1:]) / _SWEEP_POINTS, peer, 1
        )


def _calls(model: reactdsl.Model, method: Any, until: float) -> tuple[float, float]:
    """The seconds that we and libroadrunner take to set a value and simulate from the start."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        model.save(path := Path(folder, "model.xml"))
        peer = roadrunner.RoadRunner(str(path))
    if method == "ssa":
        peer.setIntegrator("gillespie")
        peer.integrator.variable_step_size = False
    else:
        peer.integrator.relative_tolerance = peer.integrator.absolute_tolerance = 1e-8
    tolerances = {"rtol": 1e-8, "atol": 1e-8} if method == "ode" else {}

    def ours(call: int) -> object:
        return model.with_values(M=20 + call * 1e-3).simulate(until, method=method, seed=call, **tolerances)

    def theirs(call: int) -> object:
        peer["M"] = 20 + call * 1e-3
        peer.reset()
        return peer.simulate(0, until, 101)

    seconds = time_in_turn({"ours": _repeated(ours), "theirs": _repeated(theirs)}, 1 + _ROUNDS)
    return median(seconds["ours"][1:]) / _CALLS, median(seconds["theirs"][1:]) / _CALLS


def _repeated(call: Callable[[int], object]) -> Callable[[], object]:
    """Each call has a value and a seed that no earlier one had."""
    numbers = itertools.count()
    return lambda: deque(map(call, itertools.islice(numbers, _CALLS)), maxlen=0)


def _row(job: str, method: str, ours: float, peer: float, target: float) -> Row:
    cells = {"Job": job, "Method": f"`{method}`", "reactdsl": f"{ours * 1e6:,.0f} µs"}
    cells |= {"libroadrunner": f"{peer * 1e6:,.0f} µs", "Ratio": f"{ours / peer:.2f}", "Target": str(target)}
    return Row(cells, ours / peer <= target)
