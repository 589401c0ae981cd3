"""The standard results of the field, each derived and printed with empty caches, within 20 s."""

import time
from collections.abc import Iterator
from pathlib import Path

from sympy.core.cache import clear_cache

import reactdsl
from benchmarks.report import Row
from reactdsl.symbolic.factoring import factor

_MODELS = Path(__file__).parents[1] / "tests" / "symbolic" / "models"
_SECONDS = 20
_QUESTIONS = [
    ("fermi", "fokker-planck", {"scaled": True, "eliminate": ["B"], "limit": True}),
    ("fermi", "equilibria", {"symbolic": True}),
    ("local_update", "fokker-planck", {"scaled": True, "keep_lets": True}),
    ("moran", "fixation", {"to": "B == 0", "series": "w"}),
    ("quasi_neutral", "slow-manifold", {}),
    ("reversal", "slow-manifold", {"series": "eps"}),
    ("weak_selection", "slow-manifold", {"series": "w"}),
    ("extinction", "invasion", {"rare": ["X"]}),
    ("seir", "invasion", {"rare": ["E", "I"]}),
    ("logistic", "wkb", {}),
    ("sis", "wkb", {}),
    ("annihilation", "wkb", {}),
    ("mutation", "equilibria", {"symbolic": True}),
]


def measure() -> Iterator[Row]:
    for name, kind, options in _QUESTIONS:
        file = _MODELS / f"{name}.rdsl"
        model = reactdsl.load(file if file.exists() else name)
        clear_cache()
        factor.cache_clear()
        started = time.perf_counter()
        (model.equilibria(**options) if kind == "equilibria" else model.derive(kind, **options)).text()
        seconds = time.perf_counter() - started
        yield Row({"Model": name, "Result": kind, "Time": f"{seconds:.2f} s"}, seconds <= _SECONDS)
