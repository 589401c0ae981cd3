"""The dependency graph of the general propensities and the conditions (after Gibson and Bruck, 2000).

Each formula keeps its value in a register, and an *update* lists all that follow from a change. That is too
much for a *hub*: time, or a value that many formulas read, such as a sum over the whole population. A hub has
an interval around its value, and what depends on it keeps bounds instead of a value, by interval arithmetic.
Its own update is needed only when it leaves the interval (Thanh, Priami and Zunino, 2014).

Conditions have formulas and hubs of their own, since theirs must be narrow enough to decide them.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple

from reactdsl.expressions.nodes import Node, as_node, replaced
from reactdsl.ir.lowering import Lowered
from reactdsl.ir.program import Constants, Program
from reactdsl.solvers.rejection.formulas import Formula, Shape, formulas_of, shape_programs, with_partial_sums
from reactdsl.solvers.rejection.layout import BRANCHES, CLOCKS, NO_UPDATE

# A value that moves with the counts is a hub if so many read it, or if so many steps follow from it.
_FEWEST_READERS, _MOST_STEPS = 16, 1024
# A step of an update is one of these plus a position, or else the rank of a formula.
_HUB, _RATE, _CONDITION = 1 << 32, 2 << 32, 3 << 32
# In operations: the work of a step beside any arithmetic, and of an update beside its steps.
_STEP_COST, _UPDATE_COST = 8, 200
_COPY = Program(2, (), (0, 1)), None


class _Registers(NamedTuple):
    value: int
    low: int
    high: int
    vertex: int = 0


class DependencyGraph:
    def __init__(self, lowered: Lowered, rates: Sequence[Node], constants: Constants, registers: int) -> None:
        """The first `registers` are taken, and start with the frame."""
        self.rows: dict[str, list[dict[str, Any]]] = {"updates": [], "vertices": [], "hubs": []}
        self.lists: list[int] = []
        self.words: list[int] = []
        self.shapes: dict[tuple[Program, Program | None], int] = {}
        self.registers = registers
        # The position among the constants of each register that holds one.
        self.constant_registers: dict[int, int] = {}
        self._constants = constants
        self._programs: dict[tuple[Shape, tuple[bool, ...], bool], tuple[int, int]] = {}
        self._vertex()

        frame, twins = lowered.frame, [Node() for _ in lowered.frame]
        conditions = replaced(lowered.conditions, dict(zip(frame, twins, strict=True)))
        # Each result has a formula of its own, and a condition is 0 or 1.
        results = [
            *(Node("+", (node,)) for node in rates),
            *(Node("!=", (node, as_node(0))) for node in conditions),
        ]
        parts = with_partial_sums(results)
        results, formulas = parts[: len(results)], _in_levels(formulas_of(parts))
        self.first_leaf = next(BRANCHES**depth for depth in count() if BRANCHES**depth >= len(rates))
        self.tree = self._allocate(2 * self.first_leaf)
        leaves = dict(zip(results[: len(rates)], count(self.tree + self.first_leaf)))
        last_steps = [*range(_RATE, _RATE + len(rates)), *range(_CONDITION, _CONDITION + len(conditions))]
        counts = {*lowered.counts, *twins[1 : 1 + lowered.species]}
        self._hubs = {frame[0]: 0, twins[0]: 1}
        steps, hub_steps = self._follow(
            [*frame, *twins], formulas, zip(results, last_steps, strict=True), counts
        )
        self._slot_steps = [steps[node] | steps[twin] for node, twin in zip(frame, twins, strict=True)]

        self._known = {
            node: _Registers(slot, slot, slot) for part in (frame, twins) for slot, node in enumerate(part)
        }
        self.rows["hubs"] = [{} for _ in self._hubs]
        # The position in `words` and the cost of each formula as an update works it out; and all that a run
        # starts with.
        self._formulas: list[tuple[int, int]] = []
        self._at_start: list[int] = []
        for node in [*frame, *twins, *formulas]:
            if node in formulas:
                self._add_formula(node, formulas[node], leaves.get(node))
            if node in self._hubs:
                self._add_hub(node, node in counts)
        self.rows["results"] = [self._registers_of(node)._asdict() for node in results]

        self._add_update([])
        self._add_update(last_steps, self._at_start)
        self._updates: dict[tuple[int, ...], int] = {(): NO_UPDATE}
        for node, index in self._hubs.items():
            own = hub_steps[node]
            arithmetic = sum([self._formulas[step][1] for step in own if step < _HUB])
            self.rows["hubs"][index] |= {
                "update": self._add_update(own) if own else NO_UPDATE,
                "cost": _UPDATE_COST + _STEP_COST * len(own) + arithmetic,
            }

    def update_for(self, slots: Iterable[int]) -> int:
        read = tuple([slot for slot in slots if self._slot_steps[slot]])
        if read not in self._updates:
            self._updates[read] = self._add_update(set().union(*[self._slot_steps[slot] for slot in read]))
        return self._updates[read]

    def add_list(self, positions: Iterable[int]) -> tuple[int, int]:
        first = len(self.lists)
        self.lists += positions
        return first, len(self.lists)

    def _follow(
        self,
        inputs: list[Node],
        formulas: dict[Node, Formula],
        results: Iterable[tuple[Node, int]],
        counts: set[Node],
    ) -> tuple[dict[Node, set[int]], dict[Node, set[int]]]:
        """Choose the hubs. Returns the steps for a new value of each node, and a new interval of each hub."""
        moving, ranks = set(counts), {node: rank for rank, node in enumerate(formulas)}
        readers: dict[Node, list[Node | int]] = defaultdict(list)
        for node, (_, operands) in formulas.items():
            for operand in operands:
                readers[operand].append(node)
            if not moving.isdisjoint(operands):
                moving.add(node)
        for node, step in results:
            readers[node].append(step)
        steps: dict[Node, set[int]] = {}
        hub_steps = {}
        for node in reversed([*inputs, *formulas]):
            own = set().union(*[steps[r] if isinstance(r, Node) else [r] for r in readers[node]])
            is_widely_read = len(readers[node]) >= _FEWEST_READERS or len(own) > _MOST_STEPS
            if node in self._hubs or (node in moving and is_widely_read):
                hub_steps[node], own = own, {_HUB + self._hubs.setdefault(node, len(self._hubs))}
            if node in ranks:
                own.add(ranks[node])
            steps[node] = own
        return steps, hub_steps

    def _add_formula(self, node: Node, formula: Formula, leaf: int | None) -> None:
        """A general propensity has a leaf of the tree for its weight."""
        operands, value = [self._registers_of(operand) for operand in formula.operands], self._allocate(1)
        written = self._write(formula.shape, [value], [_Registers(*[item.value] * 3) for item in operands])
        self._known[node] = _Registers(value, value, value)
        sources = [item.vertex for item in operands if item.vertex]
        if sources or leaf:
            ends = [self._allocate(1), self._allocate(1)] if sources else []
            low, high = ends or [leaf or 0] * 2
            self._known[node] = _Registers(value, low, high, self._vertex(sources, *written))
            written = self._write(formula.shape, [*ends, leaf] if leaf else ends, operands, bool(leaf))
        self._formulas.append(written)
        self._at_start.append(written[0])

    def _add_hub(self, node: Node, is_count: bool) -> None:
        index, source, low = self._hubs[node], self._known[node], self._allocate(2)
        fields = {"source_low": source.low, "source_high": source.high, "low": low, "is_count": is_count}
        self.rows["hubs"][index] = fields
        vertex = self._vertex([source.vertex] if source.vertex else [], hub=1 + index)
        self._known[node] = _Registers(source.value, low, low + 1, vertex)
        if index >= CLOCKS:
            self._at_start.append(len(self.words))
            self.words += [
                self.shapes.setdefault(_COPY, len(self.shapes)),
                low,
                low + 1,
                source.low,
                source.high,
            ]

    def _write(
        self, shape: Shape, outputs: list[int], operands: Sequence[_Registers], is_weight: bool = False
    ) -> tuple[int, int]:
        """Add a formula for a value or for bounds. Returns its position and its number of operations."""
        key, position = (shape, tuple([item.vertex > 0 for item in operands]), is_weight), len(self.words)
        if key not in self._programs:
            full, shortcut = programs = shape_programs(*key, self._constants)
            self._programs[key] = (
                self.shapes.setdefault(programs, len(self.shapes)),
                len((shortcut or full).instructions),
            )
        number, operations = self._programs[key]
        self.words += [
            number,
            *outputs,
            *[item.low for item in operands],
            *[item.high for item in operands if item.vertex],
        ]
        return position, operations

    def _add_update(self, steps: Iterable[int], first: Sequence[int] = ()) -> int:
        ordered = sorted(steps)
        hubs, rates, conditions = [bisect_left(ordered, kind) for kind in (_HUB, _RATE, _CONDITION)]
        nodes, sums = [self.first_leaf + step - _RATE for step in ordered[rates:conditions]], []
        while nodes and nodes[0] > 1:
            nodes = list(dict.fromkeys([node // BRANCHES for node in nodes]))
            sums += nodes
        lists = {
            "formulas": [*first, *[self._formulas[rank][0] for rank in ordered[:hubs]]],
            "hubs": [step - _HUB for step in ordered[hubs:rates]],
            "sums": sums,
            "conditions": [step - _CONDITION for step in ordered[conditions:]],
            "end": [],
        }
        self.rows["updates"].append({name: self.add_list(positions)[0] for name, positions in lists.items()})
        return len(self.rows["updates"]) - 1

    def _vertex(
        self, sources: Sequence[int] = (), formula: int = 0, operations: int = 0, hub: int = 0
    ) -> int:
        first, last = self.add_list(sources)
        fields = {"hub": hub, "formula": formula, "first_source": first, "last_source": last}
        self.rows["vertices"].append({**fields, "cost": _STEP_COST + operations})
        return len(self.rows["vertices"]) - 1

    def _registers_of(self, node: Node) -> _Registers:
        if node not in self._known:
            assert node.constant is not None
            register = self._allocate(1)
            self.constant_registers[register] = self._constants.position(node.constant)
            self._known[node] = _Registers(register, register, register)
        return self._known[node]

    def _allocate(self, registers: int) -> int:
        self.registers += registers
        return self.registers - registers


def _in_levels(formulas: dict[Node, Formula]) -> dict[Node, Formula]:
    """Sorted so that equal shapes come together, which lets the processor predict the kernel's branches."""
    levels: dict[Node, int] = {}
    shapes: dict[Shape, int] = {}
    for node, (shape, operands) in formulas.items():
        levels[node] = 1 + max([levels.get(operand, 0) for operand in operands])
        shapes.setdefault(shape, len(shapes))
    return dict(sorted(formulas.items(), key=lambda item: (levels[item[0]], shapes[item[1].shape])))
