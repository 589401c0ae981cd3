"""The equations of a fixed point, face by face.

A face of the non-negative orthant is a choice of the species that are absent. On it the others are positive,
so factors such as X in X (r - X/K) can be dropped, and no boundary point is lost among rounding errors.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from reactdsl.errors import UsageError, model_error
from reactdsl.expressions.tree import Expr, names_in
from reactdsl.network.conservation import conservation_laws
from reactdsl.symbolic.algebra import multiplied_out
from reactdsl.symbolic.gates import abrupt, at_counts
from reactdsl.symbolic.mean_field import jacobian
from reactdsl.symbolic.system import System, named
from reactdsl.symbolic.translation import UNDEFINED, rational, translate

# Where any species can be absent, the faces double with each.
_MOST_FACES = 1024


class TooManyFacesError(UsageError):
    """There are too many boundaries to visit them all."""


@dataclass(frozen=True)
class Face:
    absent: frozenset[sp.Symbol]
    # The species that are present, then the continuous variables, which may have any sign.
    unknowns: tuple[sp.Symbol, ...]
    positive: frozenset[sp.Symbol]
    # Each is a list of terms that add up to zero.
    balances: tuple[tuple[sp.Expr, ...], ...]


class Problem:
    """The mean field within the conservation class of the initial state."""

    def __init__(self, system: System) -> None:
        self.system = system
        constants = {s.name for s in system.network.species if system.meanings.get(s.name) == 0}
        self._channels = [
            channel
            for channel in system.mean_channels
            if channel.jump and channel.rate != 0 and constants.isdisjoint(dict(channel.reaction.reactants))
        ]
        if any(rate.has(system.time) for rate in [*(c.rate for c in self._channels), *system.flows]):
            hint = "set the parameters so that time drops out, or simulate with the method ode"
            raise model_error("the rates depend on time, so there are no fixed points", hint=hint)
        variables = system.variables
        sums = [
            sp.Add(*(weight * variables[i] for i, weight in law.items()))
            for law in conservation_laws(system.network)
        ]
        flows = zip(variables[len(system.counts) :], system.flows, strict=True)
        sums += [variable for variable, flow in flows if flow == 0]
        self.conserved = {total: self._amount(total, len(sums)) for total in sums}
        self.abrupt = [(c, species) for c, species in abrupt(system) if species in system.varying]

    @cached_property
    def basis(self) -> tuple[list[int], sp.Matrix]:
        """The positions of independent variables, and the matrix that gives all changes from theirs."""
        variables = self.system.variables
        rows = [[total.coeff(variable) for variable in reversed(variables)] for total in self.conserved]
        reduced, pivots = sp.Matrix(len(rows), len(variables), [n for row in rows for n in row]).rref()
        last = len(variables) - 1
        free = [i for i in range(len(variables)) if last - i not in pivots]
        link = sp.eye(len(variables))[:, free]
        for row, pivot in enumerate(pivots):
            for column, i in enumerate(free):
                link[last - pivot, column] = -reduced[row, last - i]
        return free, link

    @cached_property
    def jacobian(self) -> sp.Matrix:
        """Within the conservation class, so without the zero eigenvalue that each law would add."""
        free, link = self.basis
        rows = jacobian(self.system)[free, :]
        return rows * link if self.conserved else rows

    def is_abrupt_at(self, absent: frozenset[sp.Symbol]) -> bool:
        return any(species in absent for _, species in self.abrupt)

    def gaps(self) -> list[str]:
        """Why solving on every face may still miss a resting state."""
        if not self.abrupt:
            return []
        return [
            "The list may be incomplete: a species can also rest at zero when it is used up as fast as it "
            f"is made, by {named(channel.reaction for channel, _ in self.abrupt)}."
        ]

    def faces(self) -> Iterator[Face]:
        """Every face that the mean field does not plainly leave, those with the fewest species first."""
        counts = self.system.counts
        partial: list[frozenset[sp.Symbol]] = [frozenset()]
        for decided, species in enumerate(counts, 1):
            choices = [absent | extra for absent in partial for extra in (frozenset([species]), frozenset())]
            partial = [absent for absent in choices if not self._refilled(absent, set(counts[:decided]))]
            if len(partial) > _MOST_FACES:
                raise TooManyFacesError(
                    f"over {_MOST_FACES:,} sets of species can be absent, too many for closed forms; "
                    "give every parameter a value and ask for numbers"
                )
        ordered = sorted(partial, key=lambda absent: (-len(absent), [c in absent for c in counts]))
        yield from filter(None, map(self.face, ordered))

    def face(self, absent: frozenset[sp.Symbol]) -> Face | None:
        """None if a rate has no value there."""
        system, zeros = self.system, dict.fromkeys(absent, sp.S.Zero)
        names = {species.name for species in absent}
        running = [c for c in self._channels if names.isdisjoint(dict(c.reaction.reactants))]
        rows = system.drift_terms(running)
        rows += [[*sp.Add.make_args(total), -amount] for total, amount in self.conserved.items()]
        sums = [sp.Add(*(at_counts(term, zeros) if zeros else term for term in row)) for row in rows]
        if any(total.has(*UNDEFINED) for total in sums):
            return None
        return Face(
            absent,
            tuple(variable for variable in system.variables if variable not in absent),
            frozenset(system.counts) - absent,
            tuple(tuple(multiplied_out(total, system.varying)) for total in sums if total != 0),
        )

    def _refilled(self, absent: frozenset[sp.Symbol], decided: set[sp.Symbol]) -> bool:
        """Whether species that are present surely make one that is absent."""
        present = decided - absent
        return any(needs <= present and not absent.isdisjoint(makes) for needs, makes in self._sources)

    @cached_property
    def _sources(self) -> set[tuple[frozenset[sp.Symbol], frozenset[sp.Symbol]]]:
        """What each mass-action reaction with a fixed rate needs and makes."""
        system, sources = self.system, set()
        for channel in self._channels:
            reaction = channel.reaction
            if reaction.mass_action and system.network.is_constant(reaction.rate):
                needs = frozenset(sp.Symbol(name) for name, _ in reaction.reactants) & system.varying
                makes = frozenset(system.variables[i] for i, change in channel.jump if change > 0)
                sources.add((needs, makes - needs))
        return sources

    def _amount(self, total: sp.Expr, laws: int) -> sp.Expr:
        """A conserved sum at the start: in the parameters if they alone fix it, or else as a new symbol."""
        system = self.system
        at_start, formulas = system.values.at_start, system.network.formulas
        if system.numbers is True and all(symbol.name in at_start for symbol in total.free_symbols):
            return total.xreplace({s: rational(at_start[s.name]) for s in total.free_symbols})
        amount = total.xreplace({s: _initial(formulas[s.name], system) for s in total.free_symbols})
        is_asked_for = any(_takes_number(symbol.name, system) for symbol in total.free_symbols)
        if (amount.free_symbols or is_asked_for) and system.varying.isdisjoint(amount.free_symbols):
            return amount
        return system.new_symbol(*["C"] * (laws == 1), *(f"C_{number}" for number in range(1, laws + 1)))


def _takes_number(name: str, system: System) -> bool:
    """Whether this initial value, or one that it is given through, is to be put in."""
    formulas, sources = system.network.formulas, {name}
    for other in reversed(list(formulas)) if system.numbers else ():
        if other in sources:
            sources.update(names_in(formulas[other]))
    return any(map(system.has_number, sources))


def _initial(formula: Expr, system: System) -> sp.Expr:
    """An initial value, which may be given through other initial values."""
    network = system.network
    meanings: Mapping[str, sp.Expr] = system.meanings | {
        name: _initial(network.formulas[name], system) if name in network.formulas else sp.S.Zero
        for name in names_in(formula)
        if name in network.varying
    }
    return translate(formula, meanings)
