"""What an event costs in one game, as it gains the features that keep it off the lanes."""

from collections.abc import Iterator
from functools import partial
from statistics import median

import reactdsl
from benchmarks.report import Row, time_in_turn

_ADDITIONS = {
    "Nothing": "",
    "A timed event": "at 50: X = X + 10",
    "A seasonal rate": "X -> 0 @ 0.05*(1 + cos(2*pi*t/10))",
    "A continuous variable": "var food = 1\nfood' = 1 - food*X/1000\nX -> 2X @ 0.01*food",
}


def measure() -> Iterator[Row]:
    plain = 0.0
    for label, lines in _ADDITIONS.items():
        model = reactdsl.parse(f"include coexistence\n{lines}")
        simulate = partial(model.simulate, runs=32 if lines else 1024, seed=1, threads=1, progress=False)
        result = simulate()
        cost = median(time_in_turn({"": simulate}, 5)[""]) / result["n_events"].sum().item() * 1e9
        plain = plain or cost
        cells = {"`coexistence` with": label, "Kernel": result.attrs["kernel"], "ns an event": f"{cost:.3g}"}
        yield Row(cells | {"Ratio": f"{cost / plain:.0f}"}, True)
