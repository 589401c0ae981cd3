"""Rates that vary, as instructions for the rejection kernel's interpreter: a large network needs no compiler.

The registers are the frame, a 1, the frame's lower ends, its upper ends, and then constants and results.
"""

from collections import ChainMap
from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass
from functools import reduce

from reactdsl.expressions.tree import TIME, Apply, Expr, Symbol, names_in
from reactdsl.network.intervals import Intervals, Span, upper_end
from reactdsl.network.network import Network
from reactdsl.solvers.rejection.layout import OPERATIONS

_SWAPPED = {">": "<", ">=": "<="}


@dataclass(frozen=True)
class Routine:
    """How to get a rate. Its blocks include those of the named expressions that it uses, in order."""

    value: int
    low: int
    high: int
    exact_blocks: tuple[int, ...]
    bound_blocks: tuple[int, ...]
    # The slots of the species and the time that it depends on.
    slots: frozenset[int]


class Assembler:
    def __init__(self, network: Network, rates: Sequence[Expr]) -> None:
        self.instructions: list[tuple[int, ...]] = []
        self.blocks: list[tuple[int, int]] = []
        self.block_slots: dict[int, frozenset[int]] = {}
        self.constants: dict[Expr, int] = {}
        names = [TIME.name, *network.state]
        self.registers = 3 * len(names) + 1
        self._moving = {
            name: frozenset([slot]) for slot, name in enumerate(names[: 1 + len(network.variables)])
        }
        definitions = {n: f for n, f in network.definitions_for(rates).items() if n in network.varying}
        varying = [*map(Symbol, definitions), *(rate for rate in rates if not network.is_constant(rate))]
        intervals = Intervals(network, network.variables)
        spans = dict(zip(varying, intervals.bounds(varying), strict=True))
        self._network = intervals.network() if varying else network
        self._parts = {
            item.name: item.expression for item in self._network.definitions[len(network.definitions) :]
        }

        # What each name means in exact code, and in the code for bounds.
        self._exact: dict[Expr, int] = {Symbol(name): slot for slot, name in enumerate(names)}
        self._bound = dict(self._exact)
        for name, (slot,) in self._moving.items():
            self._bound[Symbol(name)] = len(names) + 1 + slot
            self._bound[Symbol(upper_end(name))] = 2 * len(names) + 1 + slot
        self._named: dict[str, Routine] = {}
        for name, formula in definitions.items():
            span = spans[Symbol(name)]
            # What only events change is its own bound.
            span = Span(formula, formula) if span.low == Symbol(name) else span
            routine = self._named[name] = self._routine(formula, *span)
            self._exact[Symbol(name)], self._bound[Symbol(name)] = routine.value, routine.low
            self._bound |= {span[0]: routine.low, span[1]: routine.high}
        self.routines = {rate: self._routine(rate, *spans.get(rate, (rate, rate))) for rate in rates}

    def _routine(self, formula: Expr, low: Expr, high: Expr) -> Routine:
        used = [self._named[name] for name in names_in(formula) if name in self._named]
        own_slots = [self._moving[name] for name in names_in(formula) if name in self._moving]
        slots = frozenset().union(*own_slots, *(routine.slots for routine in used))
        (value,), exact = self._block([formula], self._exact)
        ends, bound = self._block([low, high], self._bound)
        self.block_slots |= dict.fromkeys(bound, slots)
        exact_blocks = sorted({*exact, *(block for routine in used for block in routine.exact_blocks)})
        bound_blocks = sorted({*bound, *(block for routine in used for block in routine.bound_blocks)})
        return Routine(value, ends[0], ends[1], tuple(exact_blocks), tuple(bound_blocks), slots)

    def _block(self, results: list[Expr], known: dict[Expr, int]) -> tuple[list[int], list[int]]:
        """The registers of some results, and the block that computes them, if one is needed."""
        first, done = len(self.instructions), ChainMap({}, known)
        registers = [self._emit(result, done) for result in results]
        if len(self.instructions) == first:
            return registers, []
        self.blocks.append((first, len(self.instructions)))
        return registers, [len(self.blocks) - 1]

    def _emit(self, expression: Expr, done: MutableMapping[Expr, int]) -> int:
        if expression in done:
            return done[expression]
        if isinstance(expression, Symbol) and expression.name in self._parts:
            register = self._emit(self._parts[expression.name], done)
        elif expression in self.constants or self._network.is_constant(expression):
            register = self.constants.get(expression) or self.constants.setdefault(
                expression, self._new_register()
            )
        else:
            assert isinstance(expression, Apply)
            op, args = expression.op, [self._emit(arg, done) for arg in expression.args]
            op, args = (_SWAPPED[op], args[::-1]) if op in _SWAPPED else (op, args)
            if op in ("+", "min", "max", "and", "or"):
                register = reduce(lambda left, right: self._instruction(op, [left, right]), args)
            else:
                register = self._instruction(op, args)
        done[expression] = register
        return register

    def _instruction(self, op: str, args: list[int]) -> int:
        self.instructions.append((OPERATIONS.index(op), self._new_register(), *[*args, 0, 0][:3]))
        return self.registers - 1

    def _new_register(self) -> int:
        self.registers += 1
        return self.registers - 1
