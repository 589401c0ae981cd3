"""From the arguments of `Model.derive` and `Model.equilibria` to the algebra, and on to printable records."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias

from reactdsl.errors import ReactDSLWarning, UsageError, check_known
from reactdsl.export.equations.printable import Printable
from reactdsl.export.equations.results import KINDS, Derivations, Equilibria
from reactdsl.expressions.tree import Expr
from reactdsl.language import arguments
from reactdsl.language.families import family_of
from reactdsl.network.values import Values, settable_records
from reactdsl.solvers import settings as check
from reactdsl.symbolic import fokker_planck, frequencies, langevin, linear_noise, master, mean_field, moments
from reactdsl.symbolic.closures import CLOSURES
from reactdsl.symbolic.equilibria.closed_form import symbolic_equilibria
from reactdsl.symbolic.equilibria.numeric import numeric_equilibria
from reactdsl.symbolic.system import System
from reactdsl.symbolic.time_limit import within

Kind: TypeAlias = Literal[
    "master", "fokker-planck", "langevin", "mean-field", "moments", "lna", "frequencies"
]
Closure: TypeAlias = Literal["normal", "log-normal"]

_USUAL_KINDS = ("master", "fokker-planck", "langevin", "mean-field")
_HIGHEST_ORDER = 20


def derive(
    values: Values,
    kind: str | Sequence[str] | None,
    time_limit: float,
    numbers: bool | Collection[str] = False,
    steps: bool = False,
    order: int | None = None,
    closure: str | None = None,
    symbolic: bool | None = None,
    **forms: bool,
) -> Printable:
    """One kind's record, or `Derivations`. `forms` are options of `System`."""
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
        values.require_counts()
    order = 2 if order is None else check.whole("order", order, 1, _HIGHEST_ORDER)
    closure = None if closure is None else check_known("closure", closure, CLOSURES)
    seconds = check.positive("time_limit", time_limit)
    in_closed_form = "lna" in kinds and _needs_symbols(values, symbolic)
    system = System(values, numbers=_chosen(values, numbers), **forms)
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
    values: Values,
    time_limit: float,
    symbolic: bool | None,
    at: Mapping[str, object] | None = None,
    keep_names: bool = False,
    numbers: bool | Collection[str] = False,
) -> Equilibria:
    """The fixed points, in closed form or in numbers."""
    seconds = check.positive("time_limit", time_limit)
    known, chosen = _coordinates(values, {} if at is None else at), _chosen(values, numbers)
    if known and symbolic is not None and not symbolic:
        raise UsageError("'at' gives closed forms; add numbers=True to put in the values")
    if known or _needs_symbols(values, symbolic):
        system = System(values, keep_names=keep_names, numbers=chosen)
        found = symbolic_equilibria(system, seconds, known)
    else:
        found = numeric_equilibria(values, seconds)
    if not found.complete:
        warnings.warn(" ".join(found.notes), ReactDSLWarning, stacklevel=3)
    return Equilibria(**vars(found))


def _chosen(values: Values, numbers: bool | Collection[str]) -> bool | frozenset[str]:
    """The names whose values are put in. That of a family stands for its members."""
    if not isinstance(numbers, Collection):
        return bool(numbers)
    network = values.network
    names = [record.name for record in settable_records(network)]
    known = list(dict.fromkeys([*names, *map(family_of, names)]))
    given = [numbers] if isinstance(numbers, str) else numbers
    asked = {check_known("name", arguments.own_spelling(str(name), known), known) for name in given}
    chosen = [name for name in names if name in asked or family_of(name) in asked]
    for name in chosen:
        if name not in values.at_start:
            raise UsageError(f"'{name}' has no value to put in")
    return frozenset(chosen)


def _coordinates(values: Values, at: Mapping[str, object]) -> dict[str, Expr]:
    if not isinstance(at, Mapping):
        raise UsageError("give 'at' as a mapping, as in at={'Y': 'X'}")
    variables = [*values.network.variables, *(item.name for item in values.network.continuous)]
    known = {}
    for key, value in at.items():
        name = check_known("variable", arguments.own_spelling(str(key), variables), variables)
        is_text = isinstance(value, str)
        given = (
            arguments.condition_in(values.network, str(value))
            if is_text
            else arguments.given_value(name, value)
        )
        if isinstance(given, list):
            raise UsageError(f"the value of '{name}' must be one number or expression")
        known[name] = given
    return known


def _needs_symbols(values: Values, asked: bool | None) -> bool:
    if asked is None:
        return any(parameter.value is None for parameter in values.network.parameters)
    if not asked:
        values.require_complete()
    return bool(asked)
