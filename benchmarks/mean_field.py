"""The mean field on one core, against the CVODE of libroadrunner and of bngsim."""

import contextlib
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import bngsim
import numpy as np
import roadrunner

import reactdsl
from benchmarks.report import Row, has_avx512, time_in_turn
from benchmarks.workloads import COEXISTENCE, NETWORKS, POINTS, Workload, from_file

_TOLERANCES = {"rtol": 1e-8, "atol": 1e-8}
_SWEEP_POINTS, _PEER_POINTS = 10_000, 50
# The path of each species, for the model's own value of the swept name or for another.
Solve = Callable[[float], np.ndarray]


def measure() -> Iterator[Row]:
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    vilar, lanes = from_file("vilar", 200), 1 if has_avx512() else 0.5
    for workload, target, rounds in [
        (COEXISTENCE, 0.5, 51),
        (from_file("multistate", 100), 1, 51),
        (vilar, 2, 11),
        (from_file("multisite2", 10), 1, 11),
        (from_file("egfr_net", 100), 1, 3),
    ]:
        if workload:
            yield _one_solve(workload, target, rounds)
    yield _sweep(COEXISTENCE, ("birth", "k1", "k2"), 10 * lanes, 5)
    if vilar:
        yield _sweep(vilar, ("k16", "k16"), 10 * lanes, 1)
    if files := sorted(NETWORKS.parent.glob("corpora/biomodels*/*.xml")):
        yield _corpus(files)


def _peers(workload: Workload, swept: tuple[str, ...] = ()) -> dict[str, Solve]:
    """`swept` has our name for the parameter, then those that it stands for in the `.net` text."""
    with tempfile.TemporaryDirectory() as folder:
        net, sbml = Path(folder) / "model.net", Path(folder) / "model.xml"
        net.write_text(workload.net_text())
        with warnings.catch_warnings(action="ignore"):
            reactdsl.load(net).save(sbml)
        model, runner = bngsim.Model.from_net(str(net)), roadrunner.RoadRunner(str(sbml))
    simulator = bngsim.Simulator(model, "ode")
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = _TOLERANCES.values()
    runner.timeCourseSelections = runner.model.getFloatingSpeciesIds()

    def by_bngsim(value: float) -> np.ndarray:
        for name in swept[1:]:
            model.set_param(name, value)
        model.reset()
        return np.asarray(simulator.run((0, workload.until), POINTS, **_TOLERANCES).species)

    def by_roadrunner(value: float) -> np.ndarray:
        runner.reset()
        for name in swept[1:]:
            runner[name] = value
        return np.asarray(runner.simulate(0, workload.until, POINTS))

    return {"libroadrunner": by_roadrunner, "bngsim": by_bngsim}


def _check_same(workload: Workload, result: object, peers: dict[str, Solve], value: float) -> None:
    ours = np.array([result[name].values for name in workload.model.species]).T
    for name, solve in peers.items():
        if not np.allclose(ours, solve(value), 0, 1e-6 + 1e-3 * ours.max(axis=0)):
            raise SystemExit(f"{name} has another solution of {workload.name}")


def _simulate(workload: Workload, **options: object) -> object:
    options |= _TOLERANCES
    return workload.model.simulate(workload.until, method="ode", threads=1, progress=False, **options)


def _one_solve(workload: Workload, target: float, rounds: int) -> Row:
    peers = _peers(workload)
    _check_same(workload, _simulate(workload), peers, 0)
    contestants = {"reactdsl": partial(_simulate, workload), **{n: partial(s, 0) for n, s in peers.items()}}
    seconds = {name: median(times) for name, times in time_in_turn(contestants, rounds).items()}
    return _row(workload.name, seconds, target)


def _sweep(workload: Workload, swept: tuple[str, ...], target: float, rounds: int) -> Row:
    """The peers loop over an even sample of the points."""
    peers, values = (
        _peers(workload, swept),
        workload.model.values[swept[0]] * np.linspace(0.5, 1.5, _SWEEP_POINTS),
    )
    sample = values[:: _SWEEP_POINTS // _PEER_POINTS].tolist()
    first = _simulate(workload, sweep={swept[0]: sample}).isel({swept[0]: -1})
    _check_same(workload, first, peers, sample[-1])
    contestants = {name: lambda solve=solve: list(map(solve, sample)) for name, solve in peers.items()}
    times = time_in_turn(
        {"reactdsl": partial(_simulate, workload, sweep={swept[0]: values}), **contestants}, rounds
    )
    seconds = {
        name: median(each) / (_PEER_POINTS if name in peers else _SWEEP_POINTS)
        for name, each in times.items()
    }
    return _row(f"{workload.name}, each of {_SWEEP_POINTS:,} points", seconds, target)


def _corpus(files: list[Path]) -> Row:
    """Reading and solving each file once, to the time 100. Those that either tool refuses are left out."""

    def ours(file: Path) -> None:
        reactdsl.load(file).simulate(100, method="ode", threads=1, progress=False)

    def theirs(file: Path) -> None:
        runner = roadrunner.RoadRunner(str(file))
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-8, 1e-12
        runner.simulate(0, 100, POINTS)

    times = []
    for file in files:
        with contextlib.suppress(RuntimeError, reactdsl.ModelError), warnings.catch_warnings(action="ignore"):
            times.append(
                time_in_turn({"libroadrunner": partial(theirs, file), "reactdsl": partial(ours, file)}, 1)
            )
    seconds = {name: sum(each[name][0] for each in times) for name in ("reactdsl", "libroadrunner")}
    return _row(f"{len(times)} BioModels, read and solved", seconds, 1)


def _row(name: str, seconds: dict[str, float], target: float) -> Row:
    ratio = min(value for tool, value in seconds.items() if tool != "reactdsl") / seconds["reactdsl"]
    tools = ("reactdsl", "libroadrunner", "bngsim")
    cells = {
        f"{tool}, ms": f"{1e3 * seconds[tool]:,.{3 if seconds[tool] < 0.01 else 0}f}"
        if tool in seconds
        else ""
        for tool in tools
    }
    return Row({"Workload": name, **cells, "Ratio": f"{ratio:.2g}", "Target": f"{target:g}"}, ratio >= target)
