"""`Model.report`: the model as its own supplement."""

from __future__ import annotations

import os

from reactdsl.errors import UsageError
from reactdsl.facade.equations import Equations
from reactdsl.facade.simulation import Simulation
from reactdsl.files import check_destination, protecting_inputs, write_text
from reactdsl.solvers import settings as check

_ENDINGS = (".html", ".tex")


class Reporting(Simulation, Equations):
    def report(
        self,
        file: str | os.PathLike[str],
        *,
        until: float | None = None,
        runs: int | None = None,
        seed: int | None = None,
        round_counts: bool = False,
        time_limit: float = 10.0,
    ) -> None:
        """Write one document with the reactions, values, graph, equations, equilibria and simulated runs.

        A part that does not apply, or would be too large, is left out with a line that says why.

        Args:
            file: A page that works offline (`.html`), or a document for pdflatex (`.tex`).
            until: The end time of the runs. The default is the model's own.
            runs: The number of runs. The default is 200, or fewer if they are long.
            seed: One is drawn if none is given. The report records it.
            round_counts: Round initial counts that are not whole, instead of leaving out the runs.
            time_limit: The seconds that each part may take.
        """
        if not isinstance(file, str | os.PathLike):
            raise UsageError(f"report takes a path, not {type(file).__name__}")
        with protecting_inputs(self._files):
            ending = check_destination(file, _ENDINGS)

        from reactdsl.facade.report_contents import Contents
        from reactdsl.facade.report_runs import Options

        options = Options(
            until=None if until is None else check.positive("until", until, check.LATEST_END),
            runs=None if runs is None else check.whole("runs", runs, 1, check.MOST_RUNS),
            seed=check.new_seed() if seed is None else check.whole("seed", seed, 0, check.LARGEST_SEED),
            round_counts=bool(round_counts),
            seconds=check.positive("time_limit", time_limit),
        )
        write_text(file, Contents(self, options, ending).document())
