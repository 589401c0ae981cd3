"""The mean field in frequencies and total size, where a replicator equation shows itself."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import sympy as sp

from reactdsl.errors import model_error
from reactdsl.symbolic.algebra import collected, grouped, multiplied_out, split
from reactdsl.symbolic.factoring import factor, placeholders
from reactdsl.symbolic.gates import mean_field_notes
from reactdsl.symbolic.records import Derivation, family_indices, plain_name
from reactdsl.symbolic.scaling import Scaling
from reactdsl.symbolic.system import System


@dataclass(frozen=True)
class Balance:
    """du/dt = own − u·mean for each frequency u, and dN/dt = N (mean + shared)."""

    own: tuple[sp.Expr, ...]
    mean: sp.Expr
    # The growth per head that all species have alike, which leaves the frequencies as they are.
    shared: sp.Expr


@dataclass(frozen=True, kw_only=True)
class Frequencies(Derivation):
    """The variables are the frequencies, the total, then any continuous ones.

    Of two species only the first has a frequency, u, and the other's is 1 - u.
    """

    drift: sp.ImmutableMatrix
    # Each new variable in terms of the species.
    meanings: dict[sp.Symbol, sp.Expr]
    # Each species' growth rate per head, if none of them can appear from nothing or from another.
    fitness: dict[sp.Symbol, sp.Expr]
    _balance: Balance = field(repr=False, compare=False)


def frequencies(system: System) -> Frequencies:
    counts = system.counts
    if len(counts) < 2:
        raise model_error(f"frequencies need two or more species, and {system.network.name} has fewer")
    whole = sp.Add(*counts)
    total = _total_symbol(system, whole)
    shares = _frequency_symbols(system)
    varying = frozenset([*shares, total, *system.variables[len(counts) :], *system.lets])
    scaling, renamed = Scaling(total, frozenset(counts)), dict(zip(counts, shares, strict=True))

    # A kept name that grows with the total would hide a factor of it.
    opened: dict[sp.Symbol, sp.Expr] = {}
    for name, meaning in system.lets.items():
        if not scaling.is_intensive(meaning := meaning.xreplace(opened)):
            opened[name] = meaning

    def converted(term: sp.Expr) -> sp.Expr:
        return scaling(term.xreplace(opened)).xreplace({whole: sp.S.One}).xreplace(renamed)

    definitions = {
        name: converted(meaning) if name in system.lets else meaning
        for name, meaning in system.definitions.items()
        if name != total
    }
    rows = [[converted(term) for term in terms] for terms in system.drift_terms(system.mean_channels)]
    growth = [[term / total for term in terms] for terms in rows[: len(counts)]]
    fitness = {}
    if all(_has_factor(term, share) for share, terms in zip(shares, growth, strict=True) for term in terms):
        fitness = {
            count: grouped((term / share for term in terms), varying)
            for count, share, terms in zip(counts, shares, growth, strict=True)
        }
    conserved = all(sum(change for _, change in channel.jump) == 0 for channel in system.mean_channels)
    if fitness or conserved:
        own = tuple(grouped(terms, varying, share) for share, terms in zip(shares, growth, strict=True))
        balance = Balance(own, sp.S.Zero if conserved else sp.Add(*own), sp.S.Zero)
    else:
        balance = _balance(growth, shares, varying)
    mean = balance.mean + balance.shared
    if fitness:
        drift = [share * (fitness[count] - mean) for count, share in renamed.items()]
    else:
        drift = [change - share * balance.mean for share, change in zip(shares, balance.own, strict=True)]
    drift += [total * mean, *(grouped(terms, varying) for terms in rows[len(counts) :])]
    if len(counts) == 2:
        other = {shares.pop(): 1 - shares[0]}
        drift = [
            _factored(drift[0].xreplace(other), shares[0], varying),
            *(d.xreplace(other) for d in drift[2:]),
        ]
        if drift[1].is_polynomial(*varying):
            drift[1] = grouped(multiplied_out(drift[1], varying), varying)
        fitness = {count: value.xreplace(other) for count, value in fitness.items()}
        definitions = {name: meaning.xreplace(other) for name, meaning in definitions.items()}
    return Frequencies(
        variables=(*shares, total, *system.variables[len(counts) :]),
        drift=sp.ImmutableMatrix(drift),
        meanings={
            **{share: count / whole for share, count in zip(shares, counts, strict=False)},
            total: whole,
        },
        fitness=fitness,
        notes=(*system.notes(), *mean_field_notes(system)),
        _origin=replace(system.origin(system.mean_channels), definitions=definitions),
        _balance=balance,
    )


def _balance(growth: list[list[sp.Expr]], shares: list[sp.Symbol], varying: frozenset[sp.Symbol]) -> Balance:
    """The frequencies add up to one, so a term c u that the mean has for every u is just c."""
    terms = _merged((term for row in growth for term in row), varying)
    per_head = [{term / share for term in terms if _has_factor(term, share)} for share in shares]
    shared = [term for term in set.intersection(*per_head) if not term.has(*shares)]
    own = [
        _merged([*row, *(-share * term for term in shared)], varying)
        for share, row in zip(shares, growth, strict=True)
    ]
    mean = _merged((term for row in own for term in row), varying)
    return Balance(
        tuple(grouped([collected(row, varying)], varying, u) for u, row in zip(shares, own, strict=True)),
        grouped([collected(mean, varying)], varying),
        collected(shared, varying),
    )


def _merged(terms: Iterable[sp.Expr], varying: frozenset[sp.Symbol]) -> list[sp.Expr]:
    """The terms of the sum, once the coefficients of like ones have had the chance to cancel."""
    alike = defaultdict(list)
    for term in terms:
        fixed, rest = split(term, varying)
        alike[rest].append(fixed)
    merged = []
    for rest, coefficients in alike.items():
        total = sp.Add(*coefficients)
        if coefficients[1:]:
            total = min(total, sp.expand_mul(total), key=sp.count_ops)
        merged += [part * rest for part in sp.Add.make_args(total) if part != 0]
    return merged


def _frequency_symbols(system: System) -> list[sp.Symbol]:
    names = [count.name for count in system.counts]
    if len(names) == 2:
        return [system.new_symbol("u", "p"), sp.Dummy()]
    if indices := family_indices(names):
        family = system.new_symbol("u", "p")
        return [sp.Symbol(f"{family}[{index}]") for index in indices]
    return [system.new_symbol(f"u_{plain_name(name)}") for name in names]


def _total_symbol(system: System, whole: sp.Expr) -> sp.Symbol:
    """The model's own name for the total, if it has one."""
    for definition in () if system.scaled else system.network.definitions:
        changes = definition.name in system.network.varying
        if changes and system.plain.in_counts(definition.expression) == whole:
            return sp.Symbol(definition.name)
    return system.new_symbol("n" if system.scaled else "N", "N_total")


def _has_factor(term: sp.Expr, share: sp.Symbol) -> bool:
    exponent = sp.S.Zero + term.as_powers_dict().get(share, 0)
    return bool(term == 0 or (exponent.is_Integer and exponent > 0))


def _factored(change: sp.Expr, share: sp.Symbol, varying: frozenset[sp.Symbol]) -> sp.Expr:
    """The form u (1 - u) (A u + B), as far as it exists."""
    # Functions are hidden, since `factor` would take exp(a u + b) apart.
    hidden = placeholders(change.atoms(sp.Function, sp.Min, sp.Max))
    shown = {dummy: part for part, dummy in hidden.items()}
    sign, factors = 1, []
    product = factor(change.xreplace(hidden))
    if product.is_Mul and product.args[0].is_Number:
        sign, product = product.as_coeff_Mul()
    for part in sp.Mul.make_args(product):
        base, exponent = part.as_base_exp()
        if base == share - 1 and exponent.is_Integer:
            base, sign = 1 - share, sign * (-1) ** exponent
        factors.append(collected(sp.Add.make_args(base.xreplace(shown)), varying) ** exponent.xreplace(shown))
    long_sums = [i for i, part in enumerate(factors) if part.is_Add and part != 1 - share]
    if sign < 0 and long_sums:
        sign, factors[long_sums[-1]] = -sign, collected(_negated_terms(factors[long_sums[-1]]), varying)
    return sp.Mul(sign, *factors)


def _negated_terms(total: sp.Expr) -> list[sp.Expr]:
    return [-term for term in total.args]
