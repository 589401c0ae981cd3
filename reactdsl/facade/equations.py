"""Derivations, equilibria and structure. sympy is imported only once one of them is asked for."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from reactdsl.errors import ModelError, ReactDSLWarning, UsageError, check_known, listing
from reactdsl.expressions.tree import Expr
from reactdsl.facade.base import ModelBase
from reactdsl.language import arguments
from reactdsl.language.families import family_of
from reactdsl.network.conservation import conservation_laws
from reactdsl.network.values import settable_records
from reactdsl.solvers import settings as check

if TYPE_CHECKING:
    from reactdsl.export.equations.results import Equilibria, Structure

_USUAL_KINDS = ("master", "fokker-planck", "langevin", "mean-field")
_TIME_LIMIT = 60.0
_HIGHEST_ORDER = 20


class Equations(ModelBase):
    def derive(
        self,
        kind: str | Sequence[str] | None = None,
        *,
        scaled: bool = False,
        keep_names: bool = False,
        keep_lets: bool = False,
        numbers: bool | Collection[str] = False,
        steps: bool = False,
        order: int | None = None,
        closure: str | None = None,
        symbolic: bool | None = None,
        time_limit: float = _TIME_LIMIT,
    ) -> Any:
        """A record of sympy objects, with the methods `text`, `latex`, `markdown`, `json`, `python`, `save`.

        Args:
            kind: "master", "fokker-planck", "langevin", "mean-field", "moments", "lna" or "frequencies".
                Several give a dict of records with the same methods. The default is the first four.
            scaled: Use densities, the counts over the model's `size`.
            keep_names: Keep parameters that are defined from others, instead of writing them out.
            keep_lets: Also keep each `let` that changes in a run. It is a plain symbol, so put in the
                result's `definitions` before you differentiate or shift it yourself.
            numbers: Put in the parameters' values, or only those with these names.
            steps: Also print the steps that lead from the reactions to the result.
            order: The highest order of "moments". The default is 2.
            closure: "normal" or "log-normal", to close "moments". The default leaves them exact.
            symbolic: Whether "lna" gives its stable points in closed form. The default is to do so only if
                a parameter has no value.
            time_limit: The seconds that each kind may take.
        """
        from reactdsl.export.equations.results import KINDS, Derivations
        from reactdsl.symbolic import (
            fokker_planck,
            frequencies,
            langevin,
            linear_noise,
            master,
            mean_field,
            moments,
        )
        from reactdsl.symbolic.closures import CLOSURES
        from reactdsl.symbolic.system import System
        from reactdsl.symbolic.time_limit import within

        several = kind is None or (isinstance(kind, list | tuple) and bool(kind))
        asked = _USUAL_KINDS if kind is None else kind if several else [kind]
        kinds = [check_known("derivation", name, KINDS) for name in asked]
        for option, value, owner in (
            ("order", order, "moments"),
            ("closure", closure, "moments"),
            ("symbolic", symbolic, "lna"),
        ):
            if value is not None and owner not in kinds:
                raise UsageError(f"'{option}' is an option of the derivation '{owner}'")
        if set(kinds) - {"mean-field", "frequencies"}:
            self._values.require_counts()
        order = 2 if order is None else check.whole("order", order, 1, _HIGHEST_ORDER)
        closure = None if closure is None else check_known("closure", closure, CLOSURES)
        seconds = check.positive("time_limit", time_limit)
        in_closed_form = "lna" in kinds and self._needs_symbols(symbolic)
        system = System(
            self._values,
            scaled=scaled,
            keep_names=keep_names,
            keep_lets=keep_lets,
            numbers=self._chosen(numbers),
        )
        derivations: dict[str, Callable[[System], Any]] = {
            "master": master.master_equation,
            "fokker-planck": fokker_planck.fokker_planck,
            "langevin": langevin.langevin,
            "mean-field": mean_field.mean_field,
            "moments": partial(moments.moments, order=order, closure=closure),
            "frequencies": frequencies.frequencies,
        }
        results = Derivations()
        for name in kinds:
            if name == "lna":
                record = linear_noise.linear_noise(system, in_closed_form, seconds)
            else:
                advice = "choose a lower order, or " * (name == "moments")
                record = within(seconds, partial(derivations[name], system), advice)
            results[name] = KINDS[name](**vars(record), _steps=bool(steps))
        return results if several else results[kinds[0]]

    def equilibria(
        self,
        *,
        symbolic: bool | None = None,
        at: Mapping[str, object] | None = None,
        keep_names: bool = False,
        numbers: bool | Collection[str] = False,
        time_limit: float = _TIME_LIMIT,
    ) -> Equilibria:
        """The non-negative fixed points of the mean field, with the conserved sums of the initial state.

        The result is a sequence, with the methods `text`, `latex`, `markdown`, `json` and `save`. If it may
        lack some points, there is a warning and its `complete` is false.

        Args:
            symbolic: Give closed forms, with the conditions for feasibility and stability. The default is to
                do so only if a parameter has no value.
            at: Seek only the points at which these variables have these values, in closed form. A value is
                a number or model text, which may use other variables: {"Y": "X"} gives symmetric points.
            keep_names: In closed forms, keep parameters that are defined from others.
            numbers: In closed forms, put in the values of the parameters that have one, or only of these.
            time_limit: The seconds allowed.
        """
        from reactdsl.export.equations.results import Equilibria
        from reactdsl.symbolic.equilibria.closed_form import symbolic_equilibria
        from reactdsl.symbolic.equilibria.numeric import numeric_equilibria
        from reactdsl.symbolic.equilibria.problem import Problem
        from reactdsl.symbolic.system import System

        seconds = check.positive("time_limit", time_limit)
        known, chosen = self._coordinates({} if at is None else at), self._chosen(numbers)
        if known and symbolic is not None and not symbolic:
            raise UsageError("'at' gives closed forms; add numbers=True to put in the values")
        if known or self._needs_symbols(symbolic):
            system = System(self._values, keep_names=keep_names, numbers=chosen)
            found = symbolic_equilibria(Problem(system), seconds, known)
        else:
            found = numeric_equilibria(self._values, seconds)
        if not found.complete:
            warnings.warn(" ".join(found.notes), ReactDSLWarning, stacklevel=2)
        return Equilibria(**vars(found))

    def structure(self) -> Structure:
        """Stoichiometry, conservation laws, complexes, linkage classes, weak reversibility and deficiency.

        The result has the methods `text`, `latex`, `markdown`, `json` and `save`, which also draws the graph.
        """
        from reactdsl.export.equations.results import Structure
        from reactdsl.network.structure import structure

        return Structure(**vars(structure(self._network)))

    def _warn_of_idle_values(self, numbers: bool, has_points: bool, symbolic: bool) -> None:
        """For the command line, where a value is set for the sake of one result that may not show it."""
        if has_points and not self._needs_symbols(symbolic or None):
            return
        network, values = self._network, self.values
        variables = [*network.variables, *(item.name for item in network.continuous)]
        starts = {*variables, *map(family_of, variables)}
        # Fixed points depend on the start only through what is conserved.
        start_counts = has_points and bool(network.continuous or conservation_laws(network))
        given = [name for name in self._built.given if name not in self._built.structural]
        unused = [name for name in given if name in starts and not start_counts]
        # A negative value frees the sign of a parameter in closed forms.
        kept = [n for n in given if n not in unused and not (has_points and values.get(n, 0) < 0)]
        if unused:
            message = f"--set changes nothing for {listing(unused)}: this result does not depend on the start"
            warnings.warn(message, ReactDSLWarning, stacklevel=2)
        if kept and not numbers:
            message = (
                f"the formulas keep their symbols, so what --set gives to {listing(kept)} is not put in; "
                "add --set-numbers to put in only that, or --numbers for all values"
            )
            warnings.warn(message, ReactDSLWarning, stacklevel=2)

    def _chosen(self, numbers: bool | Collection[str]) -> bool | frozenset[str]:
        """The names whose values are put in. That of a family stands for its members."""
        if not isinstance(numbers, Collection):
            return bool(numbers)
        network = self._network
        names = [record.name for record in settable_records(network)]
        known = list(dict.fromkeys([*names, *map(family_of, names)]))
        given = [numbers] if isinstance(numbers, str) else numbers
        asked = {check_known("name", arguments.own_spelling(str(name), known), known) for name in given}
        chosen = [name for name in names if name in asked or family_of(name) in asked]
        for name in chosen:
            if name not in self._values.at_start:
                raise UsageError(f"'{name}' has no value to put in")
        return frozenset(chosen)

    def _coordinates(self, at: Mapping[str, object]) -> dict[str, Expr]:
        if not isinstance(at, Mapping):
            raise UsageError("give 'at' as a mapping, as in at={'Y': 'X'}")
        variables = [*self._network.variables, *(item.name for item in self._network.continuous)]
        known = {}
        for key, value in at.items():
            name = check_known("variable", arguments.own_spelling(str(key), variables), variables)
            is_text = isinstance(value, str)
            given = (
                arguments.condition_in(self._network, str(value))
                if is_text
                else arguments.given_value(name, value)
            )
            if isinstance(given, list):
                raise UsageError(f"the value of '{name}' must be one number or expression")
            known[name] = given
        return known

    def _needs_symbols(self, asked: bool | None) -> bool:
        if asked is None:
            return any(parameter.value is None for parameter in self._network.parameters)
        if not asked:
            self._values.require_complete()
        return bool(asked)

    def _repr_markdown_(self) -> str | None:
        """Jupyter falls back on plain text if there is nothing to typeset."""
        from reactdsl.export.equations.results import model_markdown

        try:
            return model_markdown(self._network)
        except ModelError:
            return None
