"""From the lowered form to a host of the mean field."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

from reactdsl.expressions.tree import TIME, Symbol
from reactdsl.ir.lowering import Lowered
from reactdsl.network.values import Values
from reactdsl.solvers.host import Batch
from reactdsl.solvers.ode.solver import MeanFieldSolver, checked_limits
from reactdsl.solvers.protocol import Prepared
from reactdsl.solvers.runs import Runs
from reactdsl.solvers.settings import Settings

# LSODA keeps its state in global variables.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class _Host:
    lowered: Lowered
    names: list[str]
    settings: Settings
    width = 1
    mixes_values = False

    def compile(self) -> None:
        pass

    def fill(self, batch: Batch) -> Iterator[float]:
        network = self.lowered.network
        start = dict(zip([TIME.name, *network.state, *self.names], batch.setups[0].tolist(), strict=True))
        values = Values(network, start, {name: start[name] for name in self.names})
        with _one_at_a_time:
            MeanFieldSolver(values, self.settings).fill(Runs(batch.paths, batch.endings))
        yield 1


def prepare(lowered: Lowered, settings: Settings, points: int) -> Prepared:
    names = [name for name in lowered.network.names if name not in lowered.network.varying]
    return Prepared(
        _Host(lowered, names, settings),
        list(map(Symbol, names)),
        lambda values: dict(
            zip(("rtol", "atol", "max_count"), checked_limits(values, settings), strict=True)
        ),
    )
