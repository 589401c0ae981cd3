"""No input is replaced, and a destination that cannot be written is found before the work."""

import errno
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import reactdsl
from reactdsl import UsageError
from reactdsl.cli.app import run
from tests.support.commands import COMMAND

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links and POSIX permissions")
TEXT = "param k = 1\nuntil 1\nspecies X = 3\nX -> 0 @ k\n"
WRITERS = [
    "simulate {} -o out.csv",
    "simulate {} --plot out.png",
    "derive {} -o out.tex",
    "derive {} --format text -o out.any",
    "equilibria {} -o out.md",
    "network {} -o out.svg",
    "passage {} --to X==0 -o out.json",
    "passage {} --to X==0 --until 1 --plot out.pdf",
    "stationary {} -o out.tsv",
    "convert {} -o out.rdsl",
    "compile {} -o out.py",
    "report {} -o out.html",
]


@pytest.fixture
def files(here):
    (here / "base.rdsl").write_text(TEXT)
    (here / "m.rdsl").write_text('include "base.rdsl"\n')
    (here / "p.csv").write_text("k\n1\n2\n")
    return here


@pytest.fixture
def refusal(files, monkeypatch, capsys):
    """Runs a command that must be refused without any work or any change, and gives its message."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in files.rglob("*")}

    def refused(command):
        before = contents()
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["reactdsl", *shlex.split(command)])
            patch.setattr("reactdsl.ensemble.job.Job.work", None)
            assert run() == 2
        assert contents() == before
        return capsys.readouterr().err

    return refused


@pytest.mark.parametrize("command", WRITERS)
@pytest.mark.parametrize("victim", ["m.rdsl", "base.rdsl"])
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_no_command_replaces_a_model_or_what_it_includes(refusal, command, victim, link):
    link(victim, command.split()[-1])
    assert f"would replace the input {victim}" in refusal(command.format("m.rdsl"))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("convert m.rdsl -o m.rdsl", "the input m.rdsl"),
        ("convert m.rdsl -o ./sub/../m.rdsl", "the input m.rdsl"),
        ("convert m.rdsl -o alias/base.rdsl", "the input base.rdsl"),
        ("derive m.rdsl --format text -o m.rdsl", "the input m.rdsl"),
        ("simulate m.rdsl --sweep p.csv -o p.csv", "the input p.csv"),
        ("simulate m.rdsl --checkpoint new.csv -o new.csv", "the input new.csv"),
        ("simulate m.rdsl -o p.csv --plot p.png", "the other output p.csv"),
    ],
)
def test_other_names_for_one_file(refusal, command, words):
    os.mkdir("sub")
    os.symlink(".", "alias")
    os.symlink("p.csv", "p.png")
    assert words in refusal(command)


def test_results_and_checkpoints_are_inputs(refusal):
    pytest.importorskip("netCDF4", reason="needs the extra 'netcdf'")
    result = reactdsl.load("m.rdsl").simulate(seed=1, sweep={"k": [1, 2]}, checkpoint="kept")
    reactdsl.save(result, "r.nc")
    assert "the input r.nc" in refusal("open r.nc --at k=2 -o r.nc")
    for stored in Path("kept").iterdir():
        os.symlink(stored, link := f"{stored.name}.csv")
        assert stored.name in refusal(f"simulate m.rdsl --sweep k=1,2 --checkpoint kept -o {link}")


def test_sbml_and_what_antimony_imports_are_inputs(refusal):
    pytest.importorskip("antimony", reason="needs the extra 'sbml'")
    reactdsl.load("m.rdsl").save("m.xml")
    Path("top.ant").write_text('import "m.xml"\nmodel top\n  A -> ; A\n  A = 1\nend\n')
    assert "the input m.xml" in refusal("convert m.xml -o m.xml")
    assert "the input m.xml" in refusal("convert top.ant -o m.xml")


def test_a_file_on_standard_input_is_an_input(files):
    with open("m.rdsl") as stream:
        done = subprocess.run([*COMMAND, "convert", "-", "-o", "m.rdsl"], stdin=stream, capture_output=True)
    assert (done.returncode, b"would replace the input" in done.stderr) == (2, True)


def test_a_program_may_update_its_model_but_not_what_that_includes(files):
    model = reactdsl.load("m.rdsl").with_values(k=2).with_kinetics("power")
    for write, name in [(model.save, "a.rdsl"), (model.compile, "a.py"), (model.report, "a.html")]:
        os.symlink("base.rdsl", name)
        with pytest.raises(UsageError, match=r"would replace the input base\.rdsl"):
            write(name)
    with pytest.raises(UsageError, match="would replace"):
        reactdsl.parse('include "base.rdsl"').save("base.rdsl")
    assert Path("base.rdsl").read_text() == TEXT
    model.save("m.rdsl")
    assert reactdsl.load("m.rdsl").values["k"] == 2


@pytest.mark.parametrize("command", [*WRITERS, "simulate {} --seed 1 --runs 99 --checkpoint kept"])
def test_a_read_only_folder_is_found_before_the_work(refusal, monkeypatch, command):
    """The folder's refusal is simulated, since permissions do not bind the superuser."""

    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    if "checkpoint" in command:
        reactdsl.load("m.rdsl").simulate(seed=1, runs=99, checkpoint="kept")
        os.remove(next(Path("kept").glob("runs-*")))
    else:
        Path(command.split()[-1]).write_text("writable")
    monkeypatch.setattr(Path, "touch", refuse)
    assert "Permission denied" in refusal(command.format("m.rdsl"))


def test_names_that_cannot_be_files(refusal):
    os.symlink("loop.csv", "loop.csv")
    os.mkdir("folder.csv")
    assert "symbolic links" in refusal("simulate m.rdsl -o loop.csv")
    assert "it is a folder" in refusal("simulate m.rdsl -o folder.csv")
    assert "too long" in refusal(f"simulate m.rdsl -o {'x' * 300}.csv")
