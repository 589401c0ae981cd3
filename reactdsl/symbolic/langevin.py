"""The chemical Langevin equation (Gillespie 2000): the Itô form of the Fokker–Planck equation."""

import math
from collections import defaultdict
from dataclasses import dataclass

import sympy as sp

from reactdsl.symbolic.algebra import factor_common
from reactdsl.symbolic.fokker_planck import fokker_planck
from reactdsl.symbolic.master import rates_by_jump
from reactdsl.symbolic.records import Derivation, Jump
from reactdsl.symbolic.system import System


@dataclass(frozen=True, kw_only=True)
class Langevin(Derivation):
    """dx = drift dt + noise dW, with independent Wiener processes W; noise·noiseᵀ = diffusion."""

    drift: sp.ImmutableMatrix
    diffusion: sp.ImmutableMatrix
    noise: sp.ImmutableMatrix


def langevin(system: System) -> Langevin:
    """Reactions whose jumps are parallel get one Wiener process, with the sum of their variances."""
    variances: dict[Jump, list[sp.Expr]] = defaultdict(list)
    for jump, rates in rates_by_jump(system.channels).items():
        length = math.gcd(*(change for _, change in jump)) * (1 if jump[-1][1] > 0 else -1)
        direction = tuple((position, change // length) for position, change in jump)
        variances[direction] += [length**2 * rate for rate in rates]
    noise = sp.zeros(len(system.variables), len(variances))
    for column, direction in enumerate(sorted(variances, key=lambda jump: (len(jump), jump))):
        lead = system.variables[direction[0][0]]
        amplitude = sp.sqrt(
            system.arranged(factor_common(variances[direction], system.varying, lead)) / system.size
        )
        for position, change in direction:
            noise[position, column] = change * amplitude
    return Langevin(**vars(fokker_planck(system)), noise=sp.ImmutableMatrix(noise))
