"""python -m conformance KIND [FOLDER] [CASE ...]: prints each case that does not pass, then the counts.

`python -m conformance generated --help` describes the check of random models, which needs no files.
"""

import argparse
import gc
import importlib
import sys
from collections import Counter
from functools import partial
from pathlib import Path

import reactdsl
from conformance import peers, suites
from conformance.generated import command as generated
from conformance.verdicts import ACCEPTABLE, judge_apart

_KINDS = {
    "semantic": (suites.cases_in, suites.check_semantic),
    "stochastic": (suites.cases_in, suites.check_stochastic),
    "peers": (peers.files_in, peers.check_file),
    "export": (lambda _folder: list(map(Path, reactdsl.library())), peers.check_export),
}


def main() -> int:
    if sys.argv[1:2] == ["generated"]:
        return generated.main(sys.argv[2:])
    parser = argparse.ArgumentParser(prog="python -m conformance", description=__doc__)
    parser.add_argument("kind", choices=_KINDS)
    parser.add_argument("folder", type=Path, nargs="?", default=Path(), help="the cases or model files")
    parser.add_argument("cases", nargs="*", help="only those whose names match one of these patterns")
    parser.add_argument("--seconds", type=float, default=120, help="the time limit of one case")
    parser.add_argument("--kernel", help="for the stochastic cases: this one instead of the usual choice")
    arguments = parser.parse_intermixed_args()
    if not arguments.folder.is_dir():
        parser.error(f"there is no folder {arguments.folder}")
    find, check = _KINDS[arguments.kind]
    if arguments.kernel:
        if arguments.kind != "stochastic":
            parser.error("--kernel is for the stochastic cases")
        check = partial(check, kernel=arguments.kernel)
    cases = [case for case in find(arguments.folder) if any(map(case.match, arguments.cases or ["*"]))]
    if not cases:
        parser.error(f"there are no such cases in {arguments.folder}")
    # What this imports need not be imported again in the process of each case.
    importlib.import_module("reactdsl.formats.sbml.reader")
    reactdsl.parse("species X = 1\nX -> 0 @ 1e9*(t > 0.5)").simulate(1, method="ode")
    gc.freeze()
    counts: Counter[str] = Counter()
    for case in cases:
        verdict = judge_apart(check, case, arguments.seconds)
        counts[verdict.outcome] += 1
        if verdict.detail:
            print(f"{case.name}: {verdict.outcome}: {verdict.detail}", flush=True)
    print(f"{len(cases)} cases:", ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))
    return int(any(outcome not in ACCEPTABLE for outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
