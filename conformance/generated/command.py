"""python -m conformance generated: checks seeded random models; prints each failure, then the counts."""

import argparse
import contextlib
import json
import multiprocessing
import os
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection, wait
from pathlib import Path

from conformance.generated.case import Case
from conformance.generated.checks import CHECKS
from conformance.generated.features import FEATURES, generate
from conformance.generated.judging import Result, chosen_checks, judge
from conformance.generated.shrinking import shrink
from conformance.verdicts import ACCEPTABLE, CRASHED, NO_REFERENCE, REFUSED

Log = dict[int, list[Result]]
# Compiled kernels stay in a process's memory, so workers are replaced.
_MODELS_FOR_A_WORKER = 250


def _seeds(text: str) -> range:
    first, _, last = text.partition("..")
    return range(int(first), int(last or first) + 1)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m conformance generated", description=__doc__)
    parser.add_argument(
        "seeds", type=_seeds, nargs="?", help="one seed, or FIRST..LAST; with none, sums up the log"
    )
    parser.add_argument(
        "--check",
        action="append",
        default=[],
        choices=CHECKS,
        metavar="NAME",
        help=f"give every model this check; may be repeated: {', '.join(CHECKS)}",
    )
    parser.add_argument(
        "--feature",
        action="append",
        default=[],
        choices=FEATURES,
        metavar="NAME",
        help=f"only the models that have this; may be repeated: {', '.join(FEATURES)}",
    )
    parser.add_argument("--workers", type=int, default=1, help="processes")
    parser.add_argument(
        "--log", type=Path, help="a file of results, one model a line; those in it are not run again"
    )
    parser.add_argument("--seconds", type=float, default=60, help="the limit of one check, in processor time")
    parser.add_argument(
        "--show", action="store_true", help="print each model, each result and each failing variant"
    )
    parser.add_argument("--shrink", action="store_true", help="like --show, with failing models made smaller")
    parser.add_argument(
        "--cache", type=Path, help="keep the compiled kernels here; by default they are deleted"
    )
    return parser


def _work(connection: Connection, other_end: Connection, checks: Sequence[str], seconds: float) -> None:
    # While it holds the other end too, a worker would not notice that its parent has been killed.
    other_end.close()
    with contextlib.suppress(EOFError, ConnectionError, KeyboardInterrupt):
        while True:
            case = Case(connection.recv())
            connection.send([judge(case, check, seconds) for check in chosen_checks(case, checks)])


def _results(seeds: Sequence[int], options: argparse.Namespace) -> Iterator[tuple[int, list[Result]]]:
    """Each model's results, from processes of their own, so that a crash or a hang costs one model."""
    waiting, context = list(reversed(seeds)), multiprocessing.get_context("fork")
    # For each busy worker: its process, its seed, the models that it has had, and its deadline.
    busy: dict[Connection, tuple[multiprocessing.Process, int, int, float]] = {}

    def assign(connection: Connection, process: multiprocessing.Process, count: int) -> None:
        busy[connection] = (process, waiting[-1], count + 1, time.monotonic() + 30 * options.seconds)
        connection.send(waiting.pop())

    try:
        while waiting or busy:
            while waiting and len(busy) < options.workers:
                ours, theirs = context.Pipe()
                process = context.Process(target=_work, args=(theirs, ours, options.check, options.seconds))
                process.start()
                theirs.close()
                assign(ours, process, 0)
            ready = wait(list(busy), timeout=1)
            for connection, (process, seed, count, deadline) in list(busy.items()):
                if connection not in ready and time.monotonic() < deadline:
                    continue
                results = None
                with contextlib.suppress(EOFError):
                    results = connection.recv() if connection in ready else None
                del busy[connection]
                if results is not None and waiting and count < _MODELS_FOR_A_WORKER:
                    assign(connection, process, count)
                else:
                    process.kill()
                    process.join()
                yield (
                    seed,
                    [Result("any", CRASHED, "the process died or hung")] if results is None else results,
                )
    finally:
        for process, *_ in busy.values():
            process.kill()


def _shown_results(seeds: Sequence[int], options: argparse.Namespace) -> Iterator[tuple[int, list[Result]]]:
    for seed in seeds:
        case, results = Case(seed), []
        print(f"# Seed {seed}: {', '.join(case.description.features)}\nuntil {case.original.until:g}")
        print(case.original.text, flush=True)
        for check in chosen_checks(case, options.check):
            results.append(result := judge(case, check, options.seconds))
            print(f"# {check}: {result.outcome} in {result.seconds:.2f} s", flush=True)
            if result.outcome not in ACCEPTABLE and options.shrink:
                small = shrink(case, check, options.seconds)
                detail = judge(small, check, options.seconds).detail
                print(f"until {small.current.until:g}\n{small.current.text}\n{detail}\n", flush=True)
            elif result.outcome not in ACCEPTABLE and case.current is not case.original:
                print(f"until {case.current.until:g}\n{case.current.text}")
        yield seed, results


def read_log(path: Path) -> Log:
    """A line that was cut off is passed over, so its model is run again."""
    log = {}
    for line in path.read_text(encoding="utf-8").splitlines():
        with contextlib.suppress(ValueError, KeyError, TypeError):
            entry = json.loads(line)
            log[entry["seed"]] = [Result(*result) for result in entry["results"]]
    return log


def _print_failures(seed: int, results: list[Result]) -> None:
    for result in results:
        if result.outcome not in ACCEPTABLE:
            print(f"{seed} {result.check}: {result.outcome}: {result.detail}", flush=True)


def summary(log: Log) -> str:
    outcomes, seconds, reasons = defaultdict(Counter), Counter(), Counter()
    for result in (result for results in log.values() for result in results):
        outcomes[result.check][result.outcome] += 1
        seconds[result.check] += result.seconds
        if result.outcome in (REFUSED, NO_REFERENCE):
            reasons[f"{result.outcome}: {result.detail}"] += 1
    outcomes["all"], seconds["all"] = sum(outcomes.values(), Counter()), seconds.total()
    columns = [*ACCEPTABLE, *sorted(set(outcomes["all"]) - set(ACCEPTABLE))]
    lines = [f"{'':12}" + "".join(f"{column:>14}" for column in [*columns, "seconds"])]
    for check in [*CHECKS, "any", "all"]:
        if check in outcomes:
            counts = "".join(f"{outcomes[check][column]:14}" for column in columns)
            lines.append(f"{check:12}{counts}{seconds[check]:14.1f}")
    lines += [f"{count:6} {reason}" for reason, count in sorted(reasons.items())]
    features = Counter(feature for seed in log for feature in generate(seed).features)
    lines.append(
        "Models with: " + ", ".join(f"{feature} {count}" for feature, count in features.most_common())
    )
    failing = [seed for seed, results in log.items() if any(r.outcome not in ACCEPTABLE for r in results)]
    lines.append(
        f"{len(log)} models, {seconds['all'] / max(1, len(log)):.2f} s a model. "
        + (f"Failing seeds: {' '.join(map(str, sorted(failing)))}" if failing else "None fails.")
    )
    return "\n".join(lines)


def main(arguments: Sequence[str]) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    log = read_log(options.log) if options.log and options.log.is_file() else {}
    if not (options.seeds or log):
        parser.error("give some seeds, or a --log that has results")
    if options.workers < 1 or options.seconds <= 0:
        parser.error("--workers and --seconds must be positive")
    chosen = [
        seed for seed in options.seeds or sorted(log) if {*options.feature} <= {*generate(seed).features}
    ]
    if not chosen:
        parser.error("no model of these seeds has those features")
    log = {seed: log[seed] for seed in chosen if seed in log}
    for seed, results in log.items():
        _print_failures(seed, results)
    seeds = [seed for seed in chosen if seed not in log]
    with contextlib.ExitStack() as stack:
        try:
            stream = options.log and stack.enter_context(options.log.open("a", encoding="utf-8"))
        except OSError as error:
            parser.error(f"cannot write {options.log}: {error.strerror}")
        os.environ["REACTDSL_CACHE"] = str(
            options.cache or stack.enter_context(tempfile.TemporaryDirectory())
        )
        for seed, results in (_shown_results if options.show or options.shrink else _results)(seeds, options):
            log[seed] = results
            _print_failures(seed, results)
            if stream:
                # The line break comes first, to end a line that was cut off.
                print("\n" + json.dumps({"seed": seed, "results": results}), end="", file=stream, flush=True)
    print(summary(log))
    return int(any(result.outcome not in ACCEPTABLE for results in log.values() for result in results))
