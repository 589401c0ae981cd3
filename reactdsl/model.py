"""The public face of a model. Each method checks its arguments and calls the stage that does the work."""

from __future__ import annotations

import math
import numbers
import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, SupportsFloat

from reactdsl.errors import ReactDSLWarning, UsageError, check_known, did_you_mean, model_error, printable
from reactdsl.language.builder import build, constant_expression
from reactdsl.language.library import library_names, library_source
from reactdsl.language.printer import model_text
from reactdsl.language.source import Source, source_from_file, source_from_stream, source_from_text
from reactdsl.language.statements import canonical_name
from reactdsl.network.expression import Expr, number
from reactdsl.network.network import KINETICS
from reactdsl.network.values import Values, evaluate_values, with_formulas
from reactdsl.simulation import methods
from reactdsl.simulation import settings as check

if TYPE_CHECKING:
    import networkx as nx
    import xarray as xr


class Model:
    """A reaction network with its values. It never changes; make one with `load` or `parse`."""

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
    ) -> Model:
        """A model with other parameters or initial counts. What is defined from them follows.

        A value is a number, or text such as "1/3". Nothing is compiled again.
        """
        if values is not None and not hasattr(values, "items"):
            raise UsageError(
                "give values as a mapping or by name: with_values({'M': 500}), with_values(M=500)"
            )
        given = [*(values.items() if values is not None else ()), *named.items()]
        formulas = {canonical_name(str(name)): _formula(str(name), value) for name, value in given}
        return Model(evaluate_values(with_formulas(self._network, formulas)), self._source)

    def with_kinetics(self, kinetics: str) -> Model:
        """A model in which `2X` has another meaning: "falling", "combinatorial" or "power"."""
        network = replace(self._network, kinetics=check_known("kinetics", kinetics, KINETICS))
        return Model(replace(self._values, network=network), self._source)

    def graph(self) -> nx.DiGraph:
        """The directed graph from reactants to reactions to products.

        Species are keyed by name and reactions by position. Nodes have a `kind`, and edges a `stoichiometry`.
        """
        from reactdsl.network.graph import reaction_graph

        return reaction_graph(self._network)

    def simulate(
        self,
        until: float | None = None,
        *,
        points: int | None = None,
        step: float | None = None,
        runs: int = 1,
        seed: int | None = None,
        threads: int | None = None,
        method: str = "ssa",
        keep: str = "paths",
        kinetics: str | None = None,
        round_counts: bool = False,
        max_count: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Simulate from time 0, and return a dataset whose attributes say how to make it again.

        Args:
            until: The end time. The default is the model's own.
            points: The number of output times, both ends included. The default is 101.
            step: The distance between output times, instead of `points`.
            runs: The number of independent runs.
            seed: Run i depends only on the model, this seed and i. One is drawn if none is given.
            threads: The default is one for each core.
            method: "ssa" for exact stochastic runs, or "ode" for the mean field.
            keep: "paths", "summary" (the mean and deviation at each time) or "final" (one row a run).
            kinetics: Overrides the model's own, as `with_kinetics` does.
            round_counts: Round initial counts that are not whole, instead of refusing them.
            max_count: A run ends with the status "exploded" once a count passes this.
            rtol: The relative tolerance of "ode".
            atol: The absolute tolerance of "ode".
            progress: Whether to show a progress bar. The default is to show one on a terminal.
        """
        model = self if kinetics is None else self.with_kinetics(kinetics)
        model._values.require_complete()
        settings = check.Settings(
            method=check_known("method", method, methods.METHODS),
            times=check.output_times(model._values, until, points, step),
            keep=check_known("keep", keep, check.KEEPS),
            runs=check.whole("runs", runs, 1, check.MOST_RUNS),
            seed=check.new_seed() if seed is None else check.whole("seed", seed, 0, check.LARGEST_SEED),
            threads=check.available_cores() if threads is None else check.whole("threads", threads, 1, 4096),
            progress=progress,
            round_counts=bool(round_counts),
            max_count=None if max_count is None else check.positive("max_count", max_count),
            rtol=None if rtol is None else check.positive("rtol", rtol),
            atol=None if atol is None else check.positive("atol", atol),
        )
        result = methods.simulate(model._values, settings)
        result.attrs |= {"model": model.text, "source": model.source}
        return result

    def __repr__(self) -> str:
        network = self._network
        counts = [(len(network.reactions), "reaction"), (len(network.parameters), "parameter")]
        listing = ", ".join(f"{count} {noun}{'s' * (count != 1)}" for count, noun in counts)
        return f"<Model {self.name}: {len(network.species)} species, {listing}>"

    def __str__(self) -> str:
        return self.text


def load(model: str | os.PathLike[str]) -> Model:
    """A model from a file, from the library by name, or from standard input if `model` is "-"."""
    if not isinstance(model, str | os.PathLike):
        raise UsageError(f"load takes a path or a library name, not {type(model).__name__}")
    return _build(_find_source(os.fspath(model)))


def parse(text: str) -> Model:
    """A model from its text. Files that it includes are found from the working folder."""
    if not isinstance(text, str):
        raise UsageError(f"parse takes a model's text, not {type(text).__name__}; load reads a file")
    return _build(source_from_text(text, "<text>"))


def library() -> dict[str, str]:
    """The source of each model that ships with reactdsl, by the name that `load` takes."""
    return {name: library_source(name).text for name in library_names()}


def _build(source: Source) -> Model:
    built = build(source)
    for warning in built.warnings:
        warnings.warn(ReactDSLWarning(warning), stacklevel=3)
    return Model(built.values, source.text)


def _find_source(name: str) -> Source:
    if name == "-":
        return source_from_stream(sys.stdin.buffer, "<stdin>")
    if name in library_names() and not os.path.isfile(name):
        return library_source(name)
    if os.path.lexists(name):
        return source_from_file(Path(name), name)
    if "@" in name and ">" in name:
        hint = "give text to reactdsl.parse, or on standard input with '-' as the model"
        raise model_error("this looks like a model's text, not the name of a file", hint=hint)
    beside = [str(path) for path in Path(name).parent.glob("*.rdsl")] if len(name) < 256 else []
    hint = did_you_mean(name, [*beside, *library_names()]) or "'reactdsl models' lists the library"
    raise model_error(f"there is no file or library model '{printable(name)}'", hint=hint)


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
