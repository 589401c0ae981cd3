"""What the readers of all other formats share."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import TypeAlias

from reactdsl.errors import Diagnostic, ModelError, Place, model_error, printable
from reactdsl.expressions.tree import ZERO, Expr, apply, depth_of, size_of
from reactdsl.language.builder import Built
from reactdsl.language.limits import DEEPEST_EXPRESSION, LARGEST_EXPRESSION
from reactdsl.language.source import Source
from reactdsl.network.checks import circular_definitions, misplaced_variables
from reactdsl.network.network import Network
from reactdsl.network.values import evaluate_values

# Whether to convert amounts to particles by the file's units, or else the number of particles in one unit.
Particles: TypeAlias = bool | Fraction

# What pasting from a PDF leaves in the place of plain signs. One character for one, so that columns hold.
PLAIN_SIGNS = str.maketrans("−–×·⋅∗÷∕\xa0\u2009\u202f\u200b\ufeff", "--****//     ")
# A reader adds a few levels to what it reads, and the result must still print as a model that parses.
_DEEPEST_IMPORTED = DEEPEST_EXPRESSION - 20


class FreshNames:
    """Names for what a reader adds to a model, clear of those that the file uses."""

    def __init__(self, taken: Iterable[str]) -> None:
        # `not` is the one word that the language cannot have as a name.
        self._taken = {*taken, "not"}

    def __contains__(self, name: str) -> bool:
        return name in self._taken

    def make(self, wish: str) -> str:
        name = wish if wish not in self._taken else f"{wish}_{len(self._taken)}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def within_limits(expression: Expr, place: Place | None) -> Expr:
    if depth_of(expression) > _DEEPEST_IMPORTED:
        raise model_error(f"this expression is nested more than {_DEEPEST_IMPORTED} deep", place)
    if size_of(expression) > LARGEST_EXPRESSION:
        raise model_error(f"written out, this expression has over {LARGEST_EXPRESSION:,} parts", place)
    return expression


def remainder(dividend: Expr, divisor: Expr) -> Expr:
    """With the sign of the dividend, as in C and MathML. Our `mod` has the sign of the divisor."""
    rest = apply("mod", apply("abs", dividend), apply("abs", divisor))
    return apply("if", apply("<", dividend, ZERO), apply("neg", rest), rest)


def file_stem(source: Source) -> str:
    return printable(source.path.stem) if source.path else "model"


def checked(network: Network, source: Source, warnings: Iterable[Diagnostic]) -> Built:
    """The network with its values, after the checks that a model in the language gets."""
    if faults := circular_definitions(network) or misplaced_variables(network):
        # Their hints speak of statements of the language.
        raise ModelError(*(replace(fault, hint=None) for fault in faults))
    if not network.outputs:
        raise model_error("the model has no species or other quantity to report", source.place(0))
    return Built(evaluate_values(network), tuple(warnings), source, None, {}, frozenset())
