from tests.support.commands import reactdsl_command
from tests.support.sbml import compartment, document, reaction, species


def test_there_and_back_with_values_and_kinetics(here):
    changes = ("--set", "M=5×10^2", "--kinetics", "power")
    assert reactdsl_command("convert", "competition", *changes, "-o", "m.xml").returncode == 0
    back = reactdsl_command("convert", "-", stdin=(here / "m.xml").read_text()).stdout
    assert back == reactdsl_command("convert", "competition", *changes).stdout
    assert "kinetics power" in back


def test_particles(here):
    decay = (compartment(), species("A", 1e-21), reaction("r", {"A": 1}, {}, "A"))
    (here / "m.xml").write_text(document(*decay, model='substanceUnits="mole"'))
    converted = reactdsl_command("convert", "m.xml", "--particles", "auto").stdout
    assert "param particles_per_unit = 6.02214076e23" in converted
    assert "deterministic" not in converted
    assert reactdsl_command("convert", "m.xml", "--particles", "1,5").returncode == 2


def test_an_unknown_format_writes_nothing(here):
    done = reactdsl_command("convert", "logistic", "-o", "m.net")
    assert (done.returncode, list(here.iterdir())) == (2, [])
    assert ".rdsl, .xml, .sbml" in done.stderr
