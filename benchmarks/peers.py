"""The other simulators, each through its quickest public way to make many runs."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import bngsim
import numpy as np
import rebop

from benchmarks.workloads import POINTS, Workload


class Rebop:
    def __init__(self, workload: Workload, sparse: bool) -> None:
        self.name = f"rebop {'sparse' if sparse else 'dense'}"
        self._until, self._sparse = workload.until, sparse
        # rebop reads no files, so it gets the network as bngsim parses it.
        with _net_file(workload) as path:
            network = bngsim.parse_net_file(path)
        values = {name: value for name, value, *_ in network["parameters"]}
        self._initial = {f"S{i}": round(count) for i, (_, count, *_) in enumerate(network["species"])}
        self._system = rebop.Gillespie()
        for reaction in network["reactions"]:
            sides = ([f"S{i}" for i in reaction[side]] for side in ("reactants", "products"))
            self._system.add_reaction(values[reaction["rate_law"]] * reaction["stat_factor"], *sides)

    def simulate(self, runs: int, intervals: int = POINTS - 1, **options: object) -> list[int]:
        """The number of rows of each run."""
        options |= {"rng": np.random.default_rng(1), "sparse": self._sparse}
        return [
            self._system.run(self._initial, self._until, intervals, **options).sizes["time"]
            for _ in range(runs)
        ]

    def events(self, runs: int) -> list[int]:
        # With no output grid there is a row for each event, one for the start and one past the end.
        return [rows - 2 for rows in self.simulate(runs, intervals=0, var_names=["S0"])]


class Bngsim:
    name = "bngsim"

    def __init__(self, workload: Workload) -> None:
        self._until = workload.until
        with _net_file(workload) as path:
            self._simulator = bngsim.Simulator(bngsim.Model.from_net(path), "ssa")

    def simulate(self, runs: int) -> list[bngsim.Result]:
        return self._simulator.run_replicates(runs, (0, self._until), POINTS, seed=1)

    def events(self, runs: int) -> list[int]:
        return [result.solver_stats["n_steps"] for result in self.simulate(runs)]


@contextlib.contextmanager
def _net_file(workload: Workload) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.net"
        path.write_text(workload.net_text())
        yield str(path)
