"""Every event of a run on lanes, read from the kernel's history."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from reactdsl.expressions.evaluation import Floats, Function
from reactdsl.network.network import Network
from reactdsl.solvers.direct.host import LanesHost
from reactdsl.solvers.direct.layout import REACHED_END
from reactdsl.solvers.runs import Runs
from reactdsl.solvers.stepping.layout import RUN_ENDS, RUN_STARTS

_STEPS = 2**13


def lanes_log(
    host: LanesHost, network: Network, propensities: Function, run: int, ending: Runs
) -> Iterator[Floats]:
    job, _, history, drive = host.prepare(run, ending.paths, ending.endings, _STEPS)
    labels = np.random.default_rng([run, *host.plan.key().tolist()])
    frame, events = np.array([0.0, *host.plan.initial]), 0
    yield np.array([[run, RUN_STARTS, *frame]])
    while not job["finished"]:
        drive(1)
        steps = ending.endings["events"][0] - events if job["finished"] else _STEPS
        frames = np.vstack([frame, history[1 : 1 + steps, : len(frame), 0]])
        causes = _causes(frames[:, 1:], network, propensities, labels)
        yield np.column_stack([np.full(steps, run), causes, frames[1:]])
        frame, events = frames[-1], events + steps
    if ending.endings["code"][0] == REACHED_END:
        frame[0] = host.plan.times[-1]
    yield np.array([[run, RUN_ENDS, *frame]])


def _causes(
    states: Floats, network: Network, propensities: Function, labels: np.random.Generator
) -> NDArray[np.int64]:
    """The reaction behind each jump. The kernel merges equal jumps, so one reaction is drawn here."""
    jumps = np.diff(states, axis=0)
    rates = propensities(dict(zip(network.variables, states[:-1].T, strict=True)))
    causes, total = np.zeros(len(jumps), np.int64), np.zeros(len(jumps))
    for position, (reaction, rate) in enumerate(zip(network.reactions, rates, strict=True)):
        jump = dict(network.jump(reaction))
        weight = rate * np.all(jumps == [jump.get(i, 0) for i in range(states.shape[1])], axis=1)
        total += weight
        causes[labels.random(len(jumps)) * total < weight] = position
    return causes
