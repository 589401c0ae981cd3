import subprocess
import sys
import threading
import time

import pytest

import reactdsl
from reactdsl.imports import expect_import, importing_meanwhile
from reactdsl.threads import ThreadPool

LATE = """
import runpy, threading

def work():
    threading.main_thread().join()
    import reactdsl

    model = reactdsl.parse("0 -> X @ 3\\nX -> 0 @ 1")
    print(model.simulate(5, runs=200, seed=1, threads=2)["X"].values.sum())
    print(round(float(model.stationary()["X_mean"]), 6))
    model.compile("alone.py")
    print(runpy.run_path("alone.py")["simulate"](until=5, runs=200, seed=1, threads=2)["X"].sum())

threading.Thread(target=work).start()
"""
MODEL = reactdsl.parse("0 -> X @ 3\nX -> 0 @ 1")


def test_a_thread_may_outlive_the_main_one(here):
    done = subprocess.run([sys.executable, "-c", LATE], capture_output=True, text=True)
    total = MODEL.simulate(5, runs=200, seed=1)["X"].values.sum()
    assert (done.stderr, list(map(float, done.stdout.split()))) == ("", [total, 3, total])


def test_the_threading_module_is_left_as_it_was():
    program = (
        "import threading; hook = threading._register_atexit; import reactdsl; model = reactdsl.load('sir')\n"
        "def work():\n"
        "    threading.main_thread().join()\n"
        "    print(model.simulate(1).sizes['run'], threading._register_atexit is hook)\n"
        "threading.Thread(target=work).start()"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "1 True\n")


def test_the_caller_works_where_no_thread_can_start(monkeypatch):
    def refuse(_thread):
        raise RuntimeError("can't start new thread")

    expected = MODEL.simulate(5, runs=500, seed=1, threads=1)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert MODEL.simulate(5, runs=500, seed=1, threads=4).identical(expected)


def test_a_pool_keeps_to_its_size_and_cancels_what_waits():
    pool, both, release = ThreadPool(2), threading.Barrier(3), threading.Event()
    futures = [pool.submit(lambda: (both.wait(), release.wait(), 1 / 0)) for _ in range(5)]
    both.wait()
    futures[-1].add_done_callback(lambda _: release.set())
    for future in futures[2:-1]:
        future.cancel()
    pool.close()
    assert [future.cancelled() for future in futures] == [False, False, True, True, True]
    with pytest.raises(ZeroDivisionError):
        futures[0].result(timeout=0)


def test_expected_modules_are_imported_beside_the_work_and_a_failure_is_left_for_later(here, monkeypatch):
    (here / "slow_library.py").write_text("import threading\nTHREAD = threading.current_thread()")
    monkeypatch.syspath_prepend(here)
    for module in ("slow_library", "absent_library"):
        expect_import(module)
    with importing_meanwhile() as start:
        start()
        deadline = time.monotonic() + 60
        while "slow_library" not in sys.modules and time.monotonic() < deadline:
            time.sleep(0.01)
    assert sys.modules.pop("slow_library").THREAD is not threading.current_thread()
