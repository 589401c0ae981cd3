"""SBML's events, worked out by hand. They mean the same under every method, and once printed."""

import pytest

import reactdsl
from reactdsl import SimulationError
from tests.support.sbml import document, event, parameter

TICKS = "time - floor(time) >= 0.5"
CASES = {
    "true at the start": ([event("x == 1", {"y": "7"})], (1, 2)),
    "turning true at the start": ([event("x == 1", {"y": "7"}, initially="false")], (1, 7)),
    "the first instant": ([event("time > 0", {"y": "7"})], (1, 7)),
    "values from the trigger": ([event("time >= 1", {"x": "y"}), event("time >= 1", {"y": "x"})], (2, 1)),
    "a delay": ([event("time >= 1", {"x": "time"}, early="false", delay="1.5")], (2.5, 2)),
    "a delay with early values": ([event("time >= 1", {"x": "3*time"}, delay="1.5")], (3, 2)),
    "a delay past the end": ([event("time >= 1", {"x": "9"}, delay="y^3")], (1, 2)),
    "overlapping delays": ([event(TICKS, {"x": "x + 1"}, early="false", delay="2.2")], (4, 2)),
    "cancelled": ([event("time >= 1 && time < 2", {"x": "9"}, persistent="false", delay="2")], (1, 2)),
    "priorities": (
        [
            event("time >= 1", {"x": "x + 1"}, early="false", priority="1"),
            event("time >= 1", {"x": "10*x"}, early="false", priority="y"),
        ],
        (11, 2),
    ),
    "triggered six times before it fires": (
        [
            *(event("time >= 1", {"y": f"{-((-1) ** i)}"}, priority=f"{20 - i}") for i in range(12)),
            event("y < 0", {"x": "2*x"}, early="false", priority="1"),
        ],
        (64, 1),
    ),
    "triggered six times, with values from each trigger": (
        [
            *(event("time >= 1", {"y": f"{-((-1) ** i)}"}, priority=f"{20 - i}") for i in range(12)),
            event("y < 0", {"x": "2*x"}, priority="1"),
        ],
        (2, 1),
    ),
    "equal priorities of events that do not affect each other": (
        [
            event("time >= 1", {"y": "-1"}, priority="2"),
            event("time >= 1", {"x": "x + 1"}, priority="1"),
            event("time >= 1", {"y": "2*y"}, early="false", priority="1"),
        ],
        (2, -2),
    ),
    "triggered twice, each time with its values": (
        [
            *(event("time >= 1", {"y": y}, priority=f"{9 - i}") for i, y in enumerate(["-3", "1", "-5"])),
            event("y < 0", {"x": "y"}, priority="1"),
        ],
        (-5, -5),
    ),
    "a cascade that jumps the queue": (
        [
            event("time >= 1", {"x": "x + 1"}, early="false", priority="1"),
            event("time >= 1", {"y": "5"}, priority="3"),
            event("y > 4", {"x": "10*x"}, early="false", priority="2"),
        ],
        (11, 5),
    ),
}


def final(text, method):
    result = reactdsl.parse(text).simulate(5, method=method, keep="final", seed=1)
    return result["x"].item(), result["y"].item()


def model(*events):
    both = event("time >= 99", {"x": "0", "y": "0"})
    return document(parameter("x", 1), parameter("y", 2), *events, both)


@pytest.mark.parametrize("name", CASES)
def test_deterministic(name):
    events, expected = CASES[name]
    assert final(model(*events), "ode") == pytest.approx(expected)
    assert final(reactdsl.parse(model(*events)).text, "ode") == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["turning true at the start", "overlapping delays", "a cascade that jumps the queue"]
)
def test_stochastic(name):
    events, expected = CASES[name]
    assert final(model(*events), "ssa") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (
            [event(TICKS, {"x": "1"}, delay="50")],
            "so many pending firings of one event are not supported",
        ),
        (
            [event("time >= 1", {"x": value}, priority="1") for value in "34"],
            "a random order of events is not supported",
        ),
        (
            [event("time >= 1", {"x": "3"}, delay="-y")],
            "the delay of the event 'event1' is negative .*at time 1",
        ),
    ],
)
@pytest.mark.parametrize("method", ["ode", "ssa"])
def test_what_the_queue_cannot_express_ends_the_job_with_its_cause(events, words, method):
    with pytest.raises(SimulationError, match=words):
        final(reactdsl.parse(model(*events)).text, method)
