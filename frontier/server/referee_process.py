"""Compares the two values on standard input, and answers by its exit code: see `referee`."""

from __future__ import annotations

import os
import sys
from contextlib import suppress

from frontier.scheduler.agreement import agree
from frontier.task.limits import GIB

ALIKE, DIFFERENT = 10, 11

_MOST_BYTES = 6 * GIB
"""Two of the largest values, as lists of reals, need about half of this."""
_BASE_BYTES = GIB
_MOST_GROWTH = 256
"""Of two values together: no byte decodes to more than half of this."""


def memory_for(sizes: list[int]) -> int:
    """Values that agree decode to the same size. So the smaller says what both may take, and a
    forged one that is made to swell cannot exhaust the server: it runs out, and so differs.
    """
    return min(_BASE_BYTES + 3 * sum(sizes) + _MOST_GROWTH * min(sizes), _MOST_BYTES)


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each of NumPy's threads reserves address space.
    sizes, tolerance = [int(each) for each in sys.argv[1:3]], float(sys.argv[3])
    if sys.platform != "win32":
        import resource

        with suppress(ValueError):  # The limit is lower already.
            resource.setrlimit(resource.RLIMIT_AS, (memory_for(sizes),) * 2)
    first, second = map(sys.stdin.buffer.read, sizes)
    if [len(first), len(second)] != sizes:
        sys.exit("A file of results is cut short.")
    sys.exit(ALIKE if agree(first, second, tolerance) else DIFFERENT)


if __name__ == "__main__":
    main()
