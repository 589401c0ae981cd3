"""What worked with release 0.1.0 still does. That release wrote everything in its folder here."""

import inspect
import json
import operator
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer

import reactdsl
from reactdsl.cli.app import app
from reactdsl.ensemble.job import Job
from tests.support.manual import PAGES, examples_in, run_examples

RELEASE = Path(__file__).parent / "release_0_1_0"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
JOBS = json.loads((RELEASE / "checkpoints" / "jobs.json").read_text())
CORRECTIONS = tomllib.loads((RELEASE / "corrections.toml").read_text(encoding="utf-8")).get("correction", [])


def released_examples(page):
    text = page.read_text(encoding="utf-8")
    for correction in (item for item in CORRECTIONS if item["page"] == page.name):
        assert correction["reason"]
        assert correction["released"] in text
        text = text.replace(correction["released"], correction["today"])
    return examples_in(text)


def not_run_today(released, today):
    """The released examples that test_docs.py does not run, after the earlier ones that they may need."""
    is_changed = [example not in today for example in released]
    # A file that has changed may bear on all that follows.
    first_file = next(
        (i for i, example in enumerate(released) if example.title and is_changed[i]), len(released)
    )
    chosen = []
    for position, example in reversed(list(enumerate(released))):
        written = re.findall(r"(?:--output|-o|--checkpoint) (\w[\w-]*)", example.text)
        is_needed = any(
            example.title or example.language == "python" or any(name in later.text for name in written)
            for later in chosen
        )
        if is_changed[position] or position > first_file or is_needed:
            chosen.insert(0, example)
    return chosen


@pytest.mark.parametrize("page", sorted((RELEASE / "manual").iterdir()), ids=lambda page: page.name)
def test_the_released_examples_run(page, here):
    same_name = [other.read_text(encoding="utf-8") for other in PAGES if other.name == page.name]
    run_examples(not_run_today(released_examples(page), examples_in("".join(same_name))))


def test_an_example_that_leaves_the_manual_is_run_with_what_it_needs():
    released = released_examples(RELEASE / "manual" / "studies.md")
    model, simulate, _, table = released[:4]
    assert not_run_today(released, released) == []
    assert not_run_today(released, [e for e in released if e != table]) == [model, simulate, table]
    assert not_run_today(released, released[1:]) == released


@pytest.mark.parametrize("name", INTERFACE["calls"])
def test_arguments_keep_their_names_places_and_defaults(name):
    today = [
        "*:" * (parameter.kind == parameter.KEYWORD_ONLY) + str(parameter.replace(annotation=parameter.empty))
        for parameter in inspect.signature(operator.attrgetter(name)(reactdsl)).parameters.values()
    ]
    positional = [argument for argument in INTERFACE["calls"][name] if argument[0] != "*"]
    assert today[: len(positional)] == positional
    assert set(today) >= set(INTERFACE["calls"][name])


def test_commands_keep_their_options():
    commands = typer.main.get_command(app).commands
    for name, released in INTERFACE["options"].items():
        today = {flag for option in commands[name].params for flag in option.opts + option.secondary_opts}
        assert today >= set(released), name


def test_results_keep_their_attributes():
    model = reactdsl.parse("param k = 1, N = 9\nsize N\nspecies X = 1, Y = 1\nX <-> Y @ k, 2")
    results = {
        "model": model,
        "equilibria": (found := model.equilibria()),
        "point": found[0],
        "closed form": model.equilibria(symbolic=True)[0],
        "structure": model.structure(),
        "passage": model.passage("X == 0"),
    }
    for name, released in INTERFACE["attributes"].items():
        result = results[name] if name in results else model.derive(name)
        assert [attribute for attribute in released if not hasattr(result, attribute)] == [], name


def resume(name, monkeypatch):
    """The result of a job that carries on from its checkpoint, and the number of runs made for it."""
    job, work, made = dict(JOBS[name]), Job.work, []

    def counted(*given):
        made.append((finished := work(*given)).runs)
        return finished

    monkeypatch.setattr(Job, "work", counted)
    model = reactdsl.load(RELEASE / "checkpoints" / job.pop("model"))
    with pytest.warns(reactdsl.ReactDSLWarning, match=r"started by reactdsl 0\.1\.0"):
        return model.simulate(checkpoint=name, **job), sum(made)


@pytest.mark.parametrize("name", JOBS)
def test_a_half_finished_checkpoint_carries_on_to_the_released_result(name, here, monkeypatch):
    shutil.copytree(RELEASE / "checkpoints" / name, name)
    spans = [map(int, re.findall("[0-9]+", path.name)) for path in Path(name).glob("runs-*")]
    kept = sum(stop - start for start, stop in spans)
    result, made = resume(name, monkeypatch)
    points = np.prod([result.sizes.get(axis, 1) for axis in ("k", "dose", "point")])
    assert 0 < made == points * JOBS[name].get("runs", 1) - kept
    with np.load(RELEASE / "checkpoints" / f"{name}.npz") as released:
        for variable, values in released.items():
            if name == "ode" and values.dtype.kind == "f":
                np.testing.assert_allclose(result[variable], values, rtol=1e-6)
            elif name in ("events", "rejection", "tau"):
                # These kernels draw other runs than 0.1.0 did, so only the finished ones are the same.
                np.testing.assert_array_equal(result[variable][:kept], values[:kept])
            else:
                np.testing.assert_array_equal(result[variable], values)


def test_a_checkpoint_is_of_a_network_and_not_of_its_spelling(here, monkeypatch):
    shutil.copytree(RELEASE / "checkpoints" / "plain", "plain", ignore=shutil.ignore_patterns("*.npz"))
    manifest = Path("plain/checkpoint.json")
    assert "M -> M + P @ 3" in manifest.read_text()
    manifest.write_text(manifest.read_text().replace("M -> M + P @ 3", "1 M->M+P @ 3.0"))
    assert resume("plain", monkeypatch)[1] == 60
