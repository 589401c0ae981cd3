"""The mean field with events, continuous variables and rates that depend on time."""

import numpy as np
import pytest

import reactdsl


def solve(text, until, **options):
    return reactdsl.parse(text).simulate(until, method="ode", **options)


def test_a_harvest_at_a_threshold_is_located_each_time():
    text = "species X = 10\nvar harvests = 0, last = 0\nX -> 2X @ 1\n"
    end = solve(text + "when X >= 30: X = X - 20, harvests = harvests + 1, last = t", 10, keep="final")
    assert end["harvests"] == 9
    assert end["last"] == pytest.approx(9 * np.log(3), rel=1e-6)
    assert end["X"] == pytest.approx(10 * np.exp(10) / 3**9, rel=1e-5)


def test_a_bouncing_ball():
    text = "var h = 5, v = 0, bounces = 0\nh' = v\nv' = -10\nwhen h < 0: v = -v/2, bounces = bounces + 1"
    path = solve(text, 2.25, step=0.25)
    assert path["h"].sel(time=[1.5, 2.25]).values == pytest.approx([1.25, 0.3125], rel=1e-6)
    assert path["v"].min() < 0
    assert path["bounces"][-1] == 2


def test_an_equality_fires_in_passing():
    end = solve("var x = 0, y = 1, n = 0\nx' = y\ny' = -x\nwhen x == 0.5: n = n + 1", 20, keep="final")
    assert end["n"] == 7


def test_events_that_pile_up_are_an_error_not_a_hang():
    with pytest.raises(reactdsl.SimulationError, match="cannot get further at time 1"):
        solve("var x = 0, r = 1\nx' = r\nwhen x > 1: r = -1\nwhen x < 1: r = 1", 5)


def test_a_count_that_only_decays_never_reaches_zero():
    assert solve("species X = 3\nX -> 0 @ 1\nstop gone when X == 0", 1e6)["status"] == "reached_end"


def test_a_clock_that_events_reset_still_shows_its_pulses():
    text = "var T = 0, W = 0\nT' = 2\nW' = 100 if 50 < T < 51 else 0\nwhen T > 80: T = 0"
    assert solve(text, 120)["W"][-1] == pytest.approx(3 * 50, rel=1e-5)
