import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import reactdsl
from reactdsl.report.pgf import pgf_picture
from reactdsl.report.plane import plane_of
from reactdsl.report.portrait import phase_portrait


def portrait(model):
    return phase_portrait(plane_of(model._values), list(model.equilibria()), None).axes[0]


def drawn(axes, label):
    return [line.get_xydata() for line in axes.lines if line.get_label() == label]


@pytest.fixture(scope="module")
def game():
    """dX/dt = X (1/2 - X/2000 - Y/1500) and dY/dt = Y (1/2 - X/2500 - Y/1000)."""
    return portrait(reactdsl.load("coexistence"))


def test_nullclines_are_an_axis_and_a_line(game):
    for label, axis, weights in (
        ("dX/dt = 0", 0, [1 / 2000, 1 / 1500]),
        ("dY/dt = 0", 1, [1 / 2500, 1 / 1000]),
    ):
        edge, line = drawn(game, label)
        assert not edge[:, axis].any()
        assert line @ weights == pytest.approx(0.5, rel=1e-6)
        assert np.ptp(line[:, 0]) > 800


def test_equilibria_are_marked_by_their_stability(game):
    marks = {kind: np.vstack(drawn(game, kind)).ravel() for kind in ("unstable", "saddle", "stable")}
    assert marks["unstable"] == pytest.approx([0, 0])
    assert marks["saddle"] == pytest.approx([1000, 0, 0, 500])
    assert marks["stable"] == pytest.approx([5000 / 7, 1500 / 7])


def test_arrows_point_along_the_flow(game):
    tails, heads = np.array([arrow._posA_posB for arrow in game.patches]).transpose(1, 0, 2)
    x, y = tails.T
    flow = np.array([x * (0.5 - x / 2000 - y / 1500), y * (0.5 - x / 2500 - y / 1000)]).T
    steps = heads - tails
    cosines = (flow * steps).sum(axis=1) / np.hypot(*flow.T) / np.hypot(*steps.T)
    assert len(cosines) > 20
    assert cosines.min() > 0.95


def test_curved_nullclines_of_a_switch():
    axes = portrait(reactdsl.load("toggle_switch"))
    u, v = np.vstack(drawn(axes, "dU/dt = 0")).T
    assert u == pytest.approx(100 / (1 + (v / 20) ** 2), abs=0.1)
    assert [len(drawn(axes, kind)) for kind in ("stable", "saddle", "unstable")] == [2, 1, 0]


def test_an_epidemic_has_a_portrait_in_the_plane_that_its_total_leaves():
    axes = portrait(reactdsl.load("sir"))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("S", "I")
    _, threshold = drawn(axes, "dI/dt = 0")
    assert threshold[:, 0] == pytest.approx(1000 / 3)
    assert np.vstack(drawn(axes, "R = 0")).sum(axis=1) == pytest.approx(1000)


def test_tied_species_follow_with_their_weights():
    model = reactdsl.parse("species A = 10, B = 3, C = 1\n2A -> B @ 1\nB + C -> 2C @ 1")
    plane = plane_of(model._values)
    # A + 2B + 2C = 18, so C is 4 at A = 6 and B = 2, and negative at A = 20.
    drift = plane.drift(np.array([6.0, 20.0]), np.array([2.0]))
    assert drift[:, 0, 0] == pytest.approx([-72, 36 - 8])
    assert np.isnan(drift[:, 0, 1]).all()


def test_variables_may_be_negative():
    axes = portrait(reactdsl.parse("var x = -2, y = 1\nx' = y - x - 1\ny' = -y - 2"))
    assert drawn(axes, "stable")[0].ravel() == pytest.approx([-3, -2])
    assert np.diff(np.vstack(drawn(axes, "dx/dt = 0"))) == pytest.approx(1)


def test_pgf_puts_a_line_where_matplotlib_does():
    figure = Figure(figsize=(2, 1))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 4), ylim=(0, 1))
    axes.set_axis_off()
    axes.plot([1, 2, 3], [0.25, 0.75, 0.5], color="red")
    picture = pgf_picture(figure)
    assert r"\rM 36.0 18.0 \rL 72.0 54.0 \rL 108.0 36.0" in picture
    assert re.search(r"\{1.000,0.000,0.000\}\\pgfsetstrokecolor", picture)
