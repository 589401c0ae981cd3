"""A sample of the public files, a few for each feature. `python -m conformance` runs them all."""

import csv
import os
from functools import partial
from pathlib import Path

import pytest

import reactdsl
from conformance import peers, suites
from conformance.verdicts import PASSED, REFUSED, judge

SHARED = os.environ.get("REACTDSL_SHARED")
CORPORA = Path(SHARED or "") / "corpora"
pytestmark = pytest.mark.skipif(
    not SHARED, reason="set REACTDSL_SHARED to the folder with the public test files"
)

UNSUPPORTED = {"AlgebraicRule", "CSymbolDelay", "FastReaction", "RandomEventExecution"}


def semantic_sample():
    """The first two cases with each tag, and the first that should be refused for each reason."""
    if not SHARED:
        return []
    by_tag = {}
    with open(CORPORA / "sbml-semantic/index.tsv", newline="") as stream:
        for row in csv.DictReader(stream, delimiter="\t"):
            tags = {*row["component_tags"].split(","), *row["test_tags"].split(",")}
            for tag in tags & UNSUPPORTED or tags:
                by_tag.setdefault(tag, []).append((row["case"], REFUSED if tag in UNSUPPORTED else PASSED))
    return sorted({case for tag, cases in by_tag.items() for case in cases[: 1 if tag in UNSUPPORTED else 2]})


@pytest.mark.parametrize(("case", "outcome"), semantic_sample())
def test_semantic(case, outcome):
    verdict = judge(suites.check_semantic, CORPORA / "sbml-semantic" / case)
    assert verdict.outcome == outcome, verdict.detail


# A concentration in a compartment, a rule, a dimerisation, and an event.
@pytest.mark.parametrize("case", ["00011", "00019", "00031", "00028"])
@pytest.mark.parametrize("kernel", [None, "rejection"])
def test_stochastic(case, kernel):
    verdict = judge(partial(suites.check_stochastic, kernel=kernel), CORPORA / "sbml-stochastic" / case)
    assert verdict.outcome == PASSED, verdict.detail


@pytest.mark.parametrize(
    "name",
    [
        *(f"net/{name}.net" for name in ("CaOscillate_Sat", "mm_tqssa", "test_time", "toy-jim")),
        *(f"antimony/{name}.ant" for name in ("7", "Kholodenko2000")),
        *(f"biomodels/BIOMD0000000{number}.xml" for number in (436, 528, 632)),
    ],
)
def test_agreement_with_peers(name):
    verdict = judge(peers.check_file, CORPORA / name)
    assert verdict.outcome == PASSED, verdict.detail


@pytest.mark.filterwarnings("ignore::reactdsl.ReactDSLWarning")
@pytest.mark.parametrize("name", ["MODEL1108260014", "MODEL1908290001", "MODEL7743528808"])
def test_faults_beside_the_mathematics_do_not_keep_a_file_from_being_read(name):
    path = CORPORA / f"biomodels-hard/{name}.xml"
    assert len(reactdsl.load(path).species) > 0.8 * path.read_text(encoding="utf-8").count("<species ") > 0
