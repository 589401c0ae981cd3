"""Checkpoints of models that an earlier release read in another way."""

import json
from pathlib import Path

import pytest

import reactdsl
from reactdsl import ReactDSLWarning, UsageError

FILES = Path(__file__).parents[1] / "formats" / "files"
HEAD = "rates signed\nkinetics power\nparam v = 2\nspecies R = 0, M = 0\n"


def begin(text, **options):
    """Leave a checkpoint of this model, as made by release 0.1.0."""
    result = reactdsl.parse(text).simulate(1, checkpoint="job", **options)
    manifest = Path("job/checkpoint.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": "0.1.0"}))
    return result


def carry_on(model, **options):
    with pytest.warns(ReactDSLWarning, match="started by reactdsl 0.1.0"):
        return model.simulate(1, checkpoint="job", **options)


@pytest.mark.parametrize(
    ("old", "new", "method"),
    [
        ("R -> R + M @= v/(1 + R)", "0 -> M @= v/(1 + R)", "ode"),
        ("R -> 2R @= v*(M/v)", "M -> M + R @ 1", "ode"),
        ("R -> R + M @= v*R/(1 + R)", "0 -> M @= R*v/(1 + R)", "ssa"),
    ],
)
def test_another_spelling_of_a_reaction_carries_on(here, old, new, method):
    begun = begin(HEAD + old, method=method)
    assert carry_on(reactdsl.parse(HEAD + new), method=method)["M"].equals(begun["M"])


@pytest.mark.parametrize(
    ("old", "new", "method"),
    [
        ("R -> R + M @= v/(1 + R)", "0 -> M @= v/(1 + R)", "ssa"),
        ("2R -> 2R + M @= v*R", "R -> R + M @ v", "ssa"),
        ("R -> M @ v", "R -> 2M @ v", "ode"),
        ("R -> M @ v", "R -> M @ 1/v", "ode"),
    ],
)
def test_another_meaning_is_refused_with_a_way_on_and_nothing_lost(here, old, new, method):
    begun = begin(HEAD + old, method=method)
    before = {path: path.read_bytes() for path in Path("job").iterdir()}
    with pytest.raises(UsageError, match=r"reactdsl 0\.1\.0 read it differently"):
        reactdsl.parse(HEAD + new).simulate(1, checkpoint="job", method=method)
    assert {path: path.read_bytes() for path in Path("job").iterdir()} == before
    lines = json.loads(before[Path("job/checkpoint.json")])["job"]["model"]
    assert carry_on(reactdsl.parse("\n".join(lines)), method=method)["M"].equals(begun["M"])


def test_a_job_begun_with_a_reaction_for_each_species_carries_on(here):
    model = reactdsl.load(FILES / "factor2.xml")
    begun = begin(model.with_values(f=2).text, method="ode")
    assert carry_on(model, method="ode")["B"].equals(begun["B"])
