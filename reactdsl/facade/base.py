"""Looking at a model, and changing its values."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Self

from reactdsl.errors import UsageError, check_known
from reactdsl.files import check_destination, protecting_inputs, write_text
from reactdsl.language import arguments
from reactdsl.language.builder import Built
from reactdsl.language.printer import model_text
from reactdsl.network.network import KINETICS

if TYPE_CHECKING:
    import networkx as nx


class ModelBase:
    """What a model is: its names, values and text."""

    def __init__(self, built: Built, files: tuple[str, ...] = ()) -> None:
        self._built = built
        # The real paths of the files that were read, with includes.
        self._files = files
        self._values = built.values
        self._network = built.values.network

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
        return self._built.source.text

    @cached_property
    def text(self) -> str:
        """The model as it is now, with its includes written out. `parse` makes the same model from it."""
        return model_text(self._network)

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(species.name for species in self._network.species)

    @property
    def outputs(self) -> tuple[str, ...]:
        """What a simulation reports: the species, continuous variables, and all that is observed."""
        return self._network.outputs

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of all parameters, with a value or not."""
        return tuple(parameter.name for parameter in self._network.parameters)

    @property
    def values(self) -> Mapping[str, float]:
        """Every parameter and initial count that has a value, evaluated."""
        return MappingProxyType(self._values.settable())

    def with_values(self, values: Mapping[str, object] | None = None, /, **named: object) -> Self:
        """A model with other parameters or initial counts. What is defined from them follows.

        A value is a number, or text such as "1/3". A family takes nested lists, or one value for all its
        members. Nothing is compiled again unless the network changes shape, as with the `n` of `1..n`.
        """
        if values is not None and not hasattr(values, "items"):
            raise UsageError(
                "give values as a mapping or by name: with_values({'M': 500}), with_values(M=500)"
            )
        given = [*(values.items() if values is not None else ()), *named.items()]
        return type(self)(arguments.with_values(self._built, given), self._files)

    def with_kinetics(self, kinetics: str) -> Self:
        """A model in which `2X` has another meaning: "falling", "combinatorial" or "power"."""
        network = replace(self._network, kinetics=check_known("kinetics", kinetics, KINETICS))
        return type(self)(replace(self._built, values=replace(self._values, network=network)), self._files)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as it is now, in the language (.rdsl) or as SBML L3V2 (.xml, .sbml)."""
        if not isinstance(path, str | os.PathLike):
            raise UsageError(f"save takes a path, not {type(path).__name__}")
        # A program may update the model's own file, but not one that it includes.
        with protecting_inputs(self._files[bool(self._built.source.path) :]):
            ending = check_destination(path, (".rdsl", ".xml", ".sbml"))
        if ending == ".rdsl":
            text = str(self)
        else:
            from reactdsl.formats.sbml.writer import sbml_text

            text = sbml_text(self._values, self._built.labels)
        write_text(path, text)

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
        """`text`, with display names as comments. Checkpoints compare `text`, so it has none."""
        return model_text(self._network, self._built.labels)
