"""A network to model text that stands alone: includes, families and functions are written out."""

from collections.abc import Callable
from dataclasses import replace

from reactdsl.expressions.tree import PI, TIME, Expr, Symbol, substitute
from reactdsl.language.families import family_of
from reactdsl.language.labels import Labels, reaction_key
from reactdsl.language.statements import is_name
from reactdsl.network.network import Network
from reactdsl.network.notation import event_text, expression_text, reaction_text


def model_text(network: Network, labels: Labels | None = None) -> str:
    """Text that builds an equal network, with any labels as comments."""
    name = network.name if is_name(network.name) else _quoted(network.name)
    heading = [*(f"# {line}".rstrip() for line in network.description.splitlines()), f"model {name}"]
    return "\n\n".join("\n".join(block) for block in (heading, *_blocks(network, labels)) if block) + "\n"


def statements(network: Network) -> list[str]:
    """The statements that say how a network behaves: all but its name and description."""
    return [line for block in _blocks(network, None) for line in block]


def _blocks(network: Network, labels: Labels | None) -> list[list[str]]:
    spell = _spelling(network)

    def text(expression: Expr) -> str:
        return expression_text(spell(expression))

    def noted(key: str, line: str) -> str:
        return f"{line}  # {labels[key]}" if labels and key in labels else line

    settings = [
        noted(p.name, f"param {p.name}" if p.value is None else f"param {p.name} = {text(p.value)}")
        for p in network.parameters
    ]
    settings += [f"require {text(item.condition)}" for item in network.requirements]
    settings += [f"{keyword} {text(setting.expression)}" for keyword, setting in network.settings.items()]
    settings.append(f"kinetics {network.kinetics}")
    if network.signed:
        settings.append("rates signed")
    if network.deterministic:
        settings.append(f"deterministic {_quoted(network.deterministic)}")
    species = [
        noted(s.name, f"{'const ' * s.constant}species {s.name} = {text(s.initial)}") for s in network.species
    ]
    species += [noted(item.name, f"var {item.name} = {text(item.initial)}") for item in network.continuous]
    reactions = [
        noted(
            reaction_key(r.name),
            reaction_text(r if (rate := spell(r.rate)) is r.rate else replace(r, rate=rate)),
        )
        for r in network.reactions
    ]
    reactions += [f"{item.name}' = {text(item.rate)}" for item in network.flowing]
    for event in network.events:
        assignments = tuple((target, spell(value)) for target, value in event.assignments)
        reactions.append(event_text(replace(event, trigger=spell(event.trigger), assignments=assignments)))
    rest = [
        noted(item.name, f"{'observe' if item.observed else 'let'} {item.name} = {text(item.expression)}")
        for item in network.definitions
    ]
    rest += [f"observe {p.name}" for p in network.parameters if p.observed]
    rest += [f"stop {stop.label} when {text(stop.condition)}" for stop in network.stops]
    return [settings, species, reactions, rest]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', "'") + '"'


def _spelling(network: Network) -> Callable[[Expr], Expr]:
    """A function that writes time and π as calls where the model has a `t` or a `pi` of its own."""
    names = set(map(family_of, network.names))
    calls: dict[Expr, Expr] = {
        built_in: Symbol(call)
        for name, built_in, call in (("t", TIME, "time()"), ("pi", PI, "pi()"))
        if name in names
    }
    return lambda expression: substitute(expression, calls) if calls else expression
