"""Looking at a model, and changing its values."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Self, SupportsFloat

from reactdsl.errors import UsageError, check_known, model_error, printable
from reactdsl.language.builder import constant_expression
from reactdsl.language.printer import model_text
from reactdsl.language.source import source_from_text
from reactdsl.language.statements import canonical_name
from reactdsl.network.expression import Expr, number
from reactdsl.network.network import KINETICS
from reactdsl.network.values import Values, evaluate_values, with_formulas

if TYPE_CHECKING:
    import networkx as nx


class ModelBase:
    """What a model is: its names, values and text."""

    def __init__(self, values: Values, source: str) -> None:
        self._values = values
        self._network = values.network
        self._source = source

    @property
    def name(self) -> str:
        return self._network.name

    @property
    def description(self) -> str:
        """The comment at the top of the model's file."""
        return self._network.description

    @property
    def source(self) -> str:
        """The text that was loaded, as it was written."""
        return self._source

    @cached_property
    def text(self) -> str:
        """The model as it is now, with its includes written out. `parse` makes the same model from it."""
        return model_text(self._network)

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(species.name for species in self._network.species)

    @property
    def outputs(self) -> tuple[str, ...]:
        """What a simulation reports: the species, then the observables."""
        return self._network.outputs

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of all parameters, with a value or not."""
        return tuple(parameter.name for parameter in self._network.parameters)

    @property
    def values(self) -> Mapping[str, float]:
        """Every parameter and initial count that has a value, evaluated."""
        return MappingProxyType(self._values.settable())

    def with_values(
        self, values: Mapping[str, SupportsFloat | str] | None = None, /, **named: SupportsFloat | str
    ) -> Self:
        """A model with other parameters or initial counts. What is defined from them follows.

        A value is a number, or text such as "1/3". Nothing is compiled again.
        """
        if values is not None and not hasattr(values, "items"):
            raise UsageError(
                "give values as a mapping or by name: with_values({'M': 500}), with_values(M=500)"
            )
        given = [*(values.items() if values is not None else ()), *named.items()]
        formulas = {canonical_name(str(name)): _formula(str(name), value) for name, value in given}
        return type(self)(evaluate_values(with_formulas(self._network, formulas)), self._source)

    def with_kinetics(self, kinetics: str) -> Self:
        """A model in which `2X` has another meaning: "falling", "combinatorial" or "power"."""
        network = replace(self._network, kinetics=check_known("kinetics", kinetics, KINETICS))
        return type(self)(replace(self._values, network=network), self._source)

    def graph(self) -> nx.DiGraph:
        """The directed graph from reactants to reactions to products.

        Species are keyed by name and reactions by position. Nodes have a `kind`, and edges a `stoichiometry`.
        """
        from reactdsl.network.graph import reaction_graph

        return reaction_graph(self._network)

    def __repr__(self) -> str:
        network = self._network
        counts = [(len(network.reactions), "reaction"), (len(network.parameters), "parameter")]
        listing = ", ".join(f"{count} {noun}{'s' * (count != 1)}" for count, noun in counts)
        return f"<Model {self.name}: {len(network.species)} species, {listing}>"

    def __str__(self) -> str:
        return self.text


def _formula(name: str, value: SupportsFloat | str) -> Expr:
    if isinstance(value, numbers.Rational) and abs(int(value.numerator)) < 2**1023:
        return number(Fraction(int(value.numerator), int(value.denominator)))
    if isinstance(value, str | Decimal):
        return constant_expression(source_from_text(str(value), f"<value of {printable(name)}>"))
    try:
        real = float(value)
    except (TypeError, ValueError, OverflowError):
        real = math.nan
    if not math.isfinite(real):
        raise model_error(f"the value of '{printable(name)}' must be one finite number, not {value!r:.60}")
    return number(real)
