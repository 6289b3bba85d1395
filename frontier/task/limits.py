"""The sizes that every part of a grid agrees on."""

KIB = 1024
MIB = 1024 * KIB
GIB = 1024 * MIB

MAX_VALUE_BYTES = 256 * MIB
"""One encoded set of parameters, results or checkpoint."""

MAX_DEPTH = 64
"""Lists and maps inside one another, counting the outermost map."""

MAX_ELEMENT_BYTES = 64 * GIB
MAX_ELEMENTS_PER_TASK = 10_000
MAX_CODE_BYTES = 32 * MIB
MAX_WHEELS = 200
MAX_UNPACKED_WHEEL_BYTES = 8 * GIB

MAX_OUTPUT_BYTES = MIB
"""Printed output kept for each attempt: the end of it."""

MAX_ERROR_CHARS = 16 * KIB
MAX_CLASS_NAME_CHARS = 500
MAX_COUNTERS = 100
MAX_COUNTER_NAME_CHARS = 100

INLINE_BYTES = 64 * KIB
"""An encoded value up to this size travels inside a message; a larger one, as an element."""
