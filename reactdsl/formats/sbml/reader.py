"""An SBML file to a network."""

from dataclasses import replace
from fractions import Fraction

from reactdsl.errors import ModelError, printable
from reactdsl.expressions.tree import Symbol, number
from reactdsl.formats.imported import Particles, checked, file_stem
from reactdsl.formats.particles import NOTHING_TO_CONVERT, in_particles, particles_in_unit
from reactdsl.formats.sbml.document import Element, Locate, read_document, refuse_unsupported
from reactdsl.formats.sbml.events import Events
from reactdsl.formats.sbml.notes import read_notes
from reactdsl.formats.sbml.quantities import Quantities
from reactdsl.formats.sbml.reactions import Reactions
from reactdsl.formats.sbml.records import read_records, with_frozen_parameters
from reactdsl.formats.sbml.units import substance_unit
from reactdsl.language.builder import Built
from reactdsl.language.source import Source
from reactdsl.network.checks import circular_definitions
from reactdsl.network.network import (
    Continuous,
    Definition,
    Network,
    Parameter,
    Quantity,
    Requirement,
    Setting,
    Species,
)
from reactdsl.network.units import SCALE, Amounts, split_reason


def read_sbml(source: Source, particles: Particles) -> Built:
    document, locate = read_document(source)
    return read_flat_model(document.getModel(), source, locate, particles)


def read_flat_model(model: Element, source: Source, locate: Locate, particles: Particles) -> Built:
    refuse_unsupported(model, locate)
    notes = read_notes(model, locate)
    quantities = Quantities(model, notes, locate)
    # A file of ours is converted once its reactions are as they were, since their laws alone do not say all.
    scale, in_units = _scale(quantities, False if notes.ours else particles)
    records: list[Quantity] = []
    if scale != 1:
        quantities.scale = Symbol(quantities.fresh.make(SCALE))
        records.append(Parameter(quantities.scale.name, number(scale)))
    reactions, events = Reactions(quantities), Events(quantities)
    statements = [(kind, quantities.annotated_formula(node)) for kind, node in notes.statements]
    settings = {kind: Setting(formula) for kind, formula in statements}
    records += read_records(quantities)
    for constraint in list(model.getListOfConstraints())[:1]:
        quantities.warn("the model's constraints are not checked during a run", constraint)
    network = Network(
        name=notes.name or (model.getId() if model.getId() not in ("", "__main") else file_stem(source)),
        description=notes.description if notes.ours else printable(model.getName()).strip(),
        species=tuple(record for record in records if isinstance(record, Species)),
        reactions=(),
        parameters=tuple(record for record in records if isinstance(record, Parameter)),
        continuous=tuple(record for record in records if isinstance(record, Continuous)),
        definitions=tuple(record for record in records if isinstance(record, Definition)),
        requirements=tuple(Requirement(formula) for kind, formula in statements if kind == "require"),
        stops=tuple(events.stops),
        kinetics=notes.kinetics,
        size=settings.get("size"),
        until=settings.get("until"),
        signed=notes.signed,
    )
    if faults := circular_definitions(network):
        raise ModelError(*faults)
    network = with_frozen_parameters(events.added_to(network), quantities)
    network = replace(network, reactions=reactions.finished(network))
    noted, noted_amounts = split_reason(notes.deterministic)
    obstacle = next(filter(None, [noted, *reactions.obstacles]), None)
    # The unit is kept beside any other reason, or mending that one would leave moles to pass for counts.
    reasons = [obstacle, noted_amounts.reason if noted_amounts else in_units]
    network = replace(network, deterministic="; ".join(filter(None, reasons)) or None)
    if not network.outputs:
        # A model of constants alone has nothing else to report.
        network = replace(network, parameters=tuple(replace(p, observed=True) for p in network.parameters))
    built = replace(checked(network, source, quantities.warnings), labels=quantities.labels)
    return in_particles(built, particles) if notes.ours else built


def _scale(quantities: Quantities, particles: Particles) -> tuple[Fraction, str | None]:
    """What amounts are multiplied by, and why they are then no counts, if they are not."""
    if not isinstance(particles, bool):
        return particles, None
    counted = [i for i in quantities.species if not quantities.has_rule(i)]
    reacting = [i for i in counted if not quantities.is_fixed(i)] or counted
    units = dict(substance_unit(quantities.model, quantities.species[i]) for i in reacting)
    if set(units.values()) <= {1}:
        quantities.warnings += [NOTHING_TO_CONVERT] * particles
        return Fraction(1), None
    ruled = tuple(quantities.names[i] for i in quantities.species if quantities.has_rule(i))
    amounts = Amounts(" and ".join(units), ruled)
    return (particles_in_unit(amounts), None) if particles else (Fraction(1), amounts.reason)
