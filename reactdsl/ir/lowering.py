"""A network as the one numeric form that every solver takes.

Names are gone from it. Time and the state are inputs, definitions are shared nodes, and whatever keeps its
value throughout a run is a constant. It holds no values, so one form serves every point of a sweep.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

from reactdsl.expressions.nodes import Node, call, constant, dependents
from reactdsl.expressions.tree import TIME, Apply, Expr, Symbol
from reactdsl.network.network import Network
from reactdsl.network.propensity import fluid_propensity, propensity, rate_coefficient, reactants_needed

# The net change of a reaction: (slot, change) in order, without zeros.
Jump: TypeAlias = tuple[tuple[int, int], ...]


class Reactant(NamedTuple):
    # An input, or a constant for a species that nothing changes.
    count: Node  # type: ignore[assignment]
    # How often it is a factor of the propensity: its coefficient under mass action, and otherwise 0.
    order: int
    # The count below which the reaction cannot fire.
    needed: int


class LoweredReaction(NamedTuple):
    jump: Jump
    # The rate as written, over any symmetry factor.
    coefficient: Node
    reactants: tuple[Reactant, ...]


class LoweredEvent(NamedTuple):
    # A constant time if `timed`, and otherwise a condition.
    trigger: Node
    timed: bool
    # (slot, value). All values are worked out before any is assigned.
    assignments: tuple[tuple[int, Node], ...]


class Lowered:
    """A *frame* is the time followed by the state, and a *slot* is a position in it.

    The state starts with the `species` counts that reactions change. Then come the continuous variables, and
    whatever else events set. Reactions, events and stops are in the order of the network's own.
    """

    def __init__(self, network: Network) -> None:
        # For the names and places in messages.
        self.network = network
        self.slots = {name: slot for slot, name in enumerate([TIME.name, *network.state])}
        self.frame = tuple(Node() for _ in self.slots)
        self.time, self.species = self.frame[0], len(network.variables)
        self.counts = self.frame[1 : 1 + self.species]
        self._nodes: dict[Expr, Node] = {Symbol(name): self.frame[slot] for name, slot in self.slots.items()}
        for name, formula in network.formulas.items():
            if name in network.varying and name not in self.slots:
                self._nodes[Symbol(name)] = self.node(formula)

    def node(self, expression: Expr) -> Node:
        """Any expression in the model's names. Equal expressions give the same node."""
        node = self._nodes.get(expression)
        if node is None:
            args = map(self.node, expression.args) if isinstance(expression, Apply) else None
            node = constant(expression) if args is None else call(expression.op, *args)  # type: ignore[union-attr]
            node = self._nodes.setdefault(expression, node)
        return node

    @cached_property
    def reactions(self) -> tuple[LoweredReaction, ...]:
        network = self.network
        return tuple(
            LoweredReaction(
                tuple([(1 + position, change) for position, change in network.jump(reaction)]),
                self.node(rate_coefficient(reaction, network.kinetics)),
                tuple(
                    Reactant(self.node(Symbol(name)), count * reaction.mass_action, needed)
                    for (name, count), (_, needed) in zip(
                        reaction.reactants, reactants_needed(reaction, network.kinetics), strict=True
                    )
                ),
            )
            for reaction in network.reactions
        )

    @cached_property
    def propensities(self) -> tuple[Node, ...]:
        return tuple(self.node(propensity(r, self.network.kinetics)) for r in self.network.reactions)

    @cached_property
    def fluid_propensities(self) -> tuple[Node, ...]:
        """The propensities, continued between whole counts."""
        return tuple(self.node(fluid_propensity(r, self.network.kinetics)) for r in self.network.reactions)

    @cached_property
    def rate_equations(self) -> dict[int, Node]:
        """The rate of change of each continuous variable that has one, by slot."""
        return {self.slots[item.name]: self.node(item.rate) for item in self.network.flowing}

    @cached_property
    def count_slots(self) -> frozenset[int]:
        """The slots of all species, with the constant ones that events set."""
        return frozenset(self.slots[item.name] for item in self.network.species if item.name in self.slots)

    @cached_property
    def stops(self) -> tuple[Node, ...]:
        return tuple(self.node(stop.condition) for stop in self.network.stops)

    @cached_property
    def events(self) -> tuple[LoweredEvent, ...]:
        return tuple(
            LoweredEvent(
                self.node(event.trigger),
                event.timed,
                tuple((self.slots[name], self.node(value)) for name, value in event.assignments),
            )
            for event in self.network.events
        )

    @cached_property
    def conditions(self) -> tuple[Node, ...]:
        """All that a run has to watch: the stops, then the triggers of the events that are not timed."""
        return (*self.stops, *(event.trigger for event in self.events if not event.timed))

    @cached_property
    def continuous(self) -> tuple[Node, ...]:
        """The inputs that change between jumps: time, and the variables with a rate equation."""
        return (self.time, *(self.frame[slot] for slot in self.rate_equations))

    def changes_between_jumps(self, nodes: Sequence[Node]) -> bool:
        return not dependents(nodes, self.continuous).isdisjoint(nodes)

    def named(self, names: Iterable[str]) -> list[Node]:
        return [self.node(Symbol(name)) for name in names]


def lower(network: Network) -> Lowered:
    """Networks that differ only in their values share one form."""
    return _lower(network.structure)


_lower = lru_cache(maxsize=16)(Lowered)
