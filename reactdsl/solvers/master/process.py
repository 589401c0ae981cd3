"""A network as a jump process: its channels, the conditions that end it, and their values on states."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from reactdsl.backends.arrays import ArrayFunction
from reactdsl.backends.bytecode import assemble
from reactdsl.errors import model_error
from reactdsl.expressions.evaluation import Floats
from reactdsl.expressions.nodes import Node, as_node, dependents, every, in_order, where
from reactdsl.expressions.tree import Expr
from reactdsl.ir.lowering import Jump, Lowered, lower
from reactdsl.ir.program import Constants
from reactdsl.network.values import Values


class ImpossibleRateError(Exception):
    """A propensity that is negative, infinite or not a number, in a state that matters."""

    def __init__(self, process: "Process", state: Floats, time: float | None) -> None:
        super().__init__(state, time)
        self.process, self.state, self.time = process, state, time


class Process:
    """A state is a row of floats, in the order of `Network.state`.

    It is absorbing if one of `conditions` holds, or else one of the model's stop conditions.
    """

    def __init__(self, values: Values, conditions: Sequence[Expr] = (), round_counts: bool = False) -> None:
        self.values, self.network, self.round_counts = values, values.network, round_counts
        self.lowered = lowered = lower(values.network)
        _refuse_what_is_not_a_jump_process(values, lowered)
        self.conditions = [*map(lowered.node, conditions), *lowered.stops]
        self.start = values.initial_state()

        timed = dependents(lowered.propensities, [lowered.time])
        channels: dict[tuple[Jump, bool], list[int]] = defaultdict(list)
        for position, reaction in enumerate(lowered.reactions):
            if reaction.jump:
                channels[reaction.jump, reaction.coefficient in timed].append(position)
        self.jumps = np.zeros((len(channels), len(self.start)))
        for row, (jump, _) in zip(self.jumps, channels, strict=True):
            row[[slot - 1 for slot, _ in jump]] = [change for _, change in jump]
        # The channel and the position of each reaction that changes something.
        self.reactions = [(c, position) for c, group in enumerate(channels.values()) for position in group]
        self.timed_reactions = [(c, p) for c, p in self.reactions if lowered.propensities[p] in timed]

        ending, constants = as_node(0), Constants()
        for code, condition in reversed(list(enumerate(self.conditions, start=1))):
            ending = where(condition, code, ending)
        rates = [lowered.propensities[position] for _, position in self.reactions]
        # A rate that depends on time has a stand-in, which is zero where it is zero at all times.
        rates = [every(_nonzero_factors(rate, timed)) if rate in timed else rate for rate in rates]
        self.code = assemble(lowered.frame[1:], [[ending, *rates]], constants)
        self.registers = np.zeros(self.code.registers)
        self.registers[len(self.start) :][: len(constants)] = [values.constant(item) for item in constants]
        self.terms = np.array([[c for c, _ in self.reactions], self.code.outputs[1:]], np.int32).T.copy()

    def function(self, nodes: Iterable[Node]) -> Callable[[Floats, float], Floats]:
        """A function of many states and a time, which gives a row for each node."""
        function = ArrayFunction(self.values, self.lowered.frame, nodes)
        return lambda states, time: function.table(np.float64(time), *states.T)


def _nonzero_factors(node: Node, timed: set[Node]) -> Iterator[Node]:
    """Conditions on the state alone, without which a node is zero."""
    if node not in timed:
        yield ~node.equals(0)
    elif node.op in ("*", "/") or (node.op == "if" and node.args[2].literal == 0):
        for factor in node.args[: 1 if node.op == "/" else 2]:
            yield from _nonzero_factors(factor, timed)


def _refuse_what_is_not_a_jump_process(values: Values, lowered: Lowered) -> None:
    network, instead = values.network, "simulate runs of this model instead"
    for item in network.continuous:
        if network.events and lowered.slots[item.name] not in lowered.rate_equations:
            # It only jumps, like a parameter that events set.
            continue
        message = f"the master equation is over countable states, but '{item.name}' is a continuous variable"
        raise model_error(message, item.place, f"write it as a function of t with 'let', or {instead}")
    for event, own in zip(network.events, lowered.events, strict=True):
        if not set(lowered.frame[1:]).isdisjoint(in_order([own.trigger])):
            hint = f"write the switch into the rates with 'x if condition else y', or {instead}"
            message = "the master equation is not solved for 'when' events that depend on the state"
            raise model_error(message, event.place, hint)
    for stop in network.stops:
        if network.uses_time(stop.condition):
            message = "the master equation is not solved for stop conditions that depend on time"
            raise model_error(message, stop.place, instead)
