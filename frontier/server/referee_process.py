"""Compares the two values on standard input, and answers by its exit code: see `referee`."""

from __future__ import annotations

import os
import sys
from contextlib import suppress

from frontier.scheduler.agreement import agree
from frontier.task.limits import GIB

ALIKE, DIFFERENT = 10, 11

_MEMORY_BYTES = 6 * GIB
"""Two of the largest values, as lists of reals, need about half of this."""


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each of NumPy's threads reserves address space.
    if sys.platform != "win32":
        import resource

        with suppress(ValueError):  # The limit is lower already.
            resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    first, second = sys.stdin.buffer.read(int(sys.argv[1])), sys.stdin.buffer.read()
    sys.exit(ALIKE if agree(first, second, float(sys.argv[2])) else DIFFERENT)


if __name__ == "__main__":
    main()
