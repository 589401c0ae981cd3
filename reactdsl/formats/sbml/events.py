"""SBML's events to ours, which fire at once and in the order written."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from reactdsl.errors import model_error
from reactdsl.expressions.tree import ONE, TIME, ZERO, Apply, Expr, Number, Symbol, all_of, apply, names_in
from reactdsl.formats.sbml import vocabulary
from reactdsl.formats.sbml.agenda import Agenda, Request, time_of
from reactdsl.formats.sbml.document import Element
from reactdsl.formats.sbml.quantities import Quantities
from reactdsl.formats.sbml.records import stored
from reactdsl.network.network import Event, Network, Parameter, Stop


class Events:
    """Formulas are read first. How events bear on each other shows only once the rules are known."""

    def __init__(self, quantities: Quantities) -> None:
        self._quantities = quantities
        self.stops: list[Stop] = []
        self._requests = list(self._read(quantities.model.getListOfEvents()))

    def added_to(self, network: Network) -> Network:
        quantities, requests = self._quantities, self._requests
        entangled = self._entangled(network)
        plain = all(request.role for request in requests)
        if not plain and (entangled or any(request.delay is not None for request in requests)):
            network, requests = self._with_start(network, requests)
            return Agenda(requests, entangled, quantities).added_to(network)
        network, waiting = self._with_start(network, [r for r in requests if _fixed_time(r) is None])
        events = []
        for request in requests:
            time = _fixed_time(request)
            trigger = waiting.pop(0).trigger if time is None else time
            assignments = stored(quantities, request.values)
            events.append(Event(trigger, time is not None, assignments, place=request.place))
        return replace(network, events=(*network.events, *events))

    def _read(self, elements: Element) -> Iterator[Request]:
        quantities = self._quantities

        def optional(part: Element | None) -> Expr | None:
            return quantities.formula(part) if part is not None and part.isSetMath() else None

        for position, element in enumerate(elements, start=1):
            trigger, place = optional(element.getTrigger()), quantities.locate(element)
            assignments = [item for item in element.getListOfEventAssignments() if item.isSetMath()]
            values = {item.getVariable(): quantities.formula(item) for item in assignments}
            if len(values) < len(assignments):
                raise model_error("this event sets one quantity twice", place)
            if trigger is None or not values:
                continue
            if quantities.notes.roles.get(element.getId()) == vocabulary.STOP:
                label = quantities.notes.names.get(element.getId(), element.getId())
                self.stops.append(Stop(label, trigger, place=place))
                continue
            delay = optional(element.getDelay())
            request = Request(
                name=element.getId() or f"event{position}",
                trigger=trigger,
                values=values,
                delay=None if delay == ZERO else delay,
                priority=optional(element.getPriority()),
                persistent=element.getTrigger().getPersistent(),
                fires_at_start=not element.getTrigger().getInitialValue(),
                early_values=element.getUseValuesFromTriggerTime(),
                place=place,
            )
            if request.delay is None and request.persistent and not request.early_values:
                request = replace(request, role=quantities.notes.roles.get(element.getId()))
            yield request

    def _entangled(self, network: Network) -> set[int]:
        """The positions of the events for which it matters what else happens at the same moment."""
        requests, entangled = self._requests, set()
        writers: dict[str, set[int]] = {}
        for position, request in enumerate(requests):
            for name, _ in stored(self._quantities, request.values):
                writers.setdefault(name, set()).add(position)
        for definition_name, formula in network.definitions_for(
            r for q in requests for r in q.formulas()
        ).items():
            writers[definition_name] = set().union(*(writers.get(name, ()) for name in names_in(formula)))
        times = [time_of(r.trigger) if r.delay is None else None for r in requests]
        shared = Counter(times)
        # An event at a time of its own is taken to meet no other that has one.
        alone = {i for i, time in enumerate(times) if isinstance(time, Number) and shared[time] == 1}
        ranked = any(request.priority is not None for request in requests)
        for position, request in enumerate(requests):
            assignments = stored(self._quantities, request.values)
            read = [value for _, value in assignments] if request.early_values or ranked else []
            read += [request.trigger] if ranked or not request.persistent else []
            names = [name for formula in read for name in names_in(formula)]
            names += [name for name, _ in assignments] if ranked else []
            others = set().union(*(writers.get(name, ()) for name in names)) - {position}
            if others := others - alone if position in alone else others:
                entangled |= {position, *others}
        return entangled

    def _with_start(self, network: Network, requests: list[Request]) -> tuple[Network, list[Request]]:
        """Our events never fire on a condition that holds at the start, so such ones wait for a signal."""
        early = [r.fires_at_start and not _is_later(r.trigger) for r in requests]
        if not any(early):
            return network, requests
        started = self._quantities.fresh.make("run_has_started")
        running = apply("==", Symbol(started), ONE)
        start = Event(ZERO, True, ((started, ONE),))
        network = replace(network, parameters=(*network.parameters, Parameter(started, ZERO)))
        return replace(network, events=(start,)), [
            replace(request, trigger=all_of([running, request.trigger])) if waits else request
            for request, waits in zip(requests, early, strict=True)
        ]


def _is_later(trigger: Expr) -> bool:
    time = time_of(trigger)
    return isinstance(time, Number) and time != ZERO


def _fixed_time(request: Request) -> Expr | None:
    """The time of an event that `at` can stand for."""
    match request.trigger:
        case Apply(">=", (clock, time)) if clock == TIME:
            return (
                time
                if request.role == vocabulary.AT or (not request.role and _is_later(request.trigger))
                else None
            )
    return None
