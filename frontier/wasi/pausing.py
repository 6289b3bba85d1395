"""What an instrumented module exports, on which the rewriter and every provider agree.

Its `_start` returns whenever the program has used up its fuel, with the frames of its stack saved;
called again, it goes on. Submitted modules are stored, so these meanings can never change.
"""

STACK = "frontier_v1:stack"
"""A second memory, which holds the saved frames."""
TOP = "frontier_v1:top"
"""An i32: the bytes of saved frames. It is 0 after `_start` only if the program has ended."""
FUEL = "frontier_v1:fuel"
"""An i64, negative during a pause. An import that makes it so is called again after one."""
TANK = "frontier_v1:tank"
"""An i64: the fuel that a program gets when it goes on."""
FINGERPRINT = "frontier_v1:fingerprint"
"""A constant i64 that tells modules apart, so that a snapshot goes only into its own."""
GLOBAL = "frontier_v1:global:"
"""With an index after it, each of the program's own mutable globals."""

FULL_TANK = 50_000_000
"""About as many instructions: some ten milliseconds."""
PAGE_BYTES = 65536
