"""A description with its families, functions and definitions written out, and the rules of events."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformance.generated.description import Description, Reaction, member_name, members
from conformance.generated.formulas import (
    CLOCK,
    EXACT,
    Evaluator,
    Formula,
    choose,
    evaluator,
    formula,
    name,
)

State = dict[str, float]
_LONGEST_CASCADE = 50


class NoReference(Exception):
    """The oracle cannot answer this question reliably."""


@dataclass(frozen=True)
class Channel:
    """One reaction. `polynomial` is its propensity without the condition that the reactants are there."""

    reactants: dict[str, int]
    products: dict[str, int]
    jump: dict[str, int]
    needed: dict[str, int]
    whole: bool
    polynomial: Formula
    mean_field_rate: Formula

    @property
    def propensity(self) -> Formula:
        value = self.polynomial
        for species, count in self.needed.items():
            value = choose(name(species) >= count, value, 0)
        return value


class System:
    """With `solved`, a continuous variable that is a known function of time is replaced by it."""

    def __init__(self, model: Description, solved: bool = False) -> None:
        self.model, self.until = model, float(model.until)
        self._definitions = members(model.parameters) | model.lets | model.observables
        targets = [target for event in model.events for target, _ in event.assignments]
        self.assigned = {self._written_out(target).label for target in targets}
        settable = {key: self._definitions.pop(key) for key in model.parameters if key in self.assigned}
        variables = {}
        for key, variable in model.variables.items():
            if solved and variable.solution is not None:
                self._definitions[key] = variable.solution
            else:
                variables[key] = variable

        self.species = list(members(model.species))
        self.counts = [*self.species, *model.constants]
        initial = members(model.species) | model.constants | settable
        initial |= {key: variable.initial for key, variable in variables.items()}
        self.start: State = {key: self._initial(value, initial) for key, value in initial.items()}
        self.parameters = {key: self._initial(name(key), initial) for key in members(model.parameters)}
        self.flows = {key: self.inline(v.rate) for key, v in variables.items() if v.rate is not None}
        self.channels = [self._channel(each) for reaction in model.reactions for each in _unrolled(reaction)]
        self.outputs = {
            key: self.inline(name(key)) for key in (*self.counts, *model.variables, *model.observables)
        }
        self.stops = {label: self.inline(condition) for label, condition in model.stops.items()}
        self.triggers = [self.inline(event.trigger) for event in model.events if not event.timed]

        self._stops = {label: evaluator(condition) for label, condition in self.stops.items()}
        self._triggers = list(map(evaluator, self.triggers))
        self._triggered: list[dict[str, Evaluator]] = []
        self._timed: dict[float, list[dict[str, Evaluator]]] = {}
        for event in model.events:
            changes = {
                self.inline(key).label: evaluator(self.inline(value)) for key, value in event.assignments
            }
            if event.timed:
                self._timed.setdefault(self._initial(event.trigger, initial), []).append(changes)
            else:
                self._triggered.append(changes)

    def _written_out(self, value: Formula) -> Formula:
        """Without sums, members of families and calls."""
        if value.op == "sum":
            body, last = value.args
            terms = (body.substituted({value.label: formula(i)}) for i in range(1, int(last.label) + 1))
            return self._written_out(sum(terms, formula(0)))
        args = tuple(map(self._written_out, value.args))
        if value.op == "member":
            return name(member_name(value.label, tuple(int(evaluator(arg)({})) for arg in args)))
        if value.op == "call":
            names, body = self.model.functions[value.label]
            return self._written_out(body.substituted(dict(zip(names, args, strict=True))))
        return Formula(value.op, args, value.label)

    def inline(self, value: Formula) -> Formula:
        """The formula in the state and time alone."""

        def rule(node: Formula) -> Formula:
            if node.op == "name" and node.label in self._definitions:
                return self.inline(self._definitions[node.label])
            if node.op in ("+", "-", "*", "/") and all(arg.op == "number" for arg in node.args):
                return formula(evaluator(node, EXACT)({}))
            return node

        return self._written_out(value).rewritten(rule)

    def _initial(self, value: Formula, initial: dict[str, Formula]) -> float:
        value = self.inline(value)
        return float(evaluator(value)({key: self._initial(initial[key], initial) for key in value.names}))

    def _channel(self, reaction: Reaction) -> Channel:
        left, right = (
            Counter(self.inline(item).label for item in side)
            for side in (reaction.reactants, reaction.products)
        )
        jump = {key: right[key] - left[key] for key in self.species if right[key] != left[key]}
        polynomial = mean_field = self.inline(reaction.rate)
        needed, kinetics = dict(left), self.model.kinetics
        for key, count in () if reaction.whole else left.items():
            if kinetics == "combinatorial":
                polynomial, mean_field = (rate / math.factorial(count) for rate in (polynomial, mean_field))
            if kinetics == "power":
                needed[key] = max(1, count - right[key])
            for taken in range(count):
                polynomial *= name(key) - taken if taken and kinetics != "power" else name(key)
                mean_field *= name(key)
        return Channel(dict(left), dict(right), jump, needed, reaction.whole, polynomial, mean_field)

    @property
    def stoichiometry(self) -> np.ndarray:
        return np.array(
            [[channel.jump.get(key, 0) for channel in self.channels] for key in self.species], float
        )

    @property
    def conditions(self) -> list[Formula]:
        return [*self.stops.values(), *self.triggers]

    @property
    def has_time_in_rates(self) -> bool:
        return any(channel.polynomial.uses("time") for channel in self.channels)

    @property
    def is_autonomous(self) -> bool:
        has_time = self.has_time_in_rates or any(condition.uses("time") for condition in self.conditions)
        return not (has_time or self.model.events or self.model.variables)

    def intervals(self, times: Sequence[float]) -> list[tuple[float, float]]:
        """The run, cut at these times and wherever something changes abruptly."""
        cuts = sorted(t for t in {0.0, *times, *self._timed, *self.model.breakpoints} if 0 <= t <= times[-1])
        return list(itertools.pairwise(cuts))

    def truths(self, state: State) -> list[bool]:
        return [bool(trigger(state)) for trigger in self._triggers]

    def stop_label(self, state: State) -> str | None:
        for label, condition in self._stops.items():
            if condition(state):
                return label
        return None

    def fire_events(self, state: State, before: list[bool], due: float | None = None) -> str | None:
        """Changes the state by the events of one moment, and returns the label of a stop that holds.

        `before` has the truth of each trigger just before, and `due` is the time whose timed events fire.
        """
        timed, queue = list(self._timed.get(due, ())), []
        for _ in range(_LONGEST_CASCADE):
            if label := self.stop_label(state):
                return label
            now = self.truths(state)
            queue += [event for event, a, b in zip(self._triggered, before, now, strict=True) if b and not a]
            before = now
            if not (queue or timed):
                return None
            state.update({key: float(value(state)) for key, value in (queue or timed).pop(0).items()})
        raise NoReference("events trigger each other for ever")

    def pass_time(self, state: State, time: float) -> str | None:
        """Like `fire_events`, for the moment `time`, at which conditions on time may change."""
        margin = 1e-13 * self.until
        before = self.truths(state | {CLOCK: max(0, time - margin)})
        state[CLOCK] = time + margin
        return self.fire_events(state, before, time)


def _unrolled(reaction: Reaction) -> list[Reaction]:
    found = []
    for values in itertools.product(*(range(1, last + 1) for _, last in reaction.loops)):
        indices = {index: formula(value) for (index, _), value in zip(reaction.loops, values, strict=True)}
        if reaction.only_if is None or evaluator(reaction.only_if.substituted(indices))({}):
            left, right = (
                tuple(item.substituted(indices) for item in side)
                for side in (reaction.reactants, reaction.products)
            )
            found.append(Reaction(left, right, reaction.rate.substituted(indices), reaction.whole))
    return found
