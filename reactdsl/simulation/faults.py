"""Errors for runs that cannot go on, in the same words under every method."""

import math
from collections.abc import Mapping

from reactdsl.errors import Diagnostic, SimulationError, listing
from reactdsl.network.evaluation import evaluate, to_float
from reactdsl.network.network import Reaction
from reactdsl.network.notation import reaction_text, value_text
from reactdsl.network.values import Values


def check_constant_rates(values: Values) -> None:
    network = values.network
    for reaction in network.reactions:
        if network.is_constant(reaction.rate):
            rate = to_float(evaluate(reaction.rate, values.constants))
            if not 0 <= rate < math.inf:
                state = {name: to_float(values.at_start[name]) for name in network.variables}
                raise bad_rate(reaction, "rate", rate, 0.0, state)


def bad_rate(
    reaction: Reaction,
    noun: str,
    value: float,
    time: float,
    state: Mapping[str, float],
    run: int | None = None,
) -> SimulationError:
    """A reaction whose `noun` (its rate, or its propensity) is negative, infinite or not a number."""
    if value < 0:
        problem = f"negative ({value:.6g})"
        hint = "write a net rate as two reactions, or cut it off with max(0, ...)"
    elif value > 0:
        problem = "infinite"
        hint = "look for an overflow or a division by zero"
    else:
        problem = "not a number"
        hint = (
            "look for 0/0, or a root or logarithm of a negative number; 'x if condition else 0' avoids them"
        )
    reactants = [name for name, _ in reaction.reactants if name in state]
    moment = describe_moment(time, {name: state[name] for name in [*reactants, *state]})
    where = moment if run is None else f"in run {run} {moment}"
    message = f"the {noun} of '{reaction_text(reaction)}' is {problem} {where}"
    return SimulationError(Diagnostic(message, reaction.place, hint))


def describe_moment(time: float, state: Mapping[str, float]) -> str:
    counts = [f"{name} = {value_text(float(f'{count:.15g}'))}" for name, count in state.items()]
    return f"at time {time:.6g}" + (f", with {listing(counts)}" if counts else "")
