"""Delays, priorities and cancellation, written with events that fire at once.

A trigger only books its event: it notes when the event is due and, if asked, the values to assign. One more
event picks the booking that comes next, and another carries it out. Since the picking is written last, it
sees all that was booked or cancelled at that moment. The bookkeeping is in parameters that events set, so
the result prints in the language and runs under every method.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from reactdsl.errors import Place
from reactdsl.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Apply,
    Expr,
    Number,
    Symbol,
    add,
    all_of,
    apply,
    number,
)
from reactdsl.formats.sbml.quantities import Quantities
from reactdsl.formats.sbml.records import stored
from reactdsl.network.network import Definition, Event, Network, Parameter

# How many firings of one event can wait for their delay together.
MOST_WAITING = 4
_FREE = number(-1)
_UNDEFINED = apply("/", ZERO, ZERO)
_LOWEST = number(-1e300)


@dataclass(frozen=True)
class Request:
    """An event as SBML describes it."""

    name: str
    trigger: Expr
    # By SBML id.
    values: Mapping[str, Expr]
    delay: Expr | None
    priority: Expr | None
    persistent: bool
    fires_at_start: bool
    # Whether the values are those at the moment of the trigger.
    early_values: bool
    place: Place | None
    # What it was in the model that we wrote the file from.
    role: str | None = None

    def formulas(self) -> list[Expr]:
        return [self.trigger, *self.values.values()]


def time_of(trigger: Expr) -> Expr | None:
    """The T of a trigger that says that time has reached T."""
    match trigger:
        case Apply(">=" | ">", (clock, time)) | Apply("<=" | "<", (time, clock)) if clock == TIME:
            return time
    return None


def _has_come(due: Symbol) -> Expr:
    return all_of([apply(">=", due, ZERO), apply(">=", TIME, due)])


@dataclass(frozen=True)
class _Booking:
    position: int
    # The time at which it is due, or -1.
    due: Symbol
    ready: Expr
    values: Mapping[str, Expr]


class Agenda:
    def __init__(self, requests: list[Request], entangled: set[int], quantities: Quantities) -> None:
        self._requests, self._entangled, self._quantities = requests, entangled, quantities
        self._parameters: list[Parameter] = []
        self._definitions: list[Definition] = []
        self._events: list[Event] = []
        self._changed = self._parameter("bookings_have_changed", ZERO)

    def added_to(self, network: Network) -> Network:
        bookings = [booking for position in range(len(self._requests)) for booking in self._book(position)]
        chosen = self._parameter("next_event", ZERO)
        for serial, booking in enumerate(bookings, start=1):
            assignments = dict(stored(self._quantities, booking.values))
            assignments |= {booking.due.name: _FREE, chosen.name: ZERO, self._changed.name: ONE}
            self._when(apply("==", chosen, number(serial)), assignments, booking.position)
        choice = self._choice(chosen, bookings) | {self._changed.name: ZERO}
        wake: Expr = apply("==", self._changed, ONE)
        if any(request.delay is not None for request in self._requests):
            # A solver then has one time to watch, however many events wait.
            alarm = self._parameter("next_event_due", _FREE)
            last = self._let("last_event_due", Apply("max", tuple(booking.due for booking in bookings)))
            times = [apply("if", apply(">=", booking.due, ZERO), booking.due, last) for booking in bookings]
            choice[alarm.name] = Apply("min", tuple(times))
            wake = apply("or", wake, _has_come(alarm))
        self._when(all_of([apply("==", chosen, ZERO), wake]), choice, None)
        return replace(
            network,
            parameters=(*network.parameters, *self._parameters),
            definitions=(*network.definitions, *self._definitions),
            events=(*network.events, *self._events),
        )

    def _book(self, position: int) -> list[_Booking]:
        request = self._requests[position]
        # Whether it can be triggered again while it is booked.
        repeats = request.persistent and not isinstance(time_of(request.trigger), Number)
        overlaps = repeats and request.delay is not None
        due_at = ZERO if request.delay is None else add([TIME, request.delay])
        bookings: list[_Booking] = []
        notes: dict[str, Expr] = {self._changed.name: ONE}
        for slot in range(1, MOST_WAITING + 1 if overlaps else 2):
            prefix = f"{request.name}_{slot}" if overlaps else request.name
            due = self._parameter(f"{prefix}_due", _FREE)
            taken = [apply(">=", earlier.due, ZERO) for earlier in bookings]
            is_first_free = all_of([*taken, apply("<", due, ZERO)])
            noted, values = {due: due_at}, dict(request.values)
            for identifier, value in request.values.items():
                if request.early_values and not isinstance(value, Number):
                    values[identifier] = kept = self._parameter(f"{prefix}_{identifier}", ZERO)
                    noted[kept] = value
            for target, value in noted.items():
                notes[target.name] = apply("if", is_first_free, value, target) if overlaps else value
            ready = apply(">=", due, ZERO) if request.delay is None else _has_come(due)
            bookings.append(_Booking(position, due, self._let(f"{prefix}_ready", ready), values))
        if repeats:
            full = all_of(apply(">=", booking.due, ZERO) for booking in bookings)
            self._refuse(full, notes, f"{request.name}_with_so_many_delayed_firings_is_not_supported")
        if request.delay is not None and not isinstance(request.delay, Number):
            self._refuse(apply("<", request.delay, ZERO), notes, f"{request.name}_has_a_negative_delay")
        self._when(request.trigger, notes, position)
        if not request.persistent:
            self._when(apply("not", request.trigger), {bookings[0].due.name: _FREE}, position)
        return bookings

    def _choice(self, chosen: Symbol, bookings: list[_Booking]) -> dict[str, Expr]:
        """The first of the ready bookings with the highest priority, or 0 if none is ready any more."""
        leading = [booking.ready for booking in bookings]
        assignments: dict[str, Expr] = {}
        priorities = [self._requests[booking.position].priority for booking in bookings]
        if any(priority is not None for priority in priorities):
            ranks = [priority or _LOWEST for priority in priorities]
            offered = [apply("if", ready, rank, _LOWEST) for ready, rank in zip(leading, ranks, strict=True)]
            top = self._let("highest_priority", Apply("max", tuple(offered)))
            leading = [
                all_of([ready, apply(">=", rank, top)]) for ready, rank in zip(leading, ranks, strict=True)
            ]
            rivals: dict[int, list[Expr]] = {}
            for booking, leads, priority in zip(bookings, leading, priorities, strict=True):
                if priority is not None and booking.position in self._entangled:
                    rivals.setdefault(booking.position, []).append(leads)
            if len(rivals) > 1:
                tied = add(Apply("max", tuple(group)) for group in rivals.values())
                name = "random_order_of_events_of_equal_priority_is_not_supported"
                self._refuse(apply(">", tied, ONE), assignments, name)
        none = number(len(bookings) + 1)
        serials = [apply("if", leads, number(serial), none) for serial, leads in enumerate(leading, start=1)]
        return {chosen.name: apply("mod", Apply("min", tuple(serials)), none)} | assignments

    def _refuse(self, condition: Expr, assignments: dict[str, Expr], name: str) -> None:
        """End the job if the condition holds: no event may set an undefined value, and the error names it."""
        assignments[self._parameter(name, ZERO).name] = apply("if", condition, _UNDEFINED, ZERO)

    def _parameter(self, wish: str, value: Expr) -> Symbol:
        self._parameters.append(Parameter(self._quantities.fresh.make(wish), value))
        return Symbol(self._parameters[-1].name)

    def _let(self, wish: str, expression: Expr) -> Symbol:
        self._definitions.append(Definition(self._quantities.fresh.make(wish), expression))
        return Symbol(self._definitions[-1].name)

    def _when(self, condition: Expr, assignments: Mapping[str, Expr], position: int | None) -> None:
        place = None if position is None else self._requests[position].place
        self._events.append(Event(condition, False, tuple(assignments.items()), place=place))
