"""The master equation."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from reactdsl.symbolic.algebra import grouped
from reactdsl.symbolic.gates import gated_channels
from reactdsl.symbolic.records import Channel, Derivation, Jump, names_of, unused_name
from reactdsl.symbolic.system import System


@dataclass(frozen=True)
class Transition:
    """All the reactions that change the counts by `jump`, with the sum of their propensities."""

    jump: tuple[int, ...]
    rate: sp.Expr


@dataclass(frozen=True, kw_only=True)
class MasterEquation(Derivation):
    transitions: tuple[Transition, ...]
    # The rate of change of each continuous variable.
    flows: dict[sp.Symbol, sp.Expr]

    @cached_property
    def equation(self) -> sp.Eq:
        """The equation written out, for an undefined function P of the variables and time."""
        time, size = self._origin.time, self._origin.size or sp.S.One
        probability = sp.Function(unused_name(names_of(self._origin.network), ["P", "p", "Pr"]))
        here = probability(*self.variables, time)
        terms = [-sp.Derivative(flow * here, variable) for variable, flow in self.flows.items() if flow != 0]
        for transition in self.transitions:
            before = {v: v - n / size for v, n in zip(self.variables, transition.jump, strict=True) if n}
            terms += [(transition.rate * here).xreplace(before), -transition.rate * here]
        return sp.Eq(sp.Derivative(here, time), sp.Add(*terms), evaluate=False)


def master_equation(system: System) -> MasterEquation:
    channels = gated_channels(system)
    transitions = []
    for jump, rates in rates_by_jump(channels).items():
        changes = dict(jump)
        rate = system.size * grouped(rates, system.varying)
        transitions.append(Transition(tuple(changes.get(i, 0) for i in range(len(system.variables))), rate))
    return MasterEquation(
        variables=system.variables,
        transitions=tuple(transitions),
        flows=dict(zip(system.variables[len(system.counts) :], system.flows, strict=True)),
        notes=tuple(system.notes()),
        _origin=system.origin(channels),
    )


def rates_by_jump(channels: Iterable[Channel]) -> dict[Jump, list[sp.Expr]]:
    rates = defaultdict(list)
    for channel in channels:
        if channel.jump:
            rates[channel.jump].append(channel.rate)
    return rates
