"""An SBML file to a network."""

from dataclasses import replace
from fractions import Fraction

from reactdsl.errors import ModelError, UsageError, printable
from reactdsl.formats.imported import Particles, checked, file_stem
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
from reactdsl.network.expression import Symbol, number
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


def read_sbml(source: Source, particles: Particles) -> Built:
    document, locate = read_document(source)
    return read_flat_model(document.getModel(), source, locate, particles)


def read_flat_model(model: Element, source: Source, locate: Locate, particles: Particles) -> Built:
    refuse_unsupported(model, locate)
    notes = read_notes(model, locate)
    quantities = Quantities(model, notes, locate)
    scale, obstacle = _scale(quantities, particles)
    records: list[Quantity] = []
    if scale != 1:
        quantities.scale = Symbol(quantities.fresh.make("particles_per_unit"))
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
    reasons = [notes.deterministic, *reactions.obstacles, obstacle]
    network = replace(network, deterministic=next(filter(None, reasons), None))
    if not network.outputs:
        # A model of constants alone has nothing else to report.
        network = replace(network, parameters=tuple(replace(p, observed=True) for p in network.parameters))
    return checked(network, source, quantities.warnings)


def _scale(quantities: Quantities, particles: Particles) -> tuple[Fraction, str | None]:
    """What amounts are multiplied by, and why they are then no counts, if they are not."""
    if not isinstance(particles, bool):
        return particles, None
    counted = [i for i in quantities.species if not quantities.has_rule(i)]
    reacting = [i for i in counted if not quantities.is_fixed(i)] or counted
    units = dict(substance_unit(quantities.model, quantities.species[i]) for i in reacting)
    sizes, words = set(units.values()), " and ".join(units)
    if sizes <= {1}:
        return Fraction(1), None
    if not particles:
        return Fraction(1), (
            f"its amounts are in {words}, not particles. Convert them with load(..., particles=True) or "
            "'reactdsl convert --particles auto'; if the numbers are counts already, give 1 instead"
        )
    size = sizes.pop()
    if sizes or size is None:
        raise UsageError(f"the amounts are in {words}, so give the number of particles in one unit yourself")
    return size, None
