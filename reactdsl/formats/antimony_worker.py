"""A program that turns Antimony on its standard input into SBML, or exits with 3 and the library's error.

Its arguments are the most bytes of memory that it may use, and the folder that imports are found from.
"""

import contextlib
import os
import sys


def main() -> int:
    import antimony

    # Not every system has this limit.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]), int(sys.argv[1])))
    os.chdir(sys.argv[2])
    loaded = antimony.loadAntimonyString(sys.stdin.buffer.read().decode()) >= 0
    sbml = antimony.getSBMLString(antimony.getMainModuleName()) if loaded else None
    sys.stdout.buffer.write((sbml or antimony.getLastError()).encode(errors="replace"))
    return 0 if sbml else 3


if __name__ == "__main__":
    sys.exit(main())
