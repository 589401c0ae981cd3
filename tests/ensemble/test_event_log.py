import numpy as np
import pytest
from scipy import stats

import reactdsl
from tests.support.statistics import assert_follows, assert_mean

PLAIN = "include extinction\nstop lost when N == 0"


@pytest.mark.parametrize(
    "text", [PLAIN, "include coexistence\nuntil 40", PLAIN + "\nat 20: death = 0.4, X = X + 5"]
)
def test_the_log_is_the_same_run_as_the_paths(text):
    model = reactdsl.parse(text)
    log, paths = (model.simulate(runs=6, seed=3, keep=keep) for keep in ("events", "paths"))
    assert list(log) == ["run", "time", "cause", "X", "Y", "N"]
    for run, rows in log.to_pandas().groupby("run"):
        path = paths.isel(run=run)
        assert np.array_equal(
            rows["N"].values[np.searchsorted(rows["time"], path["time"], side="right") - 1], path["N"]
        )
        assert rows["cause"].values[[0, -1]].tolist() == ["start", path["status"].item()]
        assert rows["cause"].str.contains("->").sum() == path["n_events"]
        assert np.all(rows["X"].diff()[rows["cause"] == "X + Y -> Y"] == -1)


@pytest.mark.parametrize("more", ["", "at 1e9: X = 0"])
def test_reactions_with_equal_jumps_get_their_shares(more):
    log = reactdsl.parse(f"rare: 0 -> X @ 1\ncommon: 0 -> X @ 3\n{more}").simulate(
        20_000, seed=1, keep="events"
    )
    assert_mean(log["cause"][1:-1] == "rare", 0.25)
    assert_follows(np.diff(log["time"][:-1]), stats.expon(scale=0.25))


def test_events_have_rows_of_their_own():
    log = reactdsl.parse("species X = 0\nat 1: X = 5\nwhen X > 2: X = 1").simulate(2, keep="events")
    assert log.to_pandas()[["time", "cause", "X"]].values.tolist() == [
        [0, "start", 0],
        [1, "at 1", 5],
        [1, "when 2", 1],
        [2, "reached_end", 1],
    ]


def test_only_exact_runs_have_events():
    with pytest.raises(reactdsl.UsageError, match="no single events"):
        reactdsl.load("logistic").simulate(method="tau", keep="events")
