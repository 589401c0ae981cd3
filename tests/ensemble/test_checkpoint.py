"""However a job ends, the same job carries on and gives what an unbroken one gives."""

import errno
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import reactdsl
from reactdsl import ReactDSLWarning, UsageError
from reactdsl.ensemble.checkpoint import Checkpoint
from reactdsl.ensemble.chunks import Chunker
from reactdsl.ensemble.job import Job
from tests.support.commands import COMMAND, hear_ctrl_c, reactdsl_command

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
TEXT = "include extinction\nstop extinct when N == 0\n"
MODEL = reactdsl.parse(TEXT)
JOB = {"until": 10, "points": 3, "runs": 700, "seed": 3, "sweep": {"M": [100, 200]}}


def chunk_files(folder="kept"):
    return sorted(Path(folder).glob("runs-*.npz"))


def stored_runs():
    return sum(int(path.stem.split("-")[2]) - int(path.stem.split("-")[1]) for path in chunk_files())


@pytest.fixture
def runs_made(monkeypatch):
    work, sizes = Job.work, []

    def counted(*given):
        finished = work(*given)
        sizes.append(finished.runs)
        return finished

    monkeypatch.setattr(Job, "work", counted)
    return sizes


def break_off(monkeypatch, chunks, **job):
    keep, kept = Checkpoint.keep, []

    def keep_and_stop(*given):
        kept.append(keep(*given))
        if len(kept) == chunks:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "keep", keep_and_stop)
        with pytest.raises(KeyboardInterrupt):
            MODEL.simulate(checkpoint="kept", threads=1, **job)


@pytest.mark.parametrize("keep", ["paths", "summary", "final", "outcomes"])
@pytest.mark.parametrize("sizes", [{}, {"runs": 3, "sweep": {"M": range(100, 500)}}])
def test_only_the_missing_runs_are_made(here, monkeypatch, runs_made, keep, sizes):
    job = JOB | sizes | {"keep": keep}
    unbroken = MODEL.simulate(**job)
    total = sum(runs_made)
    break_off(monkeypatch, 2, **job)
    kept = stored_runs()
    runs_made.clear()
    assert MODEL.simulate(checkpoint="kept", threads=3, **job).identical(unbroken)
    assert 0 < sum(runs_made) == total - kept < total
    assert MODEL.simulate(checkpoint="kept", **job).identical(unbroken)
    assert sum(runs_made) == total - kept


@posix_only
@pytest.mark.parametrize(("how", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_killed_command_carries_on_with_the_seed_it_drew(here, how, status):
    (here / "m.rdsl").write_text(TEXT)
    job = "simulate m.rdsl --sweep M=500,1000 --runs 150000 --summary --threads 1"
    command = f"{job} --checkpoint kept --output resumed.nc".split()
    with subprocess.Popen(
        [*COMMAND, *command], stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    ) as process:
        while stored_runs() < 5000:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(getattr(signal, how))
        assert ("the same command carries on" in process.stderr.read()) == (how == "SIGINT")
    assert process.returncode == status
    assert not (here / "resumed.nc").exists()
    assert "of 300,000 runs" in reactdsl_command(*command).stderr
    resumed = reactdsl.open_result("resumed.nc")
    options = {"sweep": {"M": [500, 1000]}, "runs": 150_000, "keep": "summary", "seed": resumed.attrs["seed"]}
    assert resumed.identical(reactdsl.load("m.rdsl").simulate(**options))
    assert sorted(os.listdir("kept")) == ["checkpoint.json", "runs-0-150000.npz", "runs-150000-300000.npz"]


@posix_only
def test_a_write_that_finds_no_room_loses_nothing(here):
    import resource

    MODEL.simulate(runs=4)
    command = "simulate - --runs 5000 --seed 1 --final --checkpoint kept"
    failed = subprocess.run(
        [*COMMAND, *command.split()],
        input=TEXT,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )
    assert (failed.returncode, failed.stdout) == (1, "")
    assert failed.stderr.startswith("error: cannot write kept/runs-")
    assert 0 < stored_runs() < 5000
    assert len(os.listdir("kept")) == 1 + len(chunk_files())
    resumed = reactdsl_command(*command.split(), stdin=TEXT)
    assert resumed.stdout == reactdsl_command(*command.split()[:-2], stdin=TEXT).stdout != ""


def test_paths_that_the_disk_cannot_hold_are_refused_beforehand(here, monkeypatch, runs_made):
    usage = shutil.disk_usage(here)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    with pytest.raises(UsageError, match=r"needs 2\.5 MB more.*1\.0 MB free"):
        MODEL.simulate(runs=1000, checkpoint="kept")
    assert not runs_made


@pytest.mark.parametrize(
    ("model", "change", "words"),
    [
        (MODEL.with_values(a=2), {}, "the model had 'param a = 1' where it now has 'param a = 2'"),
        (reactdsl.parse(TEXT + "0 -> X @ 1"), {}, "the model had"),
        (MODEL, {"kinetics": "power"}, "kinetics power"),
        (MODEL, {"seed": 4}, "seed was 3 and is now 4"),
        (MODEL, {"runs": 701}, "runs was 700"),
        (MODEL, {"until": 11}, "until was 10"),
        (MODEL, {"points": 4}, "points was 3"),
        (MODEL, {"points": None, "step": 6}, "step was 5"),
        (MODEL, {"keep": "summary"}, "keep was paths"),
        (MODEL, {"sweep": {"M": [100, 300]}}, "sweep was"),
        (MODEL, {"sweep": None}, "sweep was"),
        (MODEL, {"max_count": 50}, "max_count was"),
        (MODEL, {"method": "tau"}, "method was ssa"),
        (MODEL, {"kernel": "rejection"}, "kernel was lanes"),
    ],
)
def test_another_job_is_refused_and_harms_nothing(here, model, change, words):
    MODEL.simulate(checkpoint="kept", **JOB)
    before = {path: path.read_bytes() for path in Path("kept").iterdir()}
    with pytest.raises(UsageError, match=words):
        model.simulate(checkpoint="kept", **JOB | change)
    assert {path: path.read_bytes() for path in Path("kept").iterdir()} == before


def test_names_and_comments_may_change(here, runs_made):
    MODEL.simulate(checkpoint="kept", **JOB)
    reactdsl.parse(f"# A new note.\n#\n# More.\nmodel other\n{TEXT}").simulate(checkpoint="kept", **JOB)
    assert sum(runs_made) == 1400


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-30], lambda b: b[:1100] + b"\xff" + b[1101:]]
)
def test_a_damaged_chunk_is_made_again(here, damage):
    whole = MODEL.simulate(checkpoint="kept", **JOB)
    chunk_files()[0].write_bytes(damage(chunk_files()[0].read_bytes()))
    with pytest.warns(ReactDSLWarning, match="runs-0-16.npz is damaged"):
        assert MODEL.simulate(checkpoint="kept", **JOB).identical(whole)


def test_what_a_kill_leaves_between_two_steps_is_cleared_away(here, monkeypatch):
    job = JOB | {"keep": "summary"}
    break_off(monkeypatch, 1, **job)
    (piece,) = chunk_files()
    contents = piece.read_bytes()
    whole = MODEL.simulate(checkpoint="kept", **job)
    piece.write_bytes(contents)
    (here / "kept" / ".runs-16-32.npz.0a1b2c3d4e5f.part").write_text("half")
    (here / "kept" / "notes.txt").write_text("mine")
    assert MODEL.simulate(checkpoint="kept", **job).identical(whole)
    assert sorted(os.listdir("kept")) == [
        "checkpoint.json",
        "notes.txt",
        "runs-0-700.npz",
        "runs-700-1400.npz",
    ]


def test_folders_that_cannot_be_used(here):
    MODEL.simulate(checkpoint="kept", **JOB)
    MODEL.simulate(checkpoint="other", **JOB | {"seed": 9})
    manifest = here / "kept" / "checkpoint.json"
    stored = json.loads(manifest.read_text())
    for arrange, words in [
        (lambda: shutil.copy("other/runs-0-16.npz", "kept"), "of another job than checkpoint.json"),
        (lambda: manifest.write_text(json.dumps(stored | {"format_version": 2})), "later reactdsl"),
        (lambda: manifest.write_text("[1"), "is damaged"),
        (manifest.unlink, "no checkpoint.json"),
        (lambda: shutil.rmtree("kept") or (here / "kept").touch(), "kept"),
    ]:
        arrange()
        with pytest.raises(UsageError, match=words):
            MODEL.simulate(checkpoint="kept", **JOB)


@posix_only
def test_two_jobs_cannot_share_a_folder(here, monkeypatch):
    monkeypatch.setattr(Job, "work", lambda *_: MODEL.simulate(checkpoint="kept", **JOB))
    with pytest.raises(UsageError, match="another job is using"):
        MODEL.simulate(checkpoint="kept", threads=1, **JOB)


def test_the_mean_field_over_a_sweep_is_kept_too(here, runs_made):
    first, again = (MODEL.simulate(method="ode", sweep={"M": [9, 99]}, checkpoint="kept") for _ in range(2))
    assert again.identical(first)
    assert sum(runs_made) == 2
    assert np.all(first["N"].isel(time=0) == 10)


@pytest.mark.parametrize("options", [{"method": "master"}, {"keep": "events"}])
def test_what_has_no_chunks_is_refused(here, options):
    with pytest.raises(UsageError, match="cannot take a checkpoint"):
        MODEL.simulate(checkpoint="kept", **options)
    assert os.listdir(here) == []


@pytest.fixture
def no_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


@pytest.mark.parametrize("keep", ["paths", "summary"])
@pytest.mark.parametrize("lock_is_local", [False, True])
def test_without_locks_a_second_job_harms_nothing(here, monkeypatch, no_locks, keep, lock_is_local):
    job, save, second = JOB | {"keep": keep}, np.savez, []
    if lock_is_local:
        monkeypatch.setattr("fcntl.flock", lambda *_: None)

    def start_another_in_mid_write(stream, **arrays):
        monkeypatch.setattr(np, "savez", save)
        second.append(MODEL.simulate(checkpoint="kept", **job))
        assert os.path.exists(stream.name) != lock_is_local
        save(stream, **arrays)

    monkeypatch.setattr(np, "savez", start_another_in_mid_write)
    unbroken = MODEL.simulate(**job)
    assert MODEL.simulate(checkpoint="kept", **job).identical(unbroken)
    assert second[0].identical(unbroken)


@pytest.mark.parametrize("keep", ["paths", "summary"])
@pytest.mark.parametrize("sizes", [{}, {"runs": 3, "sweep": {"M": range(100, 200)}}])
def test_chunks_that_two_jobs_cut_differently_are_all_used(here, monkeypatch, runs_made, keep, sizes):
    job = JOB | sizes | {"keep": keep}
    for folder, size in (("kept", 48), ("other", 80)):
        monkeypatch.setattr(Chunker, "_size", lambda *_, size=size: size)
        whole = MODEL.simulate(checkpoint=folder, threads=1, **job)
    shutil.copytree("other", "kept", dirs_exist_ok=True)
    runs_made.clear()
    for _ in range(2):
        assert MODEL.simulate(checkpoint="kept", **job).identical(whole)
    assert not runs_made


def test_of_two_jobs_that_start_together_the_first_keeps_the_folder(here, monkeypatch, no_locks):
    link = os.link

    def be_overtaken(*paths):
        monkeypatch.setattr(os, "link", link)
        MODEL.simulate(checkpoint="kept", **JOB)
        link(*paths)

    monkeypatch.setattr(os, "link", be_overtaken)
    with pytest.raises(UsageError, match="seed was 3 and is now 4"):
        MODEL.simulate(checkpoint="kept", **JOB | {"seed": 4})
    assert MODEL.simulate(checkpoint="kept", **JOB).identical(MODEL.simulate(**JOB))


def test_a_job_carries_on_with_the_kernel_that_it_began_with(here, monkeypatch):
    break_off(monkeypatch, 1, kernel="scalar", **JOB)
    assert MODEL.simulate(checkpoint="kept", **JOB).attrs["kernel"] == "scalar"
