"""Compressed files, archives, and text in other encodings."""

import bz2
import gzip
import lzma
import math
import zipfile
from pathlib import Path

import pytest

import reactdsl
from reactdsl import ModelError, ReactDSLWarning

FILES = Path(__file__).parents[1] / "formats/files"
SBML = gzip.decompress((FILES / "m.xml.gz").read_bytes())
DECAY = b"species X = 1\nX -> 0 @ 2"


def archive(**members):
    with zipfile.ZipFile("m.omex", "w") as packed:
        for name, data in members.items():
            packed.writestr(name, data)
    return "m.omex"


def manifest(*entries):
    sbml = "http://identifiers.org/combine.specifications/sbml.level-3"
    listed = "".join(
        f'<content location="{name}" format="{sbml}" master="{master}"/>' for name, master in entries
    )
    return {"manifest.xml": f"<omexManifest>{listed}</omexManifest>"}


@pytest.mark.parametrize("name", ["m.xml.gz", "m.omex"])
def test_packed_sbml(name):
    assert reactdsl.load(FILES / name).text == reactdsl.parse(SBML.decode()).text


@pytest.mark.parametrize(("ending", "module"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
def test_any_format_may_be_compressed(here, ending, module):
    (here / f"decay.rdsl{ending}").write_bytes(module.compress(DECAY))
    model = reactdsl.load(f"decay.rdsl{ending}")
    assert (model.name, model.simulate(1, method="ode")["X"][-1]) == (
        "decay",
        pytest.approx(math.exp(-2), 1e-5),
    )
    (here / f"decay.rdsl{ending}").write_bytes(module.compress(DECAY)[:-9])
    with pytest.raises(ModelError, match="cannot be unpacked"):
        reactdsl.load(f"decay.rdsl{ending}")


def test_the_master_of_an_archive_is_read(here):
    members = {"a.xml": "<broken", "models/b b.xml": SBML, "run.xml": "<sedML/>"}
    chosen = manifest(("./a.xml", "false"), ("./models/b%20b.xml", "true"))
    assert reactdsl.load(archive(**members, **chosen)).species == reactdsl.load(FILES / "m.omex").species
    assert reactdsl.load(archive(**{"folder/decay.rdsl": DECAY, "README": ""})).name == "decay"


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"a.xml": SBML, "b.xml": SBML, **manifest(("a.xml", "0"), ("b.xml", "0"))}, "several models"),
        (manifest(("absent.xml", "true")), "holds no model"),
        ({"manifest.xml": "<"}, "not well-formed"),
        ({"[Content_Types].xml": ""}, "workbook"),
        ({"m.rdsl": 'include "beside.txt"'}, "cannot refer to another file"),
    ],
)
def test_an_archive_without_one_whole_model_is_refused(here, members, words):
    (here / "beside.txt").write_bytes(DECAY)
    with pytest.raises(ModelError, match=words):
        reactdsl.load(archive(**members))


def test_the_limit_on_size_holds_after_unpacking(here):
    (here / "m.rdsl.gz").write_bytes(gzip.compress(b"#" * (64 * 2**20 + 1), 1))
    with pytest.raises(ModelError, match="larger than the limit"):
        reactdsl.load("m.rdsl.gz")


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_stray_byte_leaves_the_other_text_intact(here, mark):
    (here / "m.rdsl").write_bytes(mark + (FILES / "stray-byte.rdsl").read_bytes())
    with pytest.warns(ReactDSLWarning, match="m.rdsl:1:30.*Windows-1252"):
        assert reactdsl.load("m.rdsl").description.endswith("Rië Félü-Guçgäsü")


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("m.rdsl", (FILES / "cp1251.rdsl").read_bytes()),
        ("m.net", b"# \xe9\n" + (FILES / "functions.net").read_bytes()),
        ("m.ant", b"// \xe9\n" + (FILES / "two_cat.ant").read_bytes()),
        ("m.xml", SBML + b"<!-- \xe9 -->"),
    ],
    ids=lambda _: "",
)
def test_a_guess_gets_one_warning_in_every_format(here, name, data):
    (here / name).write_bytes(data)
    with pytest.warns(ReactDSLWarning, match="Windows-1252") as caught:
        reactdsl.load(name)
    assert len(caught) == 1


def test_xml_is_read_in_the_encoding_that_it_declares(here):
    text = SBML.decode().replace("UTF-8", "windows-1251").replace("Simple decay", "Охота")
    (here / "m.xml").write_bytes(text.encode("cp1251"))
    assert reactdsl.load("m.xml").description == "Охота"
