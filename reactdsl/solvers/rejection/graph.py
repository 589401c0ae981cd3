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
from typing import Any, NamedTuple

from reactdsl.expressions.nodes import Node, as_node, replaced
from reactdsl.ir.lowering import Lowered
from reactdsl.ir.program import Constants, Program
from reactdsl.solvers.rejection.formulas import Formula, Shape, formulas_of, shape_program, with_partial_sums
from reactdsl.solvers.rejection.layout import CLOCKS, NO_UPDATE

# A value that moves with the counts is a hub if so many read it, or if so many steps follow from it.
_FEWEST_READERS, _MOST_STEPS = 16, 1024
# A step of an update is one of these plus a position, or else the rank of a formula.
_HUB, _RATE, _CONDITION = 1 << 32, 2 << 32, 3 << 32
# In operations: the work of a step beside any arithmetic, and of an update beside its steps.
_STEP_COST, _UPDATE_COST = 8, 200
_COPY = Program(2, (), (0, 1))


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
        self.shapes: dict[Program, int] = {}
        self.registers = registers
        # The position among the constants of each register that holds one.
        self.constant_registers: dict[int, int] = {}
        self._constants = constants
        self._programs: dict[tuple[Shape, tuple[bool, ...]], tuple[int, int]] = {}
        self._vertex()

        frame, twins = lowered.frame, [Node() for _ in lowered.frame]
        conditions = replaced(lowered.conditions, dict(zip(frame, twins, strict=True)))
        results = with_partial_sums([*rates, *(Node("!=", (node, as_node(0))) for node in conditions)])
        formulas = _in_levels(formulas_of(results))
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
                self._add_formula(node, formulas[node])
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

    def _add_formula(self, node: Node, formula: Formula) -> None:
        operands, value = [self._registers_of(operand) for operand in formula.operands], self._allocate(1)
        exact = self._write(formula.shape, value, [_Registers(*[item.value] * 3) for item in operands])
        sources = [item.vertex for item in operands if item.vertex]
        if sources:
            low = self._allocate(2)
            self._known[node] = _Registers(value, low, low + 1, self._vertex(sources, *exact))
            self._formulas.append(self._write(formula.shape, low, operands))
        else:
            self._known[node] = _Registers(value, value, value)
            self._formulas.append(exact)
        self._at_start.append(self._formulas[-1][0])

    def _add_hub(self, node: Node, is_count: bool) -> None:
        index, source, low = self._hubs[node], self._known[node], self._allocate(2)
        fields = {"source_low": source.low, "source_high": source.high, "low": low, "is_count": is_count}
        self.rows["hubs"][index] = fields
        vertex = self._vertex([source.vertex] if source.vertex else [], hub=1 + index)
        self._known[node] = _Registers(source.value, low, low + 1, vertex)
        if index >= CLOCKS:
            self._at_start.append(len(self.words))
            self.words += [self.shapes.setdefault(_COPY, len(self.shapes)), low, source.low, source.high]

    def _write(self, shape: Shape, output: int, operands: Sequence[_Registers]) -> tuple[int, int]:
        """Add a formula for a value or for bounds. Returns its position and its number of operations."""
        key, position = (shape, tuple([item.vertex > 0 for item in operands])), len(self.words)
        if key not in self._programs:
            program = shape_program(*key, self._constants)
            self._programs[key] = self.shapes.setdefault(program, len(self.shapes)), len(program.instructions)
        number, operations = self._programs[key]
        self.words += [
            number,
            output,
            *[item.low for item in operands],
            *[item.high for item in operands if item.vertex],
        ]
        return position, operations

    def _add_update(self, steps: Iterable[int], first: Sequence[int] = ()) -> int:
        ordered = sorted(steps)
        ends = [bisect_left(ordered, kind) for kind in (_HUB, _RATE, _CONDITION)]
        start, _ = self.add_list([*first, *[self._formulas[s][0] if s < _HUB else s % _HUB for s in ordered]])
        ends = [start, *(start + len(first) + end for end in (*ends, len(ordered)))]
        self.rows["updates"].append(
            dict(zip(("formulas", "hubs", "rates", "conditions", "end"), ends, strict=True))
        )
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
