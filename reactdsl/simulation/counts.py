"""What stochastic methods ask of counts: that they start whole, and stay within a limit."""

import math
from dataclasses import replace
from fractions import Fraction

from reactdsl.errors import Diagnostic, ModelError, UsageError
from reactdsl.network.evaluation import to_float
from reactdsl.network.expression import number
from reactdsl.network.network import Network
from reactdsl.network.notation import value_text
from reactdsl.network.values import Values, evaluate_values

# Floats count exactly up to 2^53, about 9e15. The margin is for the event that passes the limit.
LARGEST_COUNT = 1e15
_SMALLEST_DEFAULT_LIMIT = 1e7
_HEADROOM = 100


def with_whole_counts(values: Values, round_counts: bool) -> Values:
    values.require_counts()
    network = values.network
    counts = {species.name: Fraction(values.at_start[species.name]) for species in network.species}
    fractional = [species for species in network.species if counts[species.name].denominator != 1]
    if not fractional:
        return values
    if not round_counts:
        hint = (
            "a stochastic method counts individuals: give a whole number, or use --round or round_counts=True"
        )
        raise ModelError(
            *(
                Diagnostic(
                    f"'{s.name}' starts at {value_text(float(counts[s.name]))}, not a whole number",
                    s.place,
                    hint,
                )
                for s in fractional
            )
        )
    rounded = [
        replace(s, initial=number(math.floor(counts[s.name] + Fraction(1, 2)))) for s in network.species
    ]
    return evaluate_values(replace(network, species=tuple(rounded)))


def count_limit(values: Values, max_count: float | None) -> float:
    """The count past which a run has exploded: by default, far above anything that the model mentions."""
    network = values.network
    counts = [to_float(values.at_start[name]) for name in network.variables]
    if max([max_count or 0.0, *counts]) > LARGEST_COUNT:
        raise UsageError(
            f"a stochastic method can count up to {LARGEST_COUNT:.0e}; use the method ode for more"
        )
    if max_count is not None:
        return max_count
    size = values.start_value(network.size.expression) if network.size else None
    return default_count_limit(sum(counts), size or 0.0, largest_burst(network))


def largest_burst(network: Network) -> int:
    return max((count for reaction in network.reactions for _, count in reaction.products), default=1)


def default_count_limit(total_count: float, size: float, burst: int) -> float:
    # Products that come many at a time reach a large count in few events.
    least = _SMALLEST_DEFAULT_LIMIT * max(1, burst // 10)
    return min(LARGEST_COUNT, max(least, _HEADROOM * total_count, _HEADROOM * size))
