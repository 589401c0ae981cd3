"""The base of every derivation's record, and helpers for naming new symbols."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from reactdsl.network.network import Network, Reaction

# The changes that are not zero, as (position among the variables, change).
Jump = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Channel:
    """A reaction and its rate. In densities, the rate is per unit of size."""

    reaction: Reaction
    jump: Jump
    rate: sp.Expr


@dataclass(frozen=True)
class Context:
    """What printers need to know about the model behind a record."""

    network: Network
    # The numbers at time zero, by name, as far as they are known.
    start: Mapping[str, float]
    time: sp.Symbol
    # The names that were kept, each after those that it uses.
    definitions: Mapping[sp.Symbol, sp.Expr]
    # None if the variables are counts.
    size: sp.Expr | None
    channels: tuple[Channel, ...]
    # The species that conservation laws have removed, in terms of the others.
    eliminated: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)

    def following(self, symbols: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
        """The definitions that depend on these symbols, directly or not."""
        moving = set(symbols)
        found = {}
        for symbol, value in self.definitions.items():
            if not moving.isdisjoint(value.free_symbols):
                moving.add(symbol)
                found[symbol] = value
        return found

    def definitions_for(self, symbols: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
        """The definitions that these symbols need, directly or not."""
        needed = set(symbols) if self.definitions else set()
        for symbol, value in reversed(list(self.definitions.items())):
            if symbol in needed:
                needed |= value.free_symbols
        return {symbol: value for symbol, value in self.definitions.items() if symbol in needed}


@dataclass(frozen=True, kw_only=True)
class Derivation:
    """The fields that every derivation has."""

    variables: tuple[sp.Symbol, ...]
    # What was left out, or holds only in part of the state space.
    notes: tuple[str, ...]
    _context: Context = field(repr=False, compare=False)

    @property
    def definitions(self) -> dict[sp.Symbol, sp.Expr]:
        """The names that were kept, each after those that it uses."""
        return dict(self._context.definitions)

    @property
    def eliminated(self) -> dict[sp.Symbol, sp.Expr]:
        """The species that were removed by conservation laws, in terms of the others."""
        return dict(self._context.eliminated)


def names_of(network: Network) -> set[str]:
    """Every name in a model. A family's own name counts, since N[1] is typeset as N with an index."""
    names = network.names
    return {*names, *(name.partition("[")[0] for name in names)}


def unused_name(taken: set[str], candidates: Iterable[str]) -> str:
    """The first candidate that is free, or else the first with a number. It is then taken."""
    candidates = list(candidates)
    name = next((name for name in candidates if name not in taken), candidates[0])
    numbers = itertools.count(2)
    while name in taken:
        name = f"{candidates[0]}_{next(numbers)}"
    taken.add(name)
    return name


def plain_name(name: str) -> str:
    """A[1,2] as A_1_2, to be part of another name."""
    return name.replace("[", "_").replace(",", "_").replace("]", "").replace("-", "m")


def family_indices(names: Sequence[str]) -> list[str] | None:
    """Their indices, if the names are all members of one family with one index."""
    parts = [name.removesuffix("]").partition("[") for name in names]
    is_family = len({stem for stem, _, _ in parts}) == 1 and all(index.isdigit() for _, _, index in parts)
    return [index for _, _, index in parts] if is_family else None
