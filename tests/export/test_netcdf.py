import importlib.util
import os
import subprocess

import pytest
import xarray as xr

import reactdsl
from reactdsl import UsageError
from tests.support.commands import COMMAND

pytest.importorskip("netCDF4", reason="needs the extra 'netcdf'")
MODEL = reactdsl.parse(
    "# Größe, 兎\nspecies 兎 = 3, N[1..1, 2..2] = 1, time = 2, _x = 1\nuntil 2\n"
    "兎 -> 0 @ β\nN[1, 2] + time -> _x @ 1\nparam β = 1\nobserve bad = 0/兎\nstop 終[1, 2] when 兎 == 0"
)
RESULTS = {
    **{
        keep: lambda keep=keep: MODEL.simulate(runs=9, keep=keep)
        for keep in ("paths", "summary", "final", "events")
    },
    "outcomes": lambda: MODEL.simulate(runs=9, keep="outcomes", seed=2**128 - 1),
    "grid": lambda: MODEL.simulate(runs=2, sweep={"β": [1, 2], "N[1,2]": [1]}),
    "table": lambda: MODEL.simulate(runs=2, sweep=[{"β": 1, "N[1,2]": 1}] * 2, keep="summary"),
    "names of the library's": lambda: reactdsl.parse("string11 -> 0 @ status_letter").simulate(
        1, sweep={"status_letter": [1]}
    ),
    "swept law": lambda: reactdsl.parse("X -> 0 @ state").simulate(
        1, sweep={"state": [1, 2]}, method="master", keep="final"
    ),
    "ode": lambda: MODEL.simulate(method="ode", keep="final"),
    "master": lambda: MODEL.simulate(method="master", points=3),
    "stationary": lambda: reactdsl.parse("0 <-> X @ 3, 1").stationary(),
    "curve": lambda: MODEL.passage("兎 == 1", until=1).curve,
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_a_result_comes_back_as_it_was(here, make):
    result = make()
    reactdsl.save(result, "out.nc")
    back = reactdsl.open_result("out.nc")
    assert back.identical(result)
    assert [(name, back[name].dtype.kind) for name in back] == [
        (name, result[name].dtype.kind) for name in result
    ]
    assert {key: type(value) for key, value in back.attrs.items()} == {
        key: type(value) for key, value in result.attrs.items()
    }
    reactdsl.save(result, "first.csv")
    reactdsl.save(back, "second.csv")
    assert (here / "first.csv").read_bytes() == (here / "second.csv").read_bytes()
    reactdsl.save(back, "out.nc")
    with xr.open_dataset("out.nc") as plain:
        assert plain.attrs["reactdsl_format_version"] == 1
        assert plain.equals(result)


def test_files_that_cannot_be_opened(here):
    reactdsl.save(reactdsl.load("competition").simulate(runs=99, seed=1), "good.nc")
    data = (here / "good.nc").read_bytes()
    middle = len(data) // 2
    (here / "cut.nc").write_bytes(data[:middle])
    (here / "flipped.nc").write_bytes(data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :])
    (here / "table.csv").write_text("run,time\n")
    xr.Dataset({"a": 1}).to_netcdf("foreign.nc")
    xr.Dataset(attrs={"reactdsl_format_version": 2}).to_netcdf("later.nc")
    for name, words in {
        **dict.fromkeys(["cut.nc", "flipped.nc", "table.csv"], "cannot read .* in netCDF"),
        "foreign.nc": "not a result of reactdsl",
        "later.nc": "later reactdsl",
        "none.nc": "there is no file",
    }.items():
        with pytest.raises(UsageError, match=words):
            reactdsl.open_result(name)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits")
def test_a_write_that_finds_no_room_keeps_the_old_file(here):
    import resource

    reactdsl.load("competition").simulate(runs=4)
    (here / "out.nc").write_text("precious")
    done = subprocess.run(
        [*COMMAND, "simulate", "competition", "--runs", "500", "--seed", "1", "-o", "out.nc"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
    )
    assert done.returncode == 2
    assert done.stderr.startswith("error: cannot write out.nc")
    assert done.stderr.count("\n") == 1
    assert {path.name: path.read_text() for path in here.iterdir()} == {"out.nc": "precious"}


def test_a_missing_extra_is_named(here, monkeypatch):
    result = MODEL.simulate()
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(UsageError, match=r"\[netcdf\]"):
        reactdsl.save(result, "out.nc")
