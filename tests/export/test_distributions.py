import numpy as np
import pandas as pd
import pytest

import reactdsl

MODEL = reactdsl.load("extinction").with_values(M=100)


def labels(figure):
    return [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes]


def test_two_species_get_a_heat_map_and_marginals_that_hold_the_law():
    law = MODEL.simulate(5, method="master", keep="final")
    figure = reactdsl.plot(law)
    assert labels(figure) == [("X", "Y"), ("", "probability"), ("X", "probability"), ("Y", ""), ("N", "")]
    cells = figure.axes[0].collections[0].get_array()
    at = law["probability"].set_index(state=["X", "Y"])
    assert cells[3, 1] == pytest.approx(at.sel(X=1, Y=3).item())
    heights = figure.axes[2].patches[0].get_data().values
    assert heights == pytest.approx(law["X_marginal"].values[: len(heights)])
    assert heights.sum() > 0.9999


def test_species_tied_by_a_conservation_law_get_no_heat_map():
    law = reactdsl.parse("species A = 20, B\nA <-> B @ 1, 3").stationary()
    assert labels(reactdsl.plot(law)) == [("A", "probability"), ("B", "")]


def test_laws_over_time_show_the_mean_and_deviation():
    result = MODEL.simulate(5, method="master")
    (axes,) = reactdsl.plot(result, show="Y").axes
    assert np.array_equal(axes.lines[0].get_ydata(), result["Y_mean"])
    assert "master equation, error bound" in axes.texts[0].get_text()


def test_a_passage_shows_its_curve():
    curve = MODEL.passage("Y == 0", "X == 0", until=10).curve
    (axes,) = reactdsl.plot(curve).axes
    assert np.array_equal(axes.lines[0].get_ydata(), curve["probability"])
    assert "P(Y == 0 before X == 0)" in axes.get_ylabel()


@pytest.mark.parametrize(
    ("keep", "header"),
    [
        ("paths", "time_,time_mean,time_sd,state_mean,state_sd,bad_mean,bad_sd,gone_probability,error"),
        ("summary", "time_,time_mean,time_sd,state_mean,state_sd,bad_mean,bad_sd,gone_probability,error"),
        ("final", "time,state,bad,probability"),
    ],
)
def test_tables_and_plots_with_awkward_names_and_values(here, keep, header):
    text = "species time = 3, state\ntime -> 0 @ 1\n0 -> state @ 1\n"
    text += "observe bad = time/state\nstop gone when time == 0"
    result = reactdsl.parse(text).simulate(2, method="master", keep=keep)
    reactdsl.save(result, "out.csv")
    table = pd.read_csv("out.csv")
    assert ",".join(table) == header
    if keep == "final":
        assert table["probability"] @ table["time"] == pytest.approx(3 * np.exp(-2))
    else:
        assert list(table["time_mean"]) == pytest.approx(3 * np.exp(-table["time_"].values))
    reactdsl.plot(result, "out.png")
    assert (here / "out.png").read_bytes().startswith(b"\x89PNG")
