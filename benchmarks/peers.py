"""The other simulators, each through its quickest public way to make many runs."""

import tempfile
from pathlib import Path

import bngsim
import numpy as np
import rebop

from benchmarks.workloads import POINTS, Workload


class Rebop:
    def __init__(self, workload: Workload, sparse: bool) -> None:
        self.name = f"rebop {'sparse' if sparse else 'dense'}"
        self._workload, self._sparse = workload, sparse
        self._system = rebop.Gillespie()
        for rate, reactants, products in workload.reactions:
            self._system.add_reaction(rate, reactants, products)

    def simulate(self, runs: int, intervals: int = POINTS - 1) -> list[int]:
        """The number of rows of each run."""
        initial, until, rng = self._workload.initial, self._workload.until, np.random.default_rng(1)
        return [
            self._system.run(initial, until, intervals, rng=rng, sparse=self._sparse).sizes["time"]
            for _ in range(runs)
        ]

    def events(self, runs: int) -> list[int]:
        # With no output grid there is a row for each event, one for the start and one past the end.
        return [rows - 2 for rows in self.simulate(runs, intervals=0)]


class Bngsim:
    name = "bngsim"

    def __init__(self, workload: Workload) -> None:
        self._until = workload.until
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.net"
            path.write_text(_net_text(workload))
            self._simulator = bngsim.Simulator(bngsim.Model.from_net(str(path)), "ssa")

    def simulate(self, runs: int) -> list[bngsim.Result]:
        return self._simulator.run_replicates(runs, (0, self._until), POINTS, seed=1)

    def events(self, runs: int) -> list[int]:
        return [result.solver_stats["n_steps"] for result in self.simulate(runs)]


def _net_text(workload: Workload) -> str:
    numbers = {name: str(position) for position, name in enumerate(workload.initial, start=1)}

    def side(names: list[str]) -> str:
        return ",".join(numbers[name] for name in names) or "0"

    numbered = list(enumerate(workload.reactions, start=1))
    blocks = {
        "parameters": [f"{i} k{i} {rate!r}" for i, (rate, _, _) in numbered],
        "species": [f"{numbers[name]} {name}() {count}" for name, count in workload.initial.items()],
        "reactions": [f"{i} {side(left)} {side(right)} k{i}" for i, (_, left, right) in numbered],
    }
    return "".join("\n".join([f"begin {name}", *lines, f"end {name}\n"]) for name, lines in blocks.items())
