"""The right-hand side of the mean-field equations, in numpy, so that nothing waits for a compiler."""

import numpy as np

from reactdsl.expressions.evaluation import Floats
from reactdsl.expressions.tree import TIME, Symbol, multiply
from reactdsl.network.network import Reaction
from reactdsl.network.propensity import mean_field_rate, rate_coefficient
from reactdsl.network.values import Values
from reactdsl.network.vanishing import vanishes_with


class MeanField:
    """Rates are taken at the non-negative part of a state, which a solver's trial steps may leave.

    A reaction whose rate does not vanish with its reactants, such as `X -> 0 @= 1`, fades out as a reactant
    falls below `trace`. A sharp switch would make the solver chatter where supply and demand meet at zero.

    With signed rates neither happens: the equations are followed as they are written.
    """

    def __init__(self, values: Values, trace: float) -> None:
        network = self.network = values.network
        self._values = values
        self._trace = trace
        reactions = network.reactions
        jumps = [
            (species, r, n) for r, reaction in enumerate(reactions) for species, n in network.jump(reaction)
        ]
        self.changed, self.cause, self.change = np.array(jumps, dtype=np.intp).reshape(-1, 3).T

        positions = {name: position for position, name in enumerate(network.state)}
        species_names = {species.name for species in network.species}
        # The least that each part of the state can be.
        self._species_floor = np.array([0.0 if name in species_names else -np.inf for name in network.state])
        self.floor = np.full(len(network.state), -np.inf) if network.signed else self._species_floor
        self._flowing = [positions[item.name] for item in network.flowing]
        self._flows = values.function_of_state(item.rate for item in network.flowing)
        self.coefficients = np.zeros(len(reactions))
        factors: list[list[int]] = [[] for _ in reactions]
        fading: list[list[int]] = [[] for _ in reactions]
        self.formula_rows: list[int] = []
        for row, reaction in enumerate(reactions):
            lacking = any(
                name not in positions and not values.constants[name] for name, _ in reaction.reactants
            )
            if lacking and not network.signed:
                continue
            changing = [(name, count) for name, count in reaction.reactants if name in positions]
            if reaction.mass_action and network.is_constant(reaction.rate):
                self.coefficients[row] = self._constant_part(reaction)
                factors[row] = [positions[name] for name, count in changing for _ in range(count)]
            else:
                self.formula_rows.append(row)
                rate = mean_field_rate(reaction, network.kinetics)
                fading[row] = [positions[name] for name, _ in changing if not vanishes_with(rate, name)]
                factors[row] = [positions[name] for name, _ in changing]
        # Rows are padded with -1, which picks the 1 that is appended to the state.
        self.factors, self._fading = _padded(factors), _padded(fading)
        self._formulas = values.function_of_state(
            mean_field_rate(reactions[row], network.kinetics) for row in self.formula_rows
        )

    def rates(self, time: float, state: Floats) -> Floats:
        present = np.append(np.maximum(state, self.floor), 1.0)
        factors = present[self.factors]
        rates: Floats = self.coefficients * factors.prod(axis=1)
        if self.formula_rows and self.network.signed:
            rates[self.formula_rows] = self._formulas(self.scope(time, state))
        elif self.formula_rows:
            possible = factors[self.formula_rows].all(axis=1)
            rates[self.formula_rows] = np.where(possible, self._formulas(self.scope(time, state)), 0.0)
            rates *= np.append(np.minimum(present[:-1] / self._trace, 1.0), 1.0)[self._fading].prod(axis=1)
        return rates

    def drift(self, time: float, state: Floats) -> Floats:
        flows = self.change * self.rates(time, state)[self.cause]
        drift = np.bincount(self.changed, flows, len(state)).astype(np.float64, copy=False)
        if self._flowing:
            drift[self._flowing] = self._flows(self.scope(time, state))
        return drift

    def without_deficits(self, state: Floats, most: Floats | float = np.inf) -> Floats:
        """The state with 0 for each species that is below it by at most so much."""
        return np.where(state >= -most, np.maximum(state, self._species_floor), state)

    def scope(self, time: float, state: Floats) -> dict[str, float]:
        return dict(zip(self.network.state, np.maximum(state, self.floor), strict=True)) | {TIME.name: time}

    def _constant_part(self, reaction: Reaction) -> float:
        constants = self._values.constants
        fixed = [
            Symbol(name) for name, count in reaction.reactants if name in constants for _ in range(count)
        ]
        return self._values.constant(multiply([rate_coefficient(reaction, self.network.kinetics), *fixed]))


def _padded(rows: list[list[int]]) -> np.ndarray:
    width = max(map(len, rows), default=0)
    return np.array([row + [-1] * (width - len(row)) for row in rows], dtype=np.intp).reshape(
        len(rows), width
    )
