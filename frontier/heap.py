"""Memory management, in a process that is a server or a provider and nothing else."""

import gc
import sys
from contextlib import suppress

from frontier.task.limits import MIB

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def collect_garbage_seldom() -> None:
    """Call once the modules are loaded. By default, it runs many times for one batch of tasks."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)


def keep_freed_buffers() -> None:
    """glibc would hand each chunk of a transfer back to the kernel, and fault the next one in."""
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError):  # Another C library.
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 8 * MIB)
            mallopt(_M_TRIM_THRESHOLD, 16 * MIB)
