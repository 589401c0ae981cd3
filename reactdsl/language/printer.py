"""A network to model text that stands alone: includes, families and functions are written out."""

from reactdsl.language.statements import is_name
from reactdsl.network.network import Network
from reactdsl.network.notation import event_text, expression_text, reaction_text


def model_text(network: Network) -> str:
    """Text that builds an equal network."""
    name = network.name if is_name(network.name) else '"' + network.name.replace('"', "'") + '"'
    heading = [*(f"# {line}".rstrip() for line in network.description.splitlines()), f"model {name}"]
    settings = [
        f"param {p.name}" if p.value is None else f"param {p.name} = {expression_text(p.value)}"
        for p in network.parameters
    ]
    settings += [f"require {expression_text(item.condition)}" for item in network.requirements]
    for keyword, setting in (("size", network.size), ("until", network.until)):
        if setting:
            settings.append(f"{keyword} {expression_text(setting.expression)}")
    settings.append(f"kinetics {network.kinetics}")
    species = [
        f"{'const ' * s.constant}species {s.name} = {expression_text(s.initial)}" for s in network.species
    ]
    species += [f"var {item.name} = {expression_text(item.initial)}" for item in network.continuous]
    reactions = [reaction_text(reaction) for reaction in network.reactions]
    reactions += [f"{item.name}' = {expression_text(item.rate)}" for item in network.flowing]
    reactions += map(event_text, network.events)
    rest = [
        f"{'observe' if item.observed else 'let'} {item.name} = {expression_text(item.expression)}"
        for item in network.definitions
    ]
    rest += [f"stop {stop.label} when {expression_text(stop.condition)}" for stop in network.stops]
    blocks = (heading, settings, species, reactions, rest)
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"
