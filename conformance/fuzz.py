"""python -m conformance.fuzz rdsl|net [libFuzzer options]

Only reactdsl's own errors may come out of a reader, and what it reads must print as the same network.
"""

import io
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["reactdsl"]):
    import reactdsl
    from reactdsl.formats.net.reader import read_net
    from reactdsl.language import families
    from reactdsl.language.builder import build
    from reactdsl.language.printer import model_text
    from reactdsl.language.source import source_from_stream, source_from_text

_NET = """substanceUnits("Number")
begin parameters
 1 k 2.5e-1 # Constant
 2 K -(k^2)*ln(2)+avg(1,3)%4
end parameters
begin functions
 1 f() if(t>0&&k<=1,k*t,time())
end functions
begin species
 1 A(b!1).A(b!1) 10
 2 @c::$E() K
end species
begin reactions
 1 1,1 2 0.5*k
 2 1,2 2 2*Sat k K
 3 1,2 0 MM k K
 4 1 2 Hill k K k
 5 0 1 f
end reactions
begin groups
 1 t 1,2*2
end groups
"""
_RDSL = (
    'rates signed\ndeterministic "x"\nparam t = 1\nobserve t\nvar V = pi()\nV\' = time()\nwhen V > 1: t = 2\n'
)
_WORDS = (
    "-> <-> @= .. for in if else not and or sum( min( param species const var let observe func require stop "
    "when at size until kinetics rates model 1e308 0/0 ^- [1] [[ ]] × − µ ⇌ begin end Sat Hill mratio( () \\"
)


def main() -> None:
    if sys.argv[1:2] not in (["rdsl"], ["net"]):
        sys.exit(__doc__)
    read = build if sys.argv[1] == "rdsl" else read_net
    # A family near the real limit is legal, and would use up the time.
    families.MOST_REPEATS = 300
    warnings.simplefilter("error", RuntimeWarning)

    def try_input(data: bytes) -> None:
        # An include would read whatever file the input names.
        if b"include" in data.replace(b"\0", b""):
            return
        try:
            network = read(source_from_stream(io.BytesIO(data), "fuzz")).values.network
        except reactdsl.ReactDSLError as error:
            str(error)
            return
        again = build(source_from_text(model_text(network), "printed")).values.network
        assert again.reactions == network.reactions
        assert dict(again.formulas) == dict(network.formulas)

    with tempfile.TemporaryDirectory() as folder:
        seeds, words = Path(folder) / "seeds", Path(folder) / "words"
        seeds.mkdir()
        for position, text in enumerate([_RDSL, *reactdsl.library().values()] if read is build else [_NET]):
            code = "\n".join(line for line in text.splitlines() if line[:1] != "#")
            (seeds / str(position)).write_text(code, encoding="utf-8")
        escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in _WORDS.split())
        words.write_text("".join(f'"{word}"\n' for word in escaped))
        options = ["-max_total_time=60", "-timeout=20", "-max_len=1500", f"-dict={words}", *sys.argv[2:]]
        atheris.Setup([sys.argv[0], *options, str(seeds)], try_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
