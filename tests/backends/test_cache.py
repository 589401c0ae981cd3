"""The disk cache, through separate processes."""

import os
import platform
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

SCRIPT = """
import sys, reactdsl
runs = reactdsl.load("extinction").simulate(runs=20, seed=1)
compiled = {"numba", "reactdsl.solvers.direct.kernel"} & set(sys.modules)
print("compiled" if compiled else "cached", [v.values.tolist() for n, v in runs.items() if "n_events" in n])
"""


def run(cache, script=SCRIPT, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"REACTDSL_CACHE": str(cache), **environment},
        capture_output=True,
        text=True,
    )
    return done if script != SCRIPT else (done.stdout + done.stderr).split(" ", 1)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A cache that two processes filled at once, and what they printed."""
    folder = tmp_path_factory.mktemp("cache")
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(run, [folder, folder])
    assert first[1] == second[1]
    assert first[1].startswith("[")
    return folder, first[1]


@pytest.fixture
def cache(filled, tmp_path):
    return shutil.copytree(filled[0], tmp_path / "cache")


def model_entry(cache):
    """The driver is the larger."""
    return min(cache.glob("*.kernel"), key=lambda path: path.stat().st_size)


def test_a_hit_needs_no_compiler(cache, filled):
    assert run(cache) == ["cached", filled[1]]
    assert sorted(path.suffix for path in cache.iterdir()) == [".kernel", ".kernel", ".parser"]


@pytest.mark.parametrize(
    "options", ["keep='summary'", "kernel='rejection'", "method='tau'", "method='langevin'"]
)
def test_every_driver_is_cached(options, kernel_cache):
    script = SCRIPT.replace("seed=1", f"seed=1, {options}")
    first, second = (run(kernel_cache, script).stdout.split(" ", 1) for _ in range(2))
    assert second == ["cached", first[1]]


@pytest.mark.parametrize("damage", ["empty", "truncated", "flipped", "swapped"])
def test_a_damaged_entry_is_made_again(cache, filled, damage):
    entry = model_entry(cache)
    data = entry.read_bytes()
    (other,) = set(cache.glob("*.kernel")) - {entry}
    entry.write_bytes(
        {
            "empty": b"",
            "truncated": data[: len(data) // 2],
            "flipped": data[:600] + bytes([data[600] ^ 1]) + data[601:],
            "swapped": other.read_bytes(),
        }[damage]
    )
    assert run(cache) == ["compiled", filled[1]]
    assert run(cache) == ["cached", filled[1]]


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_kill_in_mid_write_leaves_no_entry(cache, filled):
    entry = model_entry(cache)
    entry.unlink()
    killed = run(cache, "import os\nos.fsync = lambda fd: os.kill(os.getpid(), 9)\n" + SCRIPT)
    assert killed.returncode == -signal.SIGKILL
    assert not entry.exists()
    assert run(cache) == ["compiled", filled[1]]


def test_a_home_that_cannot_be_written(tmp_path, filled):
    # A file in the way stops even a user whom permissions would not.
    home = tmp_path / "home"
    home.write_text("")
    assert run("", HOME=str(home), XDG_CACHE_HOME=str(home / ".cache")) == ["compiled", filled[1]]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names an x86 processor")
def test_another_processor_has_its_own_entries_and_the_same_runs(cache, filled):
    assert run(cache, NUMBA_CPU_NAME="generic") == ["compiled", filled[1]]
    assert run(cache, NUMBA_CPU_NAME="generic") == ["cached", filled[1]]
    assert run(cache) == ["cached", filled[1]]


def test_a_new_model_does_not_wait_for_numba(cache):
    script = SCRIPT.replace("extinction", "sir") + "assert 'numba' not in sys.modules"
    assert run(cache, script).stderr == ""


def test_drivers_fall_back_to_plain_numba_if_its_internals_change(tmp_path, filled):
    broken = "import numba.np.arrayobj, numba.core.ccallback as c\ndel c.CFunc.inspect_llvm\n"
    broken += "kept = numba.np.arrayobj.__dict__.pop('populate_array')\n"
    broken += "from reactdsl.backends import numba_support\nnumba.np.arrayobj.populate_array = kept\n"
    done = run(tmp_path, broken + "assert numba_support.view is numba.carray\n" + SCRIPT)
    assert (done.stderr, done.stdout) == ("", f"compiled {filled[1]}")
