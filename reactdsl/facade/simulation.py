"""Simulating a model, here or in a file of its own."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from reactdsl import driver as methods
from reactdsl.ensemble.manifest import stored_seed
from reactdsl.ensemble.sweep import Sweep, Variation
from reactdsl.errors import check_known, model_error
from reactdsl.facade.base import ModelBase
from reactdsl.facade.sweeps import sweep_from
from reactdsl.files import check_destination, protecting_inputs, write_text
from reactdsl.network.values import Values
from reactdsl.solvers import settings as check
from reactdsl.threads import available_cores

if TYPE_CHECKING:
    import xarray as xr


class Simulation(ModelBase):
    @property
    def stops(self) -> tuple[str, ...]:
        """The labels of the model's stop conditions."""
        return tuple(stop.label for stop in self._network.stops)

    def simulate(
        self,
        until: float | None = None,
        *,
        points: int | None = None,
        step: float | None = None,
        runs: int = 1,
        seed: int | None = None,
        threads: int | None = None,
        method: str = "ssa",
        keep: str = "paths",
        kinetics: str | None = None,
        round_counts: bool = False,
        max_count: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        epsilon: float | None = None,
        dt: float | None = None,
        kernel: str | None = None,
        sweep: Mapping[str, Iterable[object]]
        | Sequence[Mapping[str, object]]
        | str
        | os.PathLike[str]
        | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Simulate from time 0, and return a dataset whose attributes say how to make it again.

        Args:
            until: The end time. The default is the model's own.
            points: The number of output times, both ends included. The default is 101.
            step: The distance between output times, instead of `points`.
            runs: The number of independent runs.
            seed: Run i depends only on the model, this seed and i. One is drawn if none is given.
            threads: The default is one for each core.
            method: "ssa" (exact runs), "tau" or "langevin" (approximate runs), "ode" (the mean field) or
                "master" (the distribution itself).
            keep: "paths", "summary" (statistics at each time), "final" (one row a run), "outcomes"
                (statistics at the end) or "events" (one row for each event of an exact run).
            kinetics: Overrides the model's own, as `with_kinetics` does.
            round_counts: Round initial counts that are not whole, instead of refusing them.
            max_count: A run ends with the status "exploded" once a count passes this.
            rtol: The relative tolerance of "ode", and of rate equations under "ssa".
            atol: The absolute tolerance of the same, and the error allowed in all probabilities of "master".
            epsilon: The fraction by which a propensity may change in a step of "tau" or "langevin".
            dt: A fixed step for "langevin", instead of one that follows `epsilon`.
            kernel: "lanes", "scalar", "stepping" or "rejection", instead of the one that suits the network.
            sweep: Values to simulate in turn. A mapping such as {"M": [500, 1000]} is a grid, and adds a
                dimension for each name. A list of mappings, a data frame or the path of a CSV file is a
                table, and adds the dimension `point`.
            checkpoint: A folder that keeps finished runs, from which the same call carries on.
            executor: A dask.distributed client, or a scheduler's address, to work instead of the threads.
            progress: Whether to show a progress bar. The default is to show one on a terminal.
        """
        model = self if kinetics is None else self.with_kinetics(kinetics)
        points_swept = sweep_from(sweep, model._built)
        values = model._values_in(points_swept, until)
        folder = None if checkpoint is None else check.folder("checkpoint", checkpoint)
        seed = stored_seed(folder) if folder and seed is None else seed
        settings = check.Settings(
            method=check_known("method", method, methods.METHODS),
            times=check.output_times(values, until, points, step),
            keep=check_known("keep", keep, check.KEEPS),
            runs=check.whole("runs", runs, 1, check.MOST_RUNS),
            seed=check.new_seed() if seed is None else check.whole("seed", seed, 0, check.LARGEST_SEED),
            threads=available_cores() if threads is None else check.whole("threads", threads, 1, 4096),
            progress=progress,
            round_counts=bool(round_counts),
            max_count=None if max_count is None else check.positive("max_count", max_count),
            rtol=None if rtol is None else check.positive("rtol", rtol),
            atol=None if atol is None else check.positive("atol", atol),
            epsilon=None if epsilon is None else check.positive("epsilon", epsilon, 0.25),
            dt=None if dt is None else check.positive("dt", dt),
            kernel=None if kernel is None else check_known("kernel", kernel, check.KERNELS),
        )
        study = methods.Study(points_swept, folder, None if executor is None else check.dask_client(executor))
        result = methods.simulate(values, settings, study, model.text)
        result.attrs |= {"model": model.text, "source": model.source}
        return result

    def _values_in(self, sweep: Sweep, until: float | None) -> Values:
        """The values at a sweep's first point, which may be what completes them."""
        variation, first = (
            Variation(self._values, sweep.targets),
            tuple(column[0] for column in sweep.columns),
        )
        with variation.error_context(first):
            values = self.with_values(variation.given(first))._values if first else self._values
        values.require_complete()
        own_end = values.network.until
        if until is None and own_end and Variation(values, sweep.targets).affects(own_end.expression):
            hint = "all points share their output times, so give one end: --until 100, or simulate(until=100)"
            raise model_error("the end time depends on a value of the sweep", own_end.place, hint)
        return values

    def compile(self, file: str | os.PathLike[str] | None = None) -> str:
        """A Python module that simulates this model exactly, and needs only numpy and numba.

        Its `simulate` takes the parameters as arguments, and gives the same seeded runs as this one. Returns
        the module's text, and writes it to `file` if one is given.
        """
        from reactdsl.export.standalone.script import standalone_script

        if file is not None:
            with protecting_inputs(self._files):
                check_destination(file, [".py"])
        script = standalone_script(self._values, self.text, self._built.structural)
        if file is not None:
            write_text(file, script)
        return script
