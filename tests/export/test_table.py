import itertools
import os
import sys

import pandas as pd
import pytest

import reactdsl
from reactdsl import UsageError
from reactdsl.export import saving

MODEL = reactdsl.parse("include extinction\nobserve share = X/N\nstop lost when Y == 0")
STATISTICS = (
    "X_mean,X_sd,Y_mean,Y_sd,N_mean,N_sd,share_mean,share_sd,X_se,Y_se,N_se,share_se,"
    "lost_probability,lost_probability_low,lost_probability_high,"
    "unfinished_probability,unfinished_probability_low,unfinished_probability_high"
)


@pytest.mark.parametrize(
    ("options", "header"),
    [
        ({"runs": 3}, "run,time,X,Y,N,share"),
        ({"method": "ode"}, "time,X,Y,N,share"),
        ({"runs": 3, "keep": "summary"}, f"time,{STATISTICS}"),
        (
            {"runs": 3, "keep": "outcomes"},
            f"{STATISTICS},duration_mean,duration_sd,duration_se,n_events_mean",
        ),
        ({"sweep": {"M": [9, 8], "X": [1]}}, "M,X_initial,run,time,X,Y,N,share"),
        ({"sweep": [{"M": 9, "a": 1}], "keep": "summary"}, f"M,a,time,{STATISTICS}"),
        ({"runs": 3, "keep": "final"}, "run,X,Y,N,share,status,stop_time,n_events"),
        ({"method": "ode", "keep": "final"}, "X,Y,N,share,status,stop_time"),
    ],
)
def test_headers(here, options, header):
    reactdsl.save(MODEL.simulate(seed=1, **options), "out.csv")
    assert (here / "out.csv").read_text().splitlines()[0] == header


@pytest.mark.parametrize(("name", "separator"), [("out.csv", ","), ("OUT.TSV", "\t")])
def test_every_digit_survives(here, name, separator):
    runs = MODEL.simulate(runs=700, seed=1)
    reactdsl.save(runs, name)
    exact = {"share": lambda text: float(text or "nan")}
    read = pd.read_csv(name, sep=separator, converters=exact, index_col=["run", "time"])
    assert read["X"].dtype.kind == "i"
    assert read["share"].isna().any()
    assert read.to_xarray().equals(runs[["X", "Y", "N", "share"]])


def test_a_log_with_commas_in_its_labels(here):
    model = reactdsl.parse("species N[1..1, 2..2] = 1\nN[1, 2] -> 0 @ 1\nstop gone[1, 2] when N[1, 2] == 0")
    reactdsl.save(model.simulate(99, keep="events", seed=1), "log.csv")
    log = pd.read_csv("log.csv")
    assert list(log) == ["run", "time", "cause", "N[1,2]"]
    assert list(log["cause"]) == ["start", "N[1,2] -> 0", "gone[1,2]"]


def test_a_failure_in_mid_write_keeps_the_old_file(here, monkeypatch):
    def full_disk(result, separator):
        yield "half"
        raise OSError(28, "No space left on device")

    (here / "out.csv").write_text("precious")
    monkeypatch.setattr(saving, "table_text", full_disk)
    with pytest.raises(UsageError, match=r"cannot write out\.csv: No space"):
        reactdsl.save(MODEL.simulate(), "out.csv")
    assert os.listdir(here) == ["out.csv"]
    assert (here / "out.csv").read_text() == "precious"


def test_a_link_is_written_through(here):
    (here / "link.csv").symlink_to("real.csv")
    reactdsl.save(MODEL.simulate(), "link.csv")
    assert (here / "link.csv").is_symlink()
    assert (here / "real.csv").read_text().startswith("run,")


@pytest.mark.parametrize("options", [{}, {"keep": "summary", "runs": 2}, {"sweep": {"k": [1, 2]}}])
def test_the_work_is_linear_in_the_columns(here, options):
    """Counted in calls and executed lines, which unlike seconds are the same on every machine."""

    def steps(outputs):
        text = "param k = 1\nX -> 0 @ k\n" + "".join(f"observe y{i} = X\n" for i in range(outputs))
        result, count = reactdsl.parse(text).simulate(1, points=2, seed=1, **options), itertools.count()

        def trace(*_):
            next(count)
            return trace

        before = sys.gettrace()
        sys.settrace(trace)
        try:
            reactdsl.save(result, "wide.csv")
        finally:
            sys.settrace(before)
        return next(count)

    assert steps(400) < 4.2 * steps(100)
