"""Seeing what a kinetic law is made of: mass action, or a forward rate less a backward one."""

from collections import Counter
from dataclasses import dataclass, replace

from reactdsl.expressions.tree import (
    CONDITIONS,
    ONE,
    Apply,
    Expr,
    Number,
    Symbol,
    add,
    apply,
    is_op,
    multiply,
    names_in,
    size_of,
)
from reactdsl.network.network import Network, Reaction
from reactdsl.network.propensity import HIGHEST_ORDER
from reactdsl.network.vanishing import vanishes_with

# A law may be given by a rule. Short ones are looked into, so many deep.
_LARGEST_INLINED, _DEEPEST_INLINED = 60, 2
# A product of more factors is left as it is written.
_MOST_FACTORS = 60
_NEVER_NEGATIVE = CONDITIONS | {"exp", "abs", "sqrt"}


@dataclass(frozen=True)
class _Product:
    above: tuple[Expr, ...] = ()
    below: tuple[Expr, ...] = ()

    def times(self, other: "_Product") -> "_Product":
        return _Product(self.above + other.above, self.below + other.below)

    def expression(self) -> Expr:
        return apply("/", multiply(self.above), multiply(self.below)) if self.below else multiply(self.above)


class Laws:
    def __init__(self, network: Network, amounts: set[str], sizes: set[str]) -> None:
        """`network` lacks only its reactions. `amounts` are the names of all species, with rules or not."""
        self._network = network
        self._counted = set(network.variables)
        self._cancellable = sizes | self._counted
        self._populated = network.with_dependents(network.variables)
        rules = {item.name for item in network.definitions} - amounts
        self._rules = {name: formula for name, formula in network.formulas.items() if name in rules}
        self._differences: set[str] = set()
        for name, formula in self._rules.items():
            if self._is_difference(formula, {}):
                self._differences.add(name)

    def directions(self, reaction: Reaction, reversible: bool) -> list[Reaction] | None:
        """The one or two reactions that a law describes. None for a net rate that does not come apart."""
        changing = {name: count for name, count in reaction.reactants if name in self._counted}
        made = {name: count for name, count in reaction.products if name in self._counted}
        orders = dict(Counter(changing) | Counter(made))
        if not reversible or not self._is_difference(reaction.rate, orders):
            return [self._simplest(reaction)]
        halves = self._split(reaction.rate, orders, 0)
        if halves is None or not all(halves):
            return None
        forward, backward = (add(self._cancelled(term).expression() for term in half) for half in halves)
        for rate, needed, other in ((forward, changing, made), (backward, made, changing)):
            if any(vanishes_with(rate, name) != (name in needed) for name in needed | other):
                return None
        reverse = replace(reaction, reactants=reaction.products, products=reaction.reactants, rate=backward)
        return [self._simplest(replace(reaction, rate=forward)), self._simplest(reverse)]

    def _simplest(self, reaction: Reaction) -> Reaction:
        """As mass action if the law is that. A catalyst that only the law names joins both sides."""
        product = self._cancelled(self._factors(reaction.rate, 0))
        reactants, products = Counter(dict(reaction.reactants)), Counter(dict(reaction.products))
        orders = Counter(
            factor.name
            for factor in product.above
            if isinstance(factor, Symbol) and (factor.name in self._counted or factor.name in reactants)
        )
        rest = [f for f in product.above if not (isinstance(f, Symbol) and f.name in orders)]
        rate = _Product(tuple(rest), product.below).expression()
        # SBML lets a reaction run whether or not a boundary species is there.
        needed = Counter({name: count for name, count in reactants.items() if name in self._counted})
        if (
            needed - orders
            or orders.total() > HIGHEST_ORDER
            or not self._populated.isdisjoint(names_in(rate))
        ):
            return replace(reaction, reactants=tuple(needed.items()))
        products.update({name: n for name, n in (orders - reactants).items() if name in self._counted})
        ordered = tuple((name, orders[name]) for name in reactants | orders if orders[name])
        return replace(
            reaction, reactants=ordered, products=tuple(products.items()), rate=rate, mass_action=True
        )

    def _factors(self, expression: Expr, inlined: int) -> _Product:
        product = _Product(() if expression == ONE else (expression,))
        match expression:
            case Apply("*" | "/" as op, (left, right)):
                second = self._factors(right, inlined)
                second = _Product(second.below, second.above) if op == "/" else second
                whole = self._factors(left, inlined).times(second)
            case Apply("^", (base, Number(power))) if power in range(1, 9) and self._has_species(base):
                once = self._factors(base, inlined)
                if not all(isinstance(factor, Symbol | Number) for factor in once.above):
                    return product
                whole = _Product(once.above * int(power), once.below * int(power))
            case Symbol(name) if self._is_inlined(name, inlined):
                whole = self._factors(self._rules[name], inlined + 1)
            case _:
                return product
        return whole if len(whole.above) + len(whole.below) <= _MOST_FACTORS else product

    def _has_species(self, expression: Expr) -> bool:
        return not self._populated.isdisjoint(names_in(expression))

    def _is_inlined(self, name: str, inlined: int) -> bool:
        formula = self._rules.get(name)
        small = formula is not None and size_of(formula) <= _LARGEST_INLINED
        return small and name in self._populated and inlined < _DEEPEST_INLINED

    def _cancelled(self, product: _Product) -> _Product:
        above, below = list(product.above), []
        for factor in product.below:
            if isinstance(factor, Symbol) and factor.name in self._cancellable and factor in above:
                above.remove(factor)
            else:
                below.append(factor)
        return _Product(tuple(above), tuple(below))

    def _is_difference(self, expression: Expr, orders: dict[str, int]) -> bool:
        """Whether the form lets the sign change in a run. The X - 1 of a reaction of 2 X does not."""
        if isinstance(expression, Symbol):
            return expression.name in self._differences
        if not isinstance(expression, Apply) or expression.op in _NEVER_NEGATIVE:
            return False
        match expression.op, expression.args:
            case "+", (Symbol(name), Apply("neg", (Number(taken),))) if taken < orders.get(name, 0):
                return False
            case "^", (base, power):
                is_even = isinstance(power, Number) and power.value % 2 == 0
                return not is_even and self._is_difference(base, orders)
            case "/", (above, _):
                return self._is_difference(above, orders)
            case "+", terms if any(map(_is_negated, terms)):
                return not self._network.is_constant(expression)
        if expression.op in ("neg", "log", "log10"):
            return not self._network.is_constant(expression)
        return any(self._is_difference(arg, orders) for arg in expression.args)

    def _split(
        self, expression: Expr, orders: dict[str, int], depth: int
    ) -> tuple[list[_Product], list[_Product]] | None:
        """The terms that are added and those that are subtracted."""
        product = self._factors(expression, 0)
        signed = [f for f in product.above if is_op(f, "neg") or self._is_difference(f, orders)]
        if not signed:
            return [product], []
        if (
            len(signed) > 1
            or not isinstance(signed[0], Apply)
            or signed[0].op not in ("+", "neg")
            or depth > 3
        ):
            return None
        shared = _Product(tuple(factor for factor in product.above if factor != signed[0]), product.below)
        added, subtracted = [], []
        for term in signed[0].args:
            halves = self._split(term, orders, depth + 1)
            if halves is None:
                return None
            added += [shared.times(part) for part in halves[0]]
            subtracted += [shared.times(part) for part in halves[1]]
        if len(added) + len(subtracted) > _MOST_FACTORS:
            return None
        return (subtracted, added) if signed[0].op == "neg" else (added, subtracted)


def _is_negated(term: Expr) -> bool:
    """Whether a term has a minus sign, in front or on a factor."""
    if isinstance(term, Apply) and term.op in ("*", "/"):
        return any(map(_is_negated, term.args))
    return is_op(term, "neg")
