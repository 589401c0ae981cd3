"""Exact extinction curves and times on one core, beside scipy's solvers on the same matrices."""

from collections.abc import Callable, Iterator
from statistics import median

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

import reactdsl
from benchmarks.report import Row, time_in_turn
from reactdsl.language.arguments import condition_in
from reactdsl.solvers.master.chain import Chain
from reactdsl.solvers.master.limits import DEFAULT_TOLERANCE
from reactdsl.solvers.master.passage import Arrival
from reactdsl.solvers.master.process import Process
from reactdsl.solvers.master.runtime.layout import ENDED
from reactdsl.solvers.master.space import Space
from reactdsl.solvers.master.transient import evolve
from reactdsl.solvers.master.truncation import Truncation

_Solver = Callable[[], float]

_TARGET_SECONDS = 10
_EXTINCT = "X + Y == 0"


def measure() -> Iterator[Row]:
    # The compiled loops are loaded before any clock starts.
    reactdsl.load("extinction").with_values(M=20).passage(_EXTINCT, until=1)
    yield _curve()
    yield _mean_time("`extinction`, mean time", reactdsl.load("extinction"), _EXTINCT)
    yield _mean_time(
        "`logistic`, X = 1000, mean time", reactdsl.load("logistic").with_values(X=1000), "X == 0"
    )


def _curve() -> Row:
    """Our time includes finding the truncation, and the mean time as well. scipy is given the states."""
    model = reactdsl.load("extinction")
    process = _process(model, _EXTINCT)
    (last,) = evolve(process, np.array([100.0]), DEFAULT_TOLERANCE, np.inf)
    space = Space(process, last.states)
    space.grow(np.arange(len(space)), 0)
    chain = Chain(space)
    generator, start = (
        sparse.csr_array(_generator(chain).T),
        1.0 * np.all(chain.states == process.start, axis=1),
    )

    def ours() -> float:
        return float(model.passage(_EXTINCT, until=100).curve["probability"][-1])

    def theirs() -> float:
        return float(
            expm_multiply(generator, start, start=0, stop=100, num=101)[-1, chain.kinds == ENDED].sum()
        )

    return _compare("`extinction`, curve to t = 100", chain, ours, "expm_multiply", theirs, rounds=1)


def _mean_time(question: str, model: reactdsl.Model, condition: str) -> Row:
    chain = (
        Truncation(_process(model, condition), Arrival, DEFAULT_TOLERANCE, passage=True).solve().attempt.chain
    )
    matrix = sparse.csc_array(-_generator(chain)[chain.inner][:, chain.inner])

    def theirs() -> float:
        return float(spsolve(matrix, np.ones(matrix.shape[0]))[0])

    return _compare(question, chain, lambda: model.passage(condition).mean_time, "spsolve", theirs, rounds=3)


def _process(model: reactdsl.Model, condition: str) -> Process:
    return Process(model._values, [condition_in(model._network, condition)])


def _generator(chain: Chain) -> sparse.csr_array:
    return sparse.csr_array(chain.rates - sparse.diags_array(chain.rates.sum(axis=1)))


def _compare(question: str, chain: Chain, ours: _Solver, peer: str, theirs: _Solver, rounds: int) -> Row:
    answers: dict[_Solver, float] = {}
    timed = {
        name: lambda solver=solver: answers.update({solver: solver()})
        for name, solver in (("ours", ours), (peer, theirs))
    }
    our_seconds, their_seconds = map(median, time_in_turn(timed, rounds).values())
    cells = {"Question": question, "States": f"{chain.size:,}"}
    cells |= {"reactdsl": f"{our_seconds:.2f} s", "Its answer": f"{answers[ours]:.9g}"}
    cells |= {"scipy": f"{their_seconds:.2g} s, `{peer}`", "scipy's answer": f"{answers[theirs]:.9g}"}
    return Row(cells | {"Target": f"{_TARGET_SECONDS} s"}, our_seconds <= _TARGET_SECONDS)
