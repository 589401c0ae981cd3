"""A program that turns Antimony on its standard input into SBML.

Its arguments are the most bytes of memory that it may use, the folder that imports are found from, and
the module search path. It prints any error, and exits with 3 for invalid text or 4 for a broken library.
"""

import contextlib
import os
import sys


def main() -> int:
    sys.path[:] = sys.argv[3:]
    try:
        import antimony
    except Exception as error:
        sys.stdout.buffer.write(f"{type(error).__name__}: {error}".encode(errors="replace"))
        return 4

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
