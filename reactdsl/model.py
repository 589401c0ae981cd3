"""`Model`: the methods that users call. Each documents its arguments, and delegates the work.

Each imports the modules that only it needs, so that a command starts quickly.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, Self, TypedDict, Unpack, overload

from reactdsl.ensemble.sweep_input import SweepInput, first_values, sweep_from
from reactdsl.errors import ModelError, UsageError, check_known
from reactdsl.expressions.tree import apply
from reactdsl.files import FileName, check_destination, protecting_inputs, write_text
from reactdsl.language import arguments
from reactdsl.language.builder import Built
from reactdsl.language.printer import model_text
from reactdsl.network.network import KINETICS, Kinetics
from reactdsl.solvers import settings as check
from reactdsl.solvers.registry import KERNELS, METHODS, KernelName, Method
from reactdsl.solvers.settings import Keep
from reactdsl.threads import allow_late_imports, available_cores

if TYPE_CHECKING:
    import networkx as nx
    import xarray as xr

    from reactdsl.derivations import Closure, Kind
    from reactdsl.export.equations import results
    from reactdsl.export.equations.printable import Printable
    from reactdsl.solvers.master.answer import Passage


class _DeriveOptions(TypedDict, total=False):
    scaled: bool
    keep_names: bool
    keep_lets: bool
    numbers: bool | Collection[str]
    steps: bool
    order: int | None
    closure: Closure | None
    symbolic: bool | None
    eliminate: Collection[str] | None
    limit: bool
    rare: Collection[str] | None
    to: str | None
    series: str | None
    time_limit: float


class Model:
    """A reaction network with its values. It never changes; make one with `load` or `parse`.

    Any method raises `UsageError` for an argument or a file that cannot be used.
    """

    def __init__(self, built: Built, files: tuple[str, ...] = ()) -> None:
        self._built = built
        # The real paths of the files that were read, with includes.
        self._files = files
        self._values = built.values
        self._network = built.values.network

    @property
    def name(self) -> str:
        """The name that the model gives itself, or else that of its file."""
        return self._network.name

    @property
    def description(self) -> str:
        """The comment at the top of the model's file."""
        return self._network.description

    @property
    def source(self) -> str:
        """The text that was loaded, as it was written."""
        return self._built.source.text

    @cached_property
    def text(self) -> str:
        """The model as it is now, with its includes written out. `parse` makes the same model from it."""
        return model_text(self._network)

    @property
    def species(self) -> tuple[str, ...]:
        """The names of all species, constant ones included."""
        return tuple(species.name for species in self._network.species)

    @property
    def outputs(self) -> tuple[str, ...]:
        """What a simulation reports: the species, continuous variables, and all that is observed."""
        return self._network.outputs

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of all parameters, with a value or not."""
        return tuple(parameter.name for parameter in self._network.parameters)

    @property
    def values(self) -> Mapping[str, float]:
        """Every parameter and initial count that has a value, evaluated."""
        return MappingProxyType(self._values.settable())

    @property
    def stops(self) -> tuple[str, ...]:
        """The labels of the model's stop conditions."""
        return tuple(stop.label for stop in self._network.stops)

    def with_values(self, values: Mapping[str, object] | None = None, /, **named: object) -> Self:
        """Return a model with other parameters or initial counts. What is defined from them follows.

        A value is a number, or text such as "1/3". A family takes nested lists, or one value for all its
        members. Nothing is compiled again unless the network changes shape, as with the `n` of `1..n`.

        Raises:
            ModelError: A name cannot be set, or a value is impossible or breaks a `require`.
        """
        if values is not None and not hasattr(values, "items"):
            raise UsageError(
                "give values as a mapping or by name: with_values({'M': 500}), with_values(M=500)"
            )
        given = [*(values.items() if values is not None else ()), *named.items()]
        return type(self)(arguments.with_values(self._built, given), self._files)

    def with_kinetics(self, kinetics: Kinetics) -> Self:
        """Return a model in which `2X` has another meaning."""
        network = replace(self._network, kinetics=check_known("kinetics", kinetics, KINETICS))
        return type(self)(replace(self._built, values=replace(self._values, network=network)), self._files)

    def simulate(
        self,
        until: float | None = None,
        *,
        points: int | None = None,
        step: float | None = None,
        runs: int = 1,
        seed: int | None = None,
        threads: int | None = None,
        method: Method = "ssa",
        keep: Keep = "paths",
        kinetics: Kinetics | None = None,
        round_counts: bool = False,
        max_count: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        epsilon: float | None = None,
        dt: float | None = None,
        kernel: KernelName | None = None,
        sweep: SweepInput | None = None,
        checkpoint: FileName | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Simulate from time 0.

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

        Returns:
            A dataset with variables for each output, whose attributes say how to make it again.

        Raises:
            ModelError: A value is missing, or the method cannot take this model.
            SimulationError: A run or a solver could not go on.
        """
        allow_late_imports()
        from reactdsl import driver
        from reactdsl.ensemble.manifest import stored_job

        model = self if kinetics is None else self.with_kinetics(kinetics)
        folder = None if checkpoint is None else check.folder("checkpoint", checkpoint)
        # A job that carries on keeps the seed, the kernel and the form of the model that were chosen for it.
        begun, built = stored_job(folder) if folder else {}, model._built
        if built.general and method == "ode" and str(built.general.deterministic) in str(begun.get("model")):
            built = built.generalised()
        points_swept = sweep_from(sweep, built)
        values = first_values(built, points_swept, until)
        seed = begun.get("seed") if seed is None else seed
        kernel = begun.get("kernel") if kernel is None and begun.get("method") == method else kernel
        settings = check.Settings(
            method=check_known("method", method, METHODS),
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
            kernel=None if kernel is None else check_known("kernel", kernel, KERNELS),
        )
        study = driver.Study(points_swept, folder, None if executor is None else check.dask_client(executor))
        result = driver.simulate(values, settings, study, built.values.network)
        result.attrs |= {"model": model.text, "source": model.source}
        return result

    def sensitivities(
        self,
        names: str | Sequence[str],
        until: float | None = None,
        *,
        points: int | None = None,
        times: Sequence[float] | None = None,
        rtol: float | None = None,
        atol: float | None = None,
    ) -> xr.Dataset:
        """Differentiate the mean field with respect to parameters or initial values.

        What is defined from such a name follows it, as under `with_values`. So do the times of events.

        Args:
            names: The parameters and initial values. A family stands for its members.
            until: The end time. The default is the model's own.
            points: The number of output times, both ends included. The default is 101.
            times: The output times themselves, instead of `until` and `points`.
            rtol: The relative tolerance, as for `simulate`.
            atol: The absolute tolerance.

        Returns:
            A dataset with the derivative of each output along `parameter` and `time`.

        Raises:
            ModelError: A value is missing, or a name is not one that can vary.
            SimulationError: The solver could not go on, or the derivative does not exist.
        """
        from reactdsl.analysis.sensitivities import sensitivities

        built, varied = arguments.varied_names(self._built, names)
        built.values.require_complete()
        if times is not None and (until, points) != (None, None):
            raise UsageError("give either times, or until and points")
        settings = check.Settings(
            method="ode",
            times=check.output_times(built.values, until, points, None)
            if times is None
            else check.listed_times(times),
            rtol=None if rtol is None else check.positive("rtol", rtol),
            atol=None if atol is None else check.positive("atol", atol),
        )
        result = sensitivities(built.values, varied, settings)
        result.attrs |= {"model": self.text, "source": self.source}
        return result

    def passage(
        self,
        to: str,
        before: str | None = None,
        *,
        until: float | None = None,
        points: int | None = None,
        rtol: float | None = None,
        round_counts: bool = False,
    ) -> Passage:
        """Solve for the probability of ever meeting a condition, and the mean time to do so.

        Args:
            to: A condition on the state, such as "X + Y == 0".
            before: A condition that must not be met earlier. The model's stop conditions act in the same way.
            until: Also give `curve`, the probability of having met the condition by each time up to this.
            points: The number of those times, both ends included. The default is 101.
            rtol: The relative error to aim for. The default is 1e-9.
            round_counts: Round initial counts that are not whole, instead of refusing them.

        Returns:
            Both numbers, with their error. The mean time is that of the runs which meet the condition.

        Raises:
            ModelError: A value is missing, a condition cannot be read, or the model's rules change with time.
            SimulationError: There are too many states to solve for.
        """
        allow_late_imports()
        from reactdsl.solvers.master.solver import solve_passage

        self._values.require_complete()
        if points is not None and until is None:
            raise UsageError("points are the times of the curve, so they need until")
        times = None if until is None else check.output_times(self._values, until, points, None)
        texts = {"to": to} if before is None else {"to": to, "before": before}
        conditions = [arguments.state_condition(self._network, role, text) for role, text in texts.items()]
        notes = {**texts, "model": self.text, "source": self.source}
        return solve_passage(self._values, conditions, times, rtol, notes, bool(round_counts))

    def stationary(
        self, *, given: str | None = None, rtol: float | None = None, round_counts: bool = False
    ) -> xr.Dataset:
        """Solve for the distribution that the model settles to from its start.

        If the process can be absorbed, this is the quasi-stationary distribution: that of the runs which have
        not been yet. They are lost at `decay_rate`.

        Args:
            given: Count only the runs in which this condition has always held, such as "X > 0 and Y > 0".
            rtol: The error to aim for, in probabilities and relative to the decay rate. The default is 1e-9.
            round_counts: Round initial counts that are not whole, instead of refusing them.

        Returns:
            A dataset with the joint distribution, its marginals, means and deviations, and their error.

        Raises:
            ModelError: A value is missing, a condition cannot be read, or the model's rules change with time.
            SimulationError: There are too many states to solve for.
        """
        allow_late_imports()
        from reactdsl.solvers.master.solver import solve_stationary

        self._values.require_complete()
        absorbing = (
            [] if given is None else [apply("not", arguments.state_condition(self._network, "given", given))]
        )
        result = solve_stationary(self._values, absorbing, rtol, bool(round_counts))
        result.attrs |= {"model": self.text, "source": self.source} | (
            {} if given is None else {"given": given}
        )
        return result

    @overload
    def derive(
        self, kind: Literal["master"], **options: Unpack[_DeriveOptions]
    ) -> results.MasterEquation: ...
    @overload
    def derive(
        self, kind: Literal["fokker-planck"], **options: Unpack[_DeriveOptions]
    ) -> results.FokkerPlanck: ...
    @overload
    def derive(self, kind: Literal["langevin"], **options: Unpack[_DeriveOptions]) -> results.Langevin: ...
    @overload
    def derive(self, kind: Literal["mean-field"], **options: Unpack[_DeriveOptions]) -> results.MeanField: ...
    @overload
    def derive(self, kind: Literal["moments"], **options: Unpack[_DeriveOptions]) -> results.Moments: ...
    @overload
    def derive(self, kind: Literal["lna"], **options: Unpack[_DeriveOptions]) -> results.LinearNoise: ...
    @overload
    def derive(
        self, kind: Literal["frequencies"], **options: Unpack[_DeriveOptions]
    ) -> results.Frequencies: ...
    @overload
    def derive(self, kind: Literal["invasion"], **options: Unpack[_DeriveOptions]) -> results.Invasion: ...
    @overload
    def derive(self, kind: Literal["fixation"], **options: Unpack[_DeriveOptions]) -> results.Fixation: ...
    @overload
    def derive(
        self, kind: Literal["slow-manifold"], **options: Unpack[_DeriveOptions]
    ) -> results.SlowManifold: ...
    @overload
    def derive(self, kind: Literal["wkb"], **options: Unpack[_DeriveOptions]) -> results.WKB: ...
    @overload
    def derive(
        self, kind: list[Kind] | tuple[Kind, ...] | None = None, **options: Unpack[_DeriveOptions]
    ) -> results.Derivations: ...
    def derive(
        self,
        kind: Kind | list[Kind] | tuple[Kind, ...] | None = None,
        *,
        scaled: bool = False,
        keep_names: bool = False,
        keep_lets: bool = False,
        numbers: bool | Collection[str] = False,
        steps: bool = False,
        order: int | None = None,
        closure: Closure | None = None,
        symbolic: bool | None = None,
        eliminate: Collection[str] | None = None,
        limit: bool = False,
        rare: Collection[str] | None = None,
        to: str | None = None,
        series: str | None = None,
        time_limit: float = 60.0,
    ) -> Printable:
        """Derive equations, as sympy objects.

        Args:
            kind: "master", "fokker-planck", "langevin", "mean-field", "moments", "lna", "frequencies",
                "invasion", "fixation", "slow-manifold" or "wkb". Several may be given. The default is the
                first four.
            scaled: Use densities, the counts over the model's `size`.
            keep_names: Keep parameters that are defined from others, instead of writing them out.
            keep_lets: Also keep each `let` that changes in a run. It is a plain symbol, so put in the
                result's `definitions` before you differentiate or shift it yourself.
            numbers: Put in the parameters' values, or only those with these names.
            steps: Also print the steps that lead from the reactions to the result.
            order: The highest order of "moments". The default is 2.
            closure: "normal" or "log-normal", to close "moments". The default leaves them exact.
            symbolic: Whether "lna" gives its stable points in closed form. The default is to do so only if
                a parameter has no value.
            eliminate: Species to remove by the conservation laws.
            limit: Keep only the leading order of each rate in the model's `size`.
            rare: The species that invade, for "invasion".
            to: The event of "fixation", "slow-manifold" or "wkb", such as "B == 0".
            series: A small parameter, for "fixation" or "slow-manifold".
            time_limit: The seconds that each kind may take.

        Returns:
            That kind's record, with the methods `text`, `latex`, `markdown`, `json`, `python` and `save`. For
            several kinds, a dict of records with the same methods.

        Raises:
            ModelError: The derivation does not apply to this model.
            SimulationError: The time ran out.
        """
        from reactdsl.derivations import derive

        forms = {"scaled": scaled, "keep_names": keep_names, "keep_lets": keep_lets}
        return derive(
            self._values,
            kind,
            time_limit,
            numbers,
            steps,
            order,
            closure,
            symbolic,
            eliminate=eliminate,
            limit=limit,
            rare=rare,
            to=to,
            series=series,
            **forms,
        )

    def equilibria(
        self,
        *,
        symbolic: bool | None = None,
        at: Mapping[str, object] | None = None,
        keep_names: bool = False,
        numbers: bool | Collection[str] = False,
        eliminate: Collection[str] | None = None,
        time_limit: float = 60.0,
    ) -> results.Equilibria:
        """Find the non-negative fixed points of the mean field, with the conserved sums of the start.

        Args:
            symbolic: Give closed forms, with the conditions for feasibility and stability. The default is to
                do so only if a parameter has no value.
            at: Seek only the points at which these variables have these values, in closed form. A value is
                a number or model text, which may use other variables: {"Y": "X"} gives symmetric points.
            keep_names: In closed forms, keep parameters that are defined from others.
            numbers: In closed forms, put in the values of the parameters that have one, or only of these.
            eliminate: Species to leave out of each state, since the conservation laws give them.
            time_limit: The seconds allowed.

        Returns:
            A sequence of points, with the methods `text`, `latex`, `markdown`, `json` and `save`. If it may
            lack some, there is a warning and its `complete` is false.

        Raises:
            ModelError: The rates depend on time, or a value that is needed is missing.
        """
        from reactdsl.derivations import equilibria

        return equilibria(self._values, time_limit, symbolic, at, keep_names, numbers, eliminate)

    def structure(self) -> results.Structure:
        """Return the stoichiometry, conservation laws, complexes, linkage classes and deficiency.

        The result has the methods `text`, `latex`, `markdown`, `json` and `save`, which also draws the graph.
        """
        from reactdsl.export.equations.results import Structure
        from reactdsl.network.structure import structure

        return Structure(**vars(structure(self._network)))

    def graph(self) -> nx.DiGraph:
        """Return the directed graph from reactants to reactions to products.

        Species are keyed by name and reactions by position. Nodes have a `kind`, and edges a `stoichiometry`.
        """
        from reactdsl.network.graph import reaction_graph

        return reaction_graph(self._network)

    def report(
        self,
        file: FileName,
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
        allow_late_imports()
        ending = self._check_destination(file, (".html", ".tex"))

        from reactdsl.report.contents import Contents
        from reactdsl.report.runs import checked_options

        options = checked_options(until, runs, seed, round_counts, time_limit)
        write_text(file, Contents(self._built, self.simulate, options, ending).document())

    def save(self, path: FileName) -> None:
        """Write the model as it is now, in the language (.rdsl) or as SBML L3V2 (.xml, .sbml).

        Raises:
            ModelError: SBML cannot express the model.
        """
        # A program may update the model's own file, but not one that it includes.
        with protecting_inputs(self._files[bool(self._built.source.path) :]):
            ending = check_destination(path, (".rdsl", ".xml", ".sbml"))
        if ending == ".rdsl":
            write_text(path, str(self))
        else:
            from reactdsl.formats.sbml.writer import sbml_text

            write_text(path, sbml_text(self._values, self._built.labels))

    def compile(self, file: FileName | None = None) -> str:
        """Return a Python module that simulates this model exactly, and write it to `file` if one is given.

        The module needs only numpy and numba. Its `simulate` takes the parameters as arguments, and gives the
        same seeded runs as this one.

        Raises:
            ModelError: The model has no stochastic meaning.
        """
        from reactdsl.export.standalone.script import standalone_script

        if file is not None:
            self._check_destination(file, [".py"])
        script = standalone_script(self._values, self.text, self._built.structural)
        if file is not None:
            write_text(file, script)
        return script

    def _check_destination(self, file: FileName, endings: Sequence[str]) -> str:
        with protecting_inputs(self._files):
            return check_destination(file, endings)

    def _repr_markdown_(self) -> str | None:
        """Jupyter falls back on plain text if there is nothing to typeset."""
        from reactdsl.export.equations.results import model_markdown

        try:
            return model_markdown(self._network)
        except ModelError:
            return None

    def __repr__(self) -> str:
        network = self._network
        counts = [(len(network.reactions), "reaction"), (len(network.parameters), "parameter")]
        listing = ", ".join(f"{count} {noun}{'s' * (count != 1)}" for count, noun in counts)
        return f"<Model {self.name}: {len(network.species)} species, {listing}>"

    def __str__(self) -> str:
        """`text`, with display names as comments."""
        return model_text(self._network, self._built.labels)
