"""The semantic and stochastic cases of the SBML Test Suite. A case is a numbered folder."""

import csv
import re
from pathlib import Path

import libsbml
import numpy as np

import reactdsl
from conformance.verdicts import NO_REFERENCE, PASSED, WRONG, Verdict

RUNS = 10_000
# A correct simulator misses a few points by chance. A true fault grows with the number of runs.
_ATTEMPTS = ((RUNS, 1), (4 * RUNS, 2), (4 * RUNS, 3))


def cases_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.name.isdigit())


def model_file(case: Path) -> Path:
    """The case in its newest version of SBML."""
    return max(case.glob(f"{case.name}-sbml-l?v?.xml"))


def check_semantic(case: Path) -> Verdict:
    model = reactdsl.load(model_file(case))
    settings, expected = _settings(case), _expected(case)
    if not settings["duration"]:
        return Verdict(NO_REFERENCE, "not a time course")
    if unknown := [n for n in _names(settings["variables"]) if n not in (*model.outputs, *model.parameters)]:
        model = _with_rates(case, unknown)
    start, duration, steps = float(settings["start"]), float(settings["duration"]), int(settings["steps"])
    result = model.simulate(start + duration, step=duration / steps, method="ode")
    for name in _names(settings["variables"]):
        actual = _series(model, result, name)
        if name in _names(settings["concentration"]):
            actual = actual / _series(model, result, _compartment(case, name))
        wanted, actual = expected[name], actual[-(steps + 1) :]
        with np.errstate(invalid="ignore"):
            close = np.isclose(actual, wanted, float(settings["relative"]), float(settings["absolute"]), True)
        if not close.all():
            row = int(np.argmin(close))
            return Verdict(WRONG, f"{name} is {actual[row]:.9g}, not {wanted[row]:.9g}, in row {row}")
    return Verdict(PASSED)


def check_stochastic(case: Path, kernel: str | None = None) -> Verdict:
    model, settings, expected = reactdsl.load(model_file(case)), _settings(case), _expected(case)
    for runs, seed in _ATTEMPTS:
        until, points = float(settings["duration"]), int(settings["steps"]) + 1
        result = model.simulate(until, points=points, runs=runs, seed=seed, threads=1, kernel=kernel)
        misses = [
            f"{name}: {miss}"
            for name in _names(settings["variables"])
            if (miss := _miss(result[name].values, expected[f"{name}-mean"], expected[f"{name}-sd"]))
        ]
        if not misses:
            return Verdict(PASSED, "" if seed == 1 else f"with {runs:,} runs and the seed {seed}")
    return Verdict(WRONG, "; ".join(misses))


def _miss(samples: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> str | None:
    runs, random = len(samples), deviation > 0
    if not np.allclose(samples[:, ~random], mean[~random]):
        return "a value that is certain differs"
    errors = (samples[:, random] - mean[random]) / deviation[random]
    of_mean = np.abs(np.sqrt(runs) * errors.mean(axis=0)).max(initial=0)
    of_variance = np.abs(np.sqrt(runs / 2) * ((errors**2).mean(axis=0) - 1)).max(initial=0)
    if of_mean < 3 and of_variance < 5:
        return None
    return f"the scores reach {of_mean:.1f} for the mean and {of_variance:.1f} for the variance"


def _series(model: reactdsl.Model, result, name: str) -> np.ndarray:
    return (
        result[name].values
        if name in model.outputs
        else np.full(max(result.sizes.values()), model.values[name])
    )


def _flat_document(case: Path):
    document = libsbml.readSBMLFromFile(str(model_file(case)))
    if document.isPackageEnabled("comp"):
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        document.convert(options)
    return document


def _compartment(case: Path, species: str) -> str:
    document = _flat_document(case)
    return document.getModel().getSpecies(species).getCompartment()


def _with_rates(case: Path, reactions: list[str]) -> reactdsl.Model:
    """A reaction's rate is an output only if a formula uses it, so add rules that do."""
    document = _flat_document(case)
    for name in reactions:
        parameter, rule = document.getModel().createParameter(), document.getModel().createAssignmentRule()
        parameter.setId(f"rate_of_{name}")
        parameter.setConstant(False)
        rule.setVariable(parameter.getId())
        rule.setMath(libsbml.parseL3Formula(name))
    return reactdsl.parse(libsbml.writeSBMLToString(document))


def _settings(case: Path) -> dict[str, str]:
    lines = (case / f"{case.name}-settings.txt").read_text().splitlines()
    return {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}


def _names(listed: str) -> list[str]:
    return re.findall(r"\w+", listed)


def _expected(case: Path) -> dict[str, np.ndarray]:
    with open(case / f"{case.name}-results.csv", newline="") as stream:
        header, *rows = filter(None, csv.reader(stream))
    return dict(zip(map(str.strip, header), np.array(rows, dtype=float).T, strict=True))
