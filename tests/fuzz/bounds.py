"""What no input may cost, whichever parser reads it."""

import time
import tracemalloc

from frontier.task.limits import MIB

_BASE_BYTES = 8 * MIB
_BYTES_PER_BYTE = 400
"""One byte can make a whole dict, and a round trip holds several copies."""
_CPU_SECONDS = 5
"""No measure of speed: an input takes milliseconds, unless a few bytes can ask for any amount."""


def check_within_bounds(target, data):
    """The memory counted is Python's, with NumPy's."""
    began = time.thread_time()
    tracemalloc.start()
    try:
        accepted = target.check(data)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < _BASE_BYTES + _BYTES_PER_BYTE * len(data), f"{len(data)} bytes took {peak}"
    assert time.thread_time() - began < _CPU_SECONDS
    return accepted
