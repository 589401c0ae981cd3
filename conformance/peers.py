"""Files without expected results: our mean field beside that of libroadrunner or bngsim."""

import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import reactdsl
from conformance.verdicts import NO_REFERENCE, PASSED, WRONG, Verdict

UNTIL, POINTS = 10.0, 21
# Each value may differ by this fraction of the largest on its path.
TOLERANCE = 1e-4
# A path that stays below this fraction of the model's largest is compared on that scale.
_NOISE = 1e-7
_RTOL, _ATOL = 1e-10, 1e-14

Paths = dict[str, np.ndarray]


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in (".xml", ".sbml", ".ant", ".net"))


def check_file(path: Path) -> Verdict:
    try:
        theirs = _bngsim(path) if path.suffix == ".net" else roadrunner_paths(_sbml_of(path), UNTIL)
    except Exception as error:
        theirs = Verdict(NO_REFERENCE, " ".join(str(error).split())[:200])
    try:
        model = reactdsl.load(path)
        result = model.simulate(UNTIL, points=POINTS, method="ode", rtol=_RTOL, atol=_ATOL)
    except reactdsl.ReactDSLError as error:
        if isinstance(theirs, Verdict) and "not supported" not in str(error):
            return Verdict(NO_REFERENCE, f"{theirs.detail}; reactdsl: {str(error).splitlines()[0]}")
        raise
    if isinstance(theirs, Verdict):
        return theirs
    ours = {name: result[name].values for name in model.outputs}
    # In a file that we wrote, what events set may be a parameter, and so no output.
    theirs = {name: path for name, path in theirs.items() if name in ours or name not in model.parameters}
    return compare(ours | {f"#{i}": ours[name] for i, name in enumerate(model.species)}, theirs)


def check_export(name: Path) -> Verdict:
    """libroadrunner on our SBML for a library model."""
    model = reactdsl.load(str(name))
    result = model.simulate(points=POINTS, method="ode", rtol=_RTOL)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*another tool's stochastic")
        model.save(Path(folder) / "model.xml")
        text = (Path(folder) / "model.xml").read_text(encoding="utf-8")
    names = dict(re.findall(r'<(?:species|parameter) id="(\w+)" name="(.*?)"', text))
    theirs = {names.get(key): path for key, path in roadrunner_paths(text, result.attrs["until"]).items()}
    ours = {name: result[name].values for name in model.outputs}
    return compare(ours, {name: theirs[name] for name in ours})


def compare(ours: Paths, theirs: Paths) -> Verdict:
    sizes = {name: np.abs(path[np.isfinite(path)]).max(initial=0) for name, path in theirs.items()}
    floor = _NOISE * min(1.0, max(sizes.values(), default=0.0))
    for name, wanted in theirs.items():
        close = np.isclose(ours[name], wanted, 0, TOLERANCE * max(sizes[name], floor), equal_nan=True)
        if not close.all():
            row = int(np.argmin(close))
            return Verdict(WRONG, f"{name} is {ours[name][row]:.9g}, not {wanted[row]:.9g}, in row {row}")
    return Verdict(PASSED)


def roadrunner_paths(sbml: str, until: float) -> Paths:
    """The amount of each species, and the value of each other quantity that a rule changes."""
    import libsbml
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    simulator = roadrunner.RoadRunner(sbml)
    simulator.integrator.relative_tolerance, simulator.integrator.absolute_tolerance = _RTOL, _ATOL
    simulator.integrator.maximum_num_steps = 10**6
    # Without this, a short pulse can fall between two steps.
    simulator.integrator.maximum_time_step = until / 1000
    document = libsbml.readSBMLFromString(simulator.getSBML())
    model = document.getModel()
    ruled = [rule.getVariable() for rule in model.getListOfRules() if rule.isSetMath()]
    jumping = [
        item.getVariable() for event in model.getListOfEvents() for item in event.getListOfEventAssignments()
    ]
    names = list(
        dict.fromkeys([*(species.getId() for species in model.getListOfSpecies()), *ruled, *jumping])
    )
    table = np.array(simulator.simulate(0, until, POINTS, names or ["time"]))
    return dict(zip(names, table.T, strict=False))


def _sbml_of(path: Path) -> str:
    if path.suffix != ".ant":
        return path.read_text(encoding="utf-8")
    import antimony

    if antimony.loadAntimonyFile(str(path)) < 0:
        raise ValueError(antimony.getLastError())
    return antimony.getSBMLString(antimony.getMainModuleName())


def _bngsim(path: Path) -> Paths:
    import bngsim

    def solve(file: Path, rename: Callable[[str], str] = str) -> Paths:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            simulator = bngsim.Simulator(bngsim.Model.from_net(str(file)), "ode")
        result = simulator.run((0, UNTIL), POINTS, rtol=_RTOL, atol=_ATOL)
        groups = zip(result.observable_names, np.array(result.observables).T, strict=True)
        # It adds groups of its own when it rewrites a rate law.
        own = {rename(name): values for name, values in groups if not name.startswith("__")}
        return own | {f"#{i}": values for i, values in enumerate(np.array(result.species).T)}

    try:
        return solve(path)
    except bngsim.ModelError:
        # bngsim refuses a group that shares a parameter's name, so it gets a copy with the groups renamed.
        head, edge, groups = path.read_text().partition("begin groups")
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / path.name
            copy.write_text(head + edge + re.sub(r"(?m)^(\s*\d+\s+)", r"\1group_", groups))
            return solve(copy, lambda name: name.removeprefix("group_"))
