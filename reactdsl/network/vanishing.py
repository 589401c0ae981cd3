"""Whether a rate stops by itself when a species runs out."""

from reactdsl.expressions.tree import Apply, Expr, Symbol


def vanishes_with(rate: Expr, name: str) -> bool:
    """Whether the form of a rate shows that it goes to 0 with a species. In doubt, no."""
    if not isinstance(rate, Apply):
        return rate == Symbol(name)
    vanishing = [vanishes_with(arg, name) for arg in rate.args]
    match rate.op:
        case "*":
            return any(vanishing) and not any(_has_pole(arg, name) for arg in rate.args)
        case "/":
            return vanishing[0] and not vanishing[1]
        case "+" | "neg":
            return all(vanishing)
        case "^":
            return vanishing[0] and not (isinstance(rate.args[1], Apply) and rate.args[1].op == "neg")
    return False


def _has_pole(factor: Expr, name: str) -> bool:
    return isinstance(factor, Apply) and factor.op == "/" and vanishes_with(factor.args[1], name)
