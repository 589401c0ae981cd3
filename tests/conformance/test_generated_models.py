"""A quick slice of `python -m conformance generated`, with every network, feature, change and check in it."""

import itertools

import pytest

from conformance.generated.case import Case
from conformance.generated.checks import CHECKS
from conformance.generated.features import FEATURES
from conformance.generated.judging import chosen_checks, judge
from conformance.generated.variants import CHANGES
from conformance.verdicts import ACCEPTABLE, PASSED

FIRST_SEEDS = 20


def slice_of_seeds():
    """The first seeds, and then each that brings something new."""
    missing = {*FEATURES, *CHECKS, *(change.__name__ for change in CHANGES)}
    for seed in itertools.count(1):
        case = Case(seed)
        brought = missing & {*case.description.features, *chosen_checks(case), *case.variant().changes}
        if brought or seed <= FIRST_SEEDS:
            yield seed
        missing -= brought
        if not missing and seed >= FIRST_SEEDS:
            return


@pytest.mark.parametrize("seed", list(slice_of_seeds()))
def test_generated_model(seed):
    case = Case(seed)
    results = [judge(case, check, seconds=120) for check in chosen_checks(case)]
    failures = [f"{r.check}: {r.outcome}: {r.detail}" for r in results if r.outcome not in ACCEPTABLE]
    assert not failures, "\n".join([f"python -m conformance generated {seed} --shrink", *failures])
    assert PASSED in {result.outcome for result in results}
