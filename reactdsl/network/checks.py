"""Faults in how a network's names depend on each other, whichever format it came from."""

from collections.abc import Iterator

from reactdsl.errors import Diagnostic, Place
from reactdsl.expressions.tree import CONDITIONS, TIME, Apply, Expr, names_in
from reactdsl.network.network import Network
from reactdsl.network.notation import expression_text
from reactdsl.network.ordering import dependency_order


def circular_definitions(network: Network) -> list[Diagnostic]:
    places = {quantity.name: quantity.place for quantity in network.quantities}
    formulas = network.formulas
    _, cycles = dependency_order({name: names_in(formulas[name]) for name in places if name in formulas})
    return [
        Diagnostic(
            f"the definition of '{cycle[0]}' is circular",
            places[cycle[0]],
            f"{' uses '.join(cycle)}; give one of them a value of its own",
        )
        for cycle in cycles
    ]


def misplaced_variables(network: Network) -> list[Diagnostic]:
    """Things that are fixed for a run, but written in terms of something that changes."""
    faults = []
    for subject, expression, place, forbidden, hint in _fixed_expressions(network):
        used = next((name for name in names_in(expression) if name in forbidden), None)
        if used:
            culprit = "time" if used == TIME.name else f"'{used}', which changes during a run"
            faults.append(Diagnostic(f"{subject} cannot depend on {culprit}", place, hint))
    return faults


def _event_hint(trigger: Expr) -> str:
    match trigger:
        case Apply("==" | ">=" | ">", (clock, time)) if clock == TIME:
            return f"'at' takes the time alone: write 'at {expression_text(time):.60}: ...'"
        case Apply(op, _) if op in CONDITIONS:
            return "for a condition, write 'when' in the place of 'at'"
    return "write 'when t >= ...'"


def _fixed_expressions(network: Network) -> Iterator[tuple[str, Expr, Place | None, frozenset[str], str]]:
    # A parameter may follow one that events set, but nothing that changes by itself.
    changing = network.with_dependents([TIME.name, *network.variables, *(v.name for v in network.continuous)])
    for parameter in network.parameters:
        if parameter.value is not None:
            hint = f"write 'let {parameter.name} = ...' for a quantity that changes"
            yield f"the parameter '{parameter.name}'", parameter.value, parameter.place, changing, hint
    for keyword, setting in network.settings.items():
        yield f"'{keyword}'", setting.expression, setting.place, changing, "use numbers and parameters"
    for event in network.events:
        if event.timed:
            yield (
                "the time of an event",
                event.trigger,
                event.place,
                network.varying,
                _event_hint(event.trigger),
            )
    hint = "'t' is time unless the model declares it"
    time = frozenset([TIME.name])
    for species in network.species:
        yield f"the initial count of '{species.name}'", species.initial, species.place, time, hint
    for item in network.continuous:
        yield f"the initial value of '{item.name}'", item.initial, item.place, time, hint
    for requirement in network.requirements:
        yield "a requirement", requirement.condition, requirement.place, network.time_dependent, hint
