"""A plain master-equation solver that shares no code with the package, as a judge for it."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply


def mass_action(rate, reactants, kinetics):
    """A propensity as a function of the state; `reactants` has one coefficient for each species."""
    ways = {"falling": math.perm, "combinatorial": math.comb, "power": pow}[kinetics]
    return lambda state: rate * math.prod(map(ways, state, reactants))


def flat_rate(rate, reactants):
    """A constant propensity, while the reactants are there."""
    return lambda state: rate * all(count >= needed for count, needed in zip(state, reactants, strict=True))


def distribution(start, reactions, time, most=60):
    """The states reachable with no count above `most`, and their probabilities at a time.

    Each reaction is (reactant coefficients, product coefficients, propensity).
    """
    states, index, entries = [tuple(start)], {tuple(start): 0}, []
    for source, state in enumerate(states):
        for reactants, products, propensity in reactions:
            after = tuple(count - r + p for count, r, p in zip(state, reactants, products, strict=True))
            rate = propensity(state) if min(after) >= 0 else 0
            entries.append((source, source, -rate))
            if rate and max(after) <= most:
                if after not in index:
                    index[after] = len(states)
                    states.append(after)
                entries.append((index[after], source, rate))
    rows, columns, rates = zip(*entries, (0, 0, 0.0), strict=True)
    generator = sparse.csc_array((rates, (rows, columns)), shape=(len(states),) * 2)
    probabilities = expm_multiply(generator * time, np.eye(1, len(states))[0])
    assert probabilities.sum() > 1 - 1e-7, "the truncation is too small"
    return index, np.maximum(probabilities, 0)
