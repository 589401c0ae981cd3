"""Small random networks, as text and as the plain tables that an independent calculation needs."""

from dataclasses import dataclass

from hypothesis import strategies as st

from tests.support.master_equation import flat_rate, mass_action

NAMES = ("S", "E", "I")


@dataclass(frozen=True)
class RandomNetwork:
    # Reactant coefficients, product coefficients, the rate constant, and whether that is the whole rate.
    reactions: tuple[tuple[tuple[int, ...], tuple[int, ...], int, bool], ...]
    kinetics: str

    @property
    def names(self):
        return NAMES[: len(self.reactions[0][0])]

    @property
    def text(self):
        lines = [f"kinetics {self.kinetics}", "species " + ", ".join(f"{name} = 2" for name in self.names)]
        for number, (reactants, products, rate, whole) in enumerate(self.reactions):
            arrow = f"{self._side(reactants)} -> {self._side(products)}"
            lines += [f"param k{number} = {rate}", f"{arrow} @{'=' * whole} k{number}"]
        return "\n".join(lines)

    def jumps(self, state):
        """Each reaction's change and its propensity at a state."""
        for reactants, products, rate, whole in self.reactions:
            change = tuple(after - before for before, after in zip(reactants, products, strict=True))
            law = flat_rate(rate, reactants) if whole else mass_action(rate, reactants, self.kinetics)
            possible = all(count + step >= 0 for count, step in zip(state, change, strict=True))
            yield change, law(state) * possible

    def _side(self, counts):
        return " + ".join(f"{n} {name}" for n, name in zip(counts, self.names, strict=True) if n) or "0"


@st.composite
def networks(draw, most_species=3, highest_order=3, whole_rates=True):
    species = draw(st.integers(1, most_species))
    side = st.lists(st.integers(0, species - 1), max_size=highest_order).map(
        lambda members: tuple(members.count(i) for i in range(species))
    )
    whole = st.sampled_from([False, False, whole_rates])
    reaction = st.tuples(side, side, st.integers(1, 9), whole).filter(lambda r: r[0] != r[1])
    reactions = draw(st.lists(reaction, min_size=2, max_size=5))
    return RandomNetwork(tuple(reactions), draw(st.sampled_from(["falling", "combinatorial", "power"])))
