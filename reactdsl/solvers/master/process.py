"""A network as a jump process: its channels, the conditions that end it, and their values on states."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reactdsl.errors import model_error
from reactdsl.expressions.evaluation import Floats
from reactdsl.expressions.tree import TIME, ZERO, Apply, Expr, Symbol, all_of, apply, number
from reactdsl.network.network import Network, Reaction
from reactdsl.network.propensity import propensity
from reactdsl.network.values import Values
from reactdsl.solvers.master.program import Program


class ImpossibleRateError(Exception):
    """A propensity that is negative, infinite or not a number, in a state that matters."""

    def __init__(self, state: Floats, time: float | None) -> None:
        super().__init__(state, time)
        self.state, self.time = state, time


class Process:
    """A state is a row of floats, in the order of `Network.state`.

    It is absorbing if one of `conditions` holds, or else one of the model's stop conditions.
    """

    def __init__(self, values: Values, conditions: Sequence[Expr] = (), round_counts: bool = False) -> None:
        network = values.network
        _refuse_what_is_not_a_jump_process(network)
        self.values, self.network, self.round_counts = values, network, round_counts
        self.conditions = [*conditions, *(stop.condition for stop in network.stops)]
        self.start = values.initial_state()

        channels: dict[tuple[Any, bool], list[Reaction]] = defaultdict(list)
        for reaction in filter(network.jump, network.reactions):
            channels[network.jump(reaction), network.uses_time(reaction.rate)].append(reaction)
        self.jumps = np.zeros((len(channels), len(network.state)))
        for row, (jump, _) in zip(self.jumps, channels, strict=True):
            row[[place for place, _ in jump]] = [change for _, change in jump]
        self.reactions = [(c, reaction) for c, group in enumerate(channels.values()) for reaction in group]
        self.timed_reactions = [(c, r) for c, r in self.reactions if network.uses_time(r.rate)]

        ending: Expr = ZERO
        for position, condition in reversed(list(enumerate(self.conditions, start=1))):
            ending = apply("if", condition, number(position), ending)
        self.program = Program(values, [ending, *(_search_rate(r, network) for _, r in self.reactions)])
        self.ending_register, *registers = self.program.results
        terms = [
            (channel, register) for (channel, _), register in zip(self.reactions, registers, strict=True)
        ]
        self.terms = np.array(terms, np.int32).reshape(-1, 2)

    def function(self, expressions: Sequence[Expr]) -> "StateFunction":
        return StateFunction(self.values, expressions)


class StateFunction:
    """Expressions evaluated on many states at once, to a row for each expression."""

    def __init__(self, values: Values, expressions: Sequence[Expr]) -> None:
        self._names = values.network.state
        self._rows = len(expressions)
        self._evaluate = values.function_of_state(expressions)

    def __call__(self, states: Floats, time: float = 0.0) -> Floats:
        scope: dict[str, Any] = dict(zip(self._names, states.T, strict=True))
        table = np.empty((self._rows, len(states)))
        for row, value in zip(table, self._evaluate(scope | {TIME.name: np.float64(time)}), strict=True):
            row[:] = value
        return table


def _search_rate(reaction: Reaction, network: Network) -> Expr:
    """The propensity. If that depends on time, a stand-in that is zero where it is zero at all times."""
    if network.uses_time(reaction.rate):
        nonzero = (apply("!=", factor, ZERO) for factor in _timeless_factors(reaction.rate, network))
        reaction = replace(reaction, rate=all_of(nonzero))
    return propensity(reaction, network.kinetics)


def _timeless_factors(expression: Expr, network: Network) -> Iterator[Expr]:
    if not network.uses_time(expression):
        yield expression
    elif isinstance(expression, Symbol) and expression != TIME:
        yield from _timeless_factors(network.formulas[expression.name], network)
    elif isinstance(expression, Apply) and expression.op in ("*", "/"):
        for factor in expression.args[: 2 if expression.op == "*" else 1]:
            yield from _timeless_factors(factor, network)


def _refuse_what_is_not_a_jump_process(network: Network) -> None:
    instead = "simulate runs of this model instead"
    for item in network.continuous:
        message = f"the master equation is over countable states, but '{item.name}' is a continuous variable"
        raise model_error(message, item.place, f"write it as a function of t with 'let', or {instead}")
    for event in network.events:
        if not event.timed:
            hint = f"write the switch into the rates with 'x if condition else y', or {instead}"
            raise model_error("the master equation is not solved for 'when' events", event.place, hint)
    for stop in network.stops:
        if network.uses_time(stop.condition):
            message = "the master equation is not solved for stop conditions that depend on time"
            raise model_error(message, stop.place, instead)
