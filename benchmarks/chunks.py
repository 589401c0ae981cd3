"""What one chunk costs the client and the scheduler, which do not get faster with more workers."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from unittest import mock

import psutil

from benchmarks.report import Row
from benchmarks.workloads import EXTINCTION
from reactdsl.ensemble.job import Job
from tests.support.cluster import cluster

_CHUNKS, _RUNS_IN_CHUNK = 3000, 16


def measure() -> Iterator[Row]:
    with cluster(workers=2) as (processes, client), tempfile.TemporaryDirectory() as folder:
        simulate = partial(EXTINCTION.model.simulate, seed=1, keep="summary", executor=client, progress=False)
        simulate(runs=10_000)
        scheduler = psutil.Process(processes.scheduler.pid)
        for label, checkpoint in (("Summary", None), ("Summary, with a checkpoint", folder)):
            before = time.process_time(), sum(scheduler.cpu_times()[:2]), time.perf_counter()
            # Chunks this small are all overhead.
            with mock.patch.object(Job, "most_runs", _RUNS_IN_CHUNK):
                simulate(runs=_CHUNKS * _RUNS_IN_CHUNK, checkpoint=checkpoint)
            after = time.process_time(), sum(scheduler.cpu_times()[:2]), time.perf_counter()
            costs = [
                f"{(end - start) / _CHUNKS * 1e3:.1f} ms" for start, end in zip(before, after, strict=True)
            ]
            yield Row(
                {"Job": label, **dict(zip(("Client", "Scheduler", "Wall clock"), costs, strict=True))}, True
            )
