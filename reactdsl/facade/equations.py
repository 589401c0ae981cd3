"""Derivations, equilibria and structure. sympy is imported only once one of them is asked for."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from reactdsl.errors import ModelError, ReactDSLWarning, UsageError, check_known
from reactdsl.facade.base import ModelBase
from reactdsl.simulation import settings as check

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
        numbers: bool = False,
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
            numbers: Put in the parameters' values.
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
        system = System(self._values, scaled=scaled, keep_names=keep_names, numbers=numbers)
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
        keep_names: bool = False,
        numbers: bool = False,
        time_limit: float = _TIME_LIMIT,
    ) -> Equilibria:
        """The non-negative fixed points of the mean field, with the conserved sums of the initial state.

        The result is a sequence, with the methods `text`, `latex`, `markdown`, `json` and `save`. If it may
        lack some points, there is a warning and its `complete` is false.

        Args:
            symbolic: Give closed forms, with the conditions for feasibility and stability. The default is to
                do so only if a parameter has no value.
            keep_names: In closed forms, keep parameters that are defined from others.
            numbers: In closed forms, put in the values of the parameters that have one.
            time_limit: The seconds allowed.
        """
        from reactdsl.export.equations.results import Equilibria
        from reactdsl.symbolic.equilibria.closed_form import symbolic_equilibria
        from reactdsl.symbolic.equilibria.numeric import numeric_equilibria
        from reactdsl.symbolic.equilibria.problem import Problem
        from reactdsl.symbolic.system import System

        seconds = check.positive("time_limit", time_limit)
        if self._needs_symbols(symbolic):
            system = System(self._values, keep_names=keep_names, numbers=numbers)
            found = symbolic_equilibria(Problem(system), seconds)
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
