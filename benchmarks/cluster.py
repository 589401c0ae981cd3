"""Two Dask workers against two threads, on a job of about a minute."""

from collections.abc import Iterator
from functools import partial
from statistics import median

from benchmarks.report import Row, time_in_turn
from benchmarks.workloads import EXTINCTION
from tests.support.cluster import cluster

_SECONDS, _TRIAL_RUNS, _TARGET = 60, 50_000, 1.15


def measure() -> Iterator[Row]:
    sweep = {"M": "log:100:2000:10"}
    simulate = partial(EXTINCTION.model.simulate, sweep=sweep, seed=1, keep="summary", progress=False)
    simulate(runs=2000)
    (trial,) = time_in_turn({"": partial(simulate, runs=_TRIAL_RUNS, threads=2)}, 1)[""]
    runs, results = round(_TRIAL_RUNS * _SECONDS / trial), []

    def on_threads() -> None:
        results.append(simulate(runs=runs, threads=2))

    seconds: dict[str, list[float]] = {"threads": [], "dask": []}
    for _ in range(2):
        # An idle cluster takes some time from the threads, so it is there only for its own turn.
        seconds["threads"] += time_in_turn({"": on_threads}, 1)[""]
        with cluster(workers=2) as (_, client):
            on_workers = partial(simulate, runs=runs, executor=client)
            seconds["dask"] += time_in_turn({"": lambda work=on_workers: results.append(work())}, 1)[""]
    threads, workers = median(seconds["threads"]), median(seconds["dask"])
    same = all(result.identical(results[0]) for result in results)
    cells = {"Runs": f"10 × {runs:,}", "Two threads": f"{threads:.1f} s", "Two workers": f"{workers:.1f} s"}
    cells |= {
        "Ratio": f"{workers / threads:.2f}",
        "Target": str(_TARGET),
        "Identical": "yes" if same else "NO",
    }
    yield Row(cells, same and workers / threads <= _TARGET)
