"""From the lowered form to a host of the direct method."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from reactdsl.backends.native import Code
from reactdsl.expressions.intervals import Interval, is_decided
from reactdsl.expressions.nodes import Node, dependents, every, some, total, where
from reactdsl.expressions.tree import ONE, Expr, number
from reactdsl.ir.bounds import Bounds
from reactdsl.ir.events import CountRule
from reactdsl.ir.lowering import Jump, Lowered
from reactdsl.ir.program import Constants, Program, program_of
from reactdsl.network.propensity import propensity
from reactdsl.solvers.counts import count_limit
from reactdsl.solvers.direct.block import KernelModel
from reactdsl.solvers.direct.channels import Channels, merge_channels
from reactdsl.solvers.events.tables import event_tables
from reactdsl.solvers.host import LANES
from reactdsl.solvers.lanes.host import LanesHost
from reactdsl.solvers.lanes.layout import (
    BLOCK_STEPS,
    CONDITIONS_PER_WORD,
    SCALAR_BLOCK_STEPS,
    THINNING_ROWS,
    HistoryRows,
)
from reactdsl.solvers.lanes.width import choose_kernel
from reactdsl.solvers.protocol import Prepared
from reactdsl.solvers.settings import Settings

# For rate equations.
_TOLERANCES = {"rtol": 1e-7, "atol": 1e-12}
_FOLDER = "reactdsl.solvers.direct"


def prepare(lowered: Lowered, settings: Settings, points: int) -> Prepared:
    (kernel, on_lanes, mixes), logs = choose_kernel(settings, points), settings.keep == "events"
    tolerances = {name: getattr(settings, name) or default for name, default in _TOLERANCES.items()}
    tolerances = tolerances if lowered.rate_equations else {}
    counts: CountRule = "rounded" if settings.round_counts else "whole"
    host, constants = _host(lowered, on_lanes, mixes, logs, counts, tuple(tolerances.values()))
    return Prepared(
        host,
        constants,
        lambda values: {"max_count": count_limit(values, settings.max_count)},
        {"kernel": kernel, **tolerances},
    )


@lru_cache(maxsize=16)
def _host(
    lowered: Lowered,
    on_lanes: bool,
    mixes: bool,
    logs: bool,
    counts: CountRule,
    tolerances: tuple[float, ...],
) -> tuple[LanesHost, tuple[Expr, ...]]:
    constants = Constants()
    model = kernel_model(lowered, constants, tolerances)
    read = len(constants)
    is_plain = not (lowered.events or model.held_slots or model.bounds or logs)
    # One run is bound by latency, and comparing and choosing is quicker in a two-float register than on
    # scalars.
    width = LANES if on_lanes else 2
    builder = ("thinning", "thinning_kernel") if model.bounds else ("kernel", "direct_kernel")
    host = LanesHost(
        driver=Code(f"reactdsl.solvers.lanes.{'driver' if is_plain else 'interruptions'}", "drive"),
        kernel=Code(f"{_FOLDER}.{builder[0]}", builder[1], (model, width, mixes)),
        width=width,
        # An interruption drops the rest of a block, so then its length is part of a run.
        steps=SCALAR_BLOCK_STEPS if is_plain and not on_lanes else BLOCK_STEPS,
        mixes_values=mixes,
        constants=read,
        rows=model.rows,
        row_slots=np.array(model.row_slots, np.int64),
        held_slots=np.array(model.held_slots, np.int64),
        species=lowered.species,
        max_gain=max([1, *(change for jump in model.jumps for _, change in jump)]),
        events=None if is_plain else event_tables(lowered, constants, counts),
    )
    return host, tuple(constants)


def kernel_model(lowered: Lowered, constants: Constants, tolerances: Sequence[float] = ()) -> KernelModel:
    frame, equations = lowered.frame, lowered.rate_equations
    coefficients = [reaction.coefficient for reaction in lowered.reactions]
    changing = dependents([*coefficients, *lowered.conditions], lowered.continuous)
    moving = [position for position, rate in enumerate(coefficients) if rate in changing]
    steady = merge_channels(lowered, (p for p, rate in enumerate(coefficients) if rate not in changing))
    # The rate of each reaction that moves, and what its reactants multiply that by.
    factors = {p: (lowered.node(lowered.network.reactions[p].rate), _weight(lowered, p)) for p in moving}
    channels = _with_moving(lowered, steady, factors)
    overall = total(channels.cumulative[-1:])
    is_thinned = bool(moving or equations) or not changing.isdisjoint(lowered.conditions)
    is_valid = every(
        [*(rate >= 0 for rate in channels.checked), *([overall < math.inf] if is_thinned else [])]
    )

    row_slots = (*range(1 + lowered.species), *equations)
    thinning = len(row_slots) + math.ceil(len(lowered.conditions) / CONDITIONS_PER_WORD)
    cubics = thinning + THINNING_ROWS * is_thinned + len(equations)
    return KernelModel(
        rows=HistoryRows(len(row_slots), thinning, cubics, cubics + bool(equations) + 3 * len(equations)),
        row_slots=row_slots,
        held_slots=tuple(sorted(set(range(len(frame))).difference(row_slots))),
        species=lowered.species,
        stops=len(lowered.stops),
        jumps=tuple(channels.jumps),
        rates=program_of(frame, [is_valid, overall, *channels.cumulative], constants),
        conditions=program_of(frame, lowered.conditions, constants),
        bounds=_window_bounds(lowered, steady, list(factors.values()), constants) if is_thinned else None,
        slopes=program_of(frame, equations.values(), constants),
        tolerances=tuple(constants.position(number(value)) for value in tolerances),
    )


def _weight(lowered: Lowered, position: int) -> Node:
    network = lowered.network
    return lowered.node(propensity(replace(network.reactions[position], rate=ONE), network.kinetics))


def _weighted(rate: Node, weight: Node) -> Node:
    """A rate need not be defined while its reactants are missing."""
    return rate if weight.literal == 1 else where(weight > 0, rate * weight, 0)


def _with_moving(lowered: Lowered, steady: Channels, factors: dict[int, tuple[Node, Node]]) -> Channels:
    """The channels that change between jumps come last, so that the sums before them need not wait."""
    by_jump: dict[Jump, list[Node]] = defaultdict(list)
    for position, (rate, weight) in factors.items():
        by_jump[lowered.reactions[position].jump].append(_weighted(rate, weight))
    channels = Channels(*map(list, steady))  # type: ignore[arg-type]
    for jump, rates in sorted(by_jump.items()):
        channels.jumps.append(jump)
        channels.checked.extend(rates)
        # The error of a continuous variable may take a rate just below 0.
        counted = [where(rate > 0, rate, 0) for rate in rates] if lowered.rate_equations else rates
        channels.cumulative.append(total([*channels.cumulative[-1:], *counted]))
    return channels


def _window_bounds(
    lowered: Lowered, steady: Channels, factors: Sequence[tuple[Node, Node]], constants: Constants
) -> Program:
    intervals = {node: Interval(node, Node()) for node in lowered.continuous}
    bounds, equations = Bounds(intervals), list(lowered.rate_equations.values())
    pairs = list(zip(bounds.of(rate for rate, _ in factors), (weight for _, weight in factors), strict=True))
    highs = [_weighted(rate.high, weight) for rate, weight in pairs]
    upper = total([*steady.cumulative[-1:], *(where(high < 0, 0, high) for high in highs)]) * (
        1 + Bounds.MARGIN
    )
    is_steady_valid = every([*(rate >= 0 for rate in steady.checked), upper < math.inf])
    is_regular = [is_decided(*bounds.of(lowered.conditions)), bounds.is_continuous(equations)]
    is_regular += [bounds.has_no_turning_point(equations), bounds.has_no_hidden_peak(equations, lowered.time)]
    results = [
        where(is_steady_valid, upper, math.inf) if steady.checked else upper,
        some(~(rate.low >= 0) & (weight > 0) for rate, weight in pairs),
        every(is_regular),
        every([is_steady_valid, *(high >= 0 for high in highs)]),
    ]
    return program_of(
        [*lowered.frame, *(interval.high for interval in intervals.values())], results, constants
    )
