"""What the writer puts into a file, and the reader has to know again."""

from collections.abc import Iterator
from dataclasses import replace

from reactdsl.expressions.tree import ONE, ZERO, Apply, Expr, Symbol, all_of, apply
from reactdsl.network.network import Kinetics, Reaction
from reactdsl.network.propensity import mean_field_rate
from reactdsl.network.vanishing import vanishes_with

ANNOTATION = "urn:reactdsl:sbml:1"

# The roles that the annotation gives to elements.
PLACEHOLDER = "placeholder"
PARAMETER, OBSERVED_PARAMETER, VARIABLE, LET, OBSERVABLE = "param", "observed param", "var", "let", "observe"
MASS_ACTION, PROPENSITY = "mass action", "propensity"
WHEN, AT, STOP = "when", "at", "stop"
# SBML cannot end a run. A stop sets the parameter with this role to 0, and so switches off all that moves.
RUNNING = "running"


def kinetic_law(reaction: Reaction, kinetics: Kinetics, signed: bool) -> Expr:
    """The mean-field rate. SBML lets a reaction run without its reactants, so the law has to stop it."""
    rate = mean_field_rate(reaction, kinetics)
    if signed or reaction.mass_action:
        return rate
    present = [
        apply(">", Symbol(name), ZERO) for name, _ in reaction.reactants if not vanishes_with(rate, name)
    ]
    return apply("if", all_of(present), rate, ZERO) if present else rate


def reaction_behind(law: Expr, outline: Reaction, kinetics: Kinetics, signed: bool) -> Reaction | None:
    """The reaction whose `kinetic_law` this is. `outline` has all of it but the rate."""
    candidates = (replace(outline, rate=rate) for rate in _possible_rates(law))
    return next((item for item in candidates if kinetic_law(item, kinetics, signed) == law), None)


def _possible_rates(law: Expr) -> Iterator[Expr]:
    yield law
    while isinstance(law, Apply) and law.op in ("*", "/", "if"):
        law = law.args[1 if law.op == "if" else 0]
        yield law
    yield ONE
