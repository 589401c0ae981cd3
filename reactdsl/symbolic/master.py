"""The chemical master equation."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from reactdsl.symbolic.algebra import expand_definitions, factor_common
from reactdsl.symbolic.guards import guarded_channels
from reactdsl.symbolic.records import Channel, Derivation, Jump, names_of, unused_name
from reactdsl.symbolic.system import System


@dataclass(frozen=True)
class Transition:
    """All the reactions that change the counts by `jump`, with the sum of their propensities."""

    jump: tuple[int, ...]
    rate: sp.Expr


@dataclass(frozen=True, kw_only=True)
class MasterEquation(Derivation):
    """∂P(x)/∂t = Σ [rate(x − jump) P(x − jump) − rate(x) P(x)], summed over the transitions."""

    transitions: tuple[Transition, ...]
    # The rate of change of each continuous variable.
    flows: dict[sp.Symbol, sp.Expr]

    @cached_property
    def equation(self) -> sp.Eq:
        """The equation written out, for an undefined function P of the variables and time."""
        time, size = self._context.time, self._context.size or sp.S.One
        probability = sp.Function(unused_name(names_of(self._context.network), ["P", "p", "Pr"]))
        here = probability(*self.variables, time)
        lets = self._context.following(self.variables)
        # A kept name is a plain symbol, which sympy would neither shift nor differentiate.
        terms = [
            -sp.Derivative(expand_definitions(f, lets) * here, v) for v, f in self.flows.items() if f != 0
        ]
        for transition in self.transitions:
            before = {v: v - n / size for v, n in zip(self.variables, transition.jump, strict=True) if n}
            terms += [
                (expand_definitions(transition.rate, lets) * here).xreplace(before),
                -transition.rate * here,
            ]
        return sp.Eq(sp.Derivative(here, time), sp.Add(*terms), evaluate=False)


def master_equation(system: System) -> MasterEquation:
    """The transition rates, with the reactions of equal jumps merged."""
    channels = guarded_channels(system)
    transitions = []
    for jump, rates in rates_by_jump(channels).items():
        changes = dict(jump)
        rate = _total_rate(rates, system)
        transitions.append(Transition(tuple(changes.get(i, 0) for i in range(len(system.variables))), rate))
    return MasterEquation(
        variables=system.variables,
        transitions=tuple(transitions),
        flows=dict(system.flows),
        notes=tuple(system.notes()),
        _context=system.context(channels),
    )


def _total_rate(rates: list[sp.Expr], system: System) -> sp.Expr:
    """The sum of the rates, with terms that have the same condition gathered under it."""
    under = defaultdict(list)
    for rate in rates:
        is_guarded = isinstance(rate, sp.Piecewise) and len(rate.args) == 2 and rate.args[1] == (0, True)
        value, condition = rate.args[0] if is_guarded else (rate, sp.true)
        under[condition].append(value)
    terms = under.pop(sp.true, [])
    sums = [(factor_common(values, system.varying), condition) for condition, values in under.items()]
    if len(sums) == 1 and not terms:
        return sp.Piecewise((system.size * sums[0][0], sums[0][1]), (0, True))
    return system.size * factor_common(
        [*terms, *(sp.Piecewise(case, (0, True)) for case in sums)], system.varying
    )


def rates_by_jump(channels: Iterable[Channel]) -> dict[Jump, list[sp.Expr]]:
    """The rates of the reactions that make each jump."""
    rates = defaultdict(list)
    for channel in channels:
        if channel.jump:
            rates[channel.jump].append(channel.rate)
    return rates
