"""The points of a sweep, and a model's values at each."""

import contextlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import TypeAlias

from reactdsl.errors import Diagnostic, ModelError, SimulationError, UsageError, listing
from reactdsl.expressions.evaluation import to_float
from reactdsl.expressions.tree import Expr, names_in, number
from reactdsl.network.network import Network
from reactdsl.network.notation import value_text
from reactdsl.network.values import Values, check_values, evaluate_formulas
from reactdsl.solvers.counts import with_whole_counts

# A value for each swept name.
Point: TypeAlias = tuple[Fraction, ...]


@dataclass(frozen=True)
class Sweep:
    """A grid or a table of values. Without names, it has the one point of a plain simulation."""

    # Each name, with the names of the model that it sets: itself, or the members of a family.
    targets: Mapping[str, tuple[str, ...]]
    # For each name, an axis of a grid or a column of a table.
    columns: Sequence[Sequence[Fraction]]
    is_grid: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.columns if self.is_grid else self.columns[:1]))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def points(self) -> list[Point]:
        return list(product(*self.columns) if self.is_grid else zip(*self.columns, strict=True))

    def text(self) -> str:
        """The argument that makes this sweep again, as JSON."""
        columns = [list(map(_plain, column)) for column in self.columns]
        if self.is_grid:
            return json.dumps(dict(zip(self.targets, columns, strict=True)), ensure_ascii=False)
        rows = [dict(zip(self.targets, row, strict=True)) for row in zip(*columns, strict=True)]
        return json.dumps(rows, ensure_ascii=False)


NO_SWEEP = Sweep({}, ())


def _plain(value: Fraction) -> int | float | str:
    if value.denominator == 1:
        return value.numerator
    return float(value) if Fraction(repr(float(value))) == value else str(value)


@dataclass(frozen=True)
class Variation:
    """A model with some names to vary. At each point, only what follows from them is worked out again."""

    # The values at any one point.
    base: Values
    targets: Mapping[str, tuple[str, ...]]

    @cached_property
    def affected(self) -> frozenset[str]:
        """The names whose values at the start may differ between points."""
        reached = {name for names in self.targets.values() for name in names}
        for name, formula in self.base.network.formulas.items() if reached else ():
            if not reached.isdisjoint(names_in(formula)):
                reached.add(name)
        return frozenset(reached)

    @property
    def base_point(self) -> Point:
        return tuple(Fraction(self.base.at_start[names[0]]) for names in self.targets.values())

    def affects(self, expression: Expr) -> bool:
        return bool(self.affected) and not self.affected.isdisjoint(names_in(expression))

    def at(self, point: Point) -> Values:
        """The numbers or the errors that `Values.assign` would give, but with the network of `base`."""
        if not self.targets:
            return self.base
        formulas = self._formulas | self._assigned(point)
        at_start = evaluate_formulas(self._affected_part, formulas, dict(self.base.at_start))
        constants = {**self.base.constants, **{n: at_start[n] for n in formulas if n in self.base.constants}}
        check_values(Values(self._affected_part, at_start, constants))
        return Values(self.base.network, at_start, constants)

    def counted(self, point: Point, round_counts: bool) -> Values:
        """The values of a point for a stochastic method, which needs whole counts."""
        values = self.at(point)
        if all(values.at_start[name] % 1 == 0 <= values.at_start[name] for name in self._doubtful_counts):
            return values
        return with_whole_counts(self.in_full(point), round_counts)

    def in_full(self, point: Point) -> Values:
        """Like `at`, but slower, since the network has the point's values written into it too."""
        return self.base.assign(self._assigned(point))

    def describe(self, point: Point) -> str:
        pairs = zip(self.targets, point, strict=True)
        return listing([f"{name} = {value_text(to_float(value))}" for name, value in pairs])

    @contextlib.contextmanager
    def error_context(self, point: Point) -> Iterator[None]:
        """Add the point's values to the message of any error in the block."""
        try:
            yield
        except (ModelError, SimulationError, UsageError) as error:
            if not self.targets:
                raise
            where = f" (in the sweep, at {self.describe(point)})"
            parts = [
                replace(part, message=part.message + where) if isinstance(part, Diagnostic) else part + where
                for part in error.args
            ]
            raise type(error)(*parts) from None

    def given(self, point: Point) -> dict[str, Fraction]:
        return {
            name: value for names, value in zip(self.targets.values(), point, strict=True) for name in names
        }

    def _assigned(self, point: Point) -> dict[str, Expr]:
        return {name: number(value) for name, value in self.given(point).items()}

    @cached_property
    def _formulas(self) -> dict[str, Expr]:
        return {
            name: formula for name, formula in self.base.network.formulas.items() if name in self.affected
        }

    @cached_property
    def _doubtful_counts(self) -> list[str]:
        start, counts = self.base.at_start, (species.name for species in self.base.network.species)
        return [name for name in counts if name in self.affected or not start[name] % 1 == 0 <= start[name]]

    @cached_property
    def _affected_part(self) -> Network:
        network = self.base.network
        return replace(
            network,
            parameters=tuple(item for item in network.parameters if item.name in self.affected),
            species=tuple(item for item in network.species if item.name in self.affected),
            continuous=tuple(item for item in network.continuous if item.name in self.affected),
            requirements=tuple(item for item in network.requirements if self.affects(item.condition)),
        )
