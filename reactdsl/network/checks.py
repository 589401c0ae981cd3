"""Faults in how a network's names depend on each other, whichever format it came from."""

from collections.abc import Iterator

from reactdsl.errors import Diagnostic, Place
from reactdsl.network.expression import TIME, Expr, names_in
from reactdsl.network.network import Definition, Network, Parameter, Species
from reactdsl.network.ordering import dependency_order


def circular_definitions(network: Network) -> list[Diagnostic]:
    records: list[Parameter | Species | Definition] = [
        *network.parameters,
        *network.species,
        *network.definitions,
    ]
    places = {record.name: record.place for record in records}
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


def _fixed_expressions(network: Network) -> Iterator[tuple[str, Expr, Place | None, frozenset[str], str]]:
    for parameter in network.parameters:
        if parameter.value is not None:
            hint = f"write 'let {parameter.name} = ...' for a quantity that changes"
            yield f"the parameter '{parameter.name}'", parameter.value, parameter.place, network.varying, hint
    for keyword, setting in (("size", network.size), ("until", network.until)):
        if setting:
            yield (
                f"'{keyword}'",
                setting.expression,
                setting.place,
                network.varying,
                "use numbers and parameters",
            )
    hint = "'t' is time unless the model declares it"
    for species in network.species:
        yield (
            f"the initial count of '{species.name}'",
            species.initial,
            species.place,
            frozenset([TIME.name]),
            hint,
        )
    for requirement in network.requirements:
        yield "a requirement", requirement.condition, requirement.place, network.time_dependent, hint
