"""The cost of an event against the size of the network, for each kernel. Writes docs/figures/scaling.png."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

import reactdsl
from benchmarks.report import Row, time_in_turn

_FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "scaling.png"
# Species on a ring, each of which binds its neighbour reversibly, and turns over: four reactions a species.
_RING = """
    param n = 3
    species N[1..n] = 100
    for i in 1..n: 0 <-> N[i] @ 100, 1
    for i in 1..n: N[i] + N[mod(i, n) + 1] <-> N[mod(i + 1, n) + 1] @ 0.01, 1
"""
# Each kernel's runs a call, and the most species that it is given.
_KERNELS = {"lanes": (16, 75), "scalar": (1, 75), "stepping": (1, 75), "rejection": (1, 25_000)}


def measure() -> Iterator[Row]:
    ring = reactdsl.parse(_RING)
    curves: dict[str, dict[int, float]] = {kernel: {} for kernel in _KERNELS}
    for species in (3, 8, 25, 75, 250, 2500, 25_000):
        model = ring.with_values(n=species)
        for kernel, (runs, most) in _KERNELS.items():
            if species <= most:
                curves[kernel][4 * species] = _nanoseconds(model, kernel, runs, 1e4 / species / runs**0.5)
        costs = {kernel: curve.get(4 * species) for kernel, curve in curves.items()}
        cells = {kernel: f"{cost:.1f} ns" if cost else "" for kernel, cost in costs.items()}
        yield Row({"Reactions": f"{4 * species:,}", **cells}, True)
    _draw(curves)


def _nanoseconds(model: reactdsl.Model, kernel: str, runs: int, until: float) -> float:
    """What a call costs even with no events, mostly building the result, is left out."""
    simulate = partial(
        model.simulate, runs=runs, seed=1, threads=1, keep="final", kernel=kernel, progress=False
    )
    events = simulate(until)["n_events"].sum().item()
    seconds = time_in_turn({"full": partial(simulate, until), "empty": partial(simulate, 1e-12)}, 2)
    return (min(seconds["full"]) - min(seconds["empty"])) * 1e9 / events


def _draw(curves: dict[str, dict[int, float]]) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for kernel, curve in curves.items():
        axes.loglog(list(curve), list(curve.values()), "o-", label=kernel)
    axes.set(xlabel="reactions", ylabel="nanoseconds an event")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, title="kernel")
    _FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(_FIGURE, dpi=110)
