"""The language that the engine and a host speak. Both sides import this, so it stays light.

A frame is a header (kind, length of fields, length of body), a msgpack list of fields, and a body
of raw bytes. Both sides come from one installation, so the format has no version.

Stops travel apart, each as the number of the run that it is meant for (the first is 1).
That lets the thread that runs tasks read the channel itself, with no hand-off.
"""

from __future__ import annotations

import enum
import struct

import msgpack

from frontier.task.limits import KIB, MIB

CHANNEL_FD = 3
STOPS_FD = 4

HEADER = struct.Struct("<BII")
STOP = struct.Struct("<Q")

_NO_FIELDS = msgpack.packb(())

MAX_FIELDS_BYTES = 128 * KIB
"""In a frame from a host: room for the longest error together with the most counters."""

MAX_READ_BYTES = MIB
MAX_THREADS = 64
OUTPUT_PIPE_BYTES = 64 * KIB

CONVOY_SECONDS = 0.1
"""For so long after a RUN was sent, a host may go on to the tasks that follow it."""

OUT_OF_MEMORY_EXIT_CODE = 86
"""How a host exits when it lacks even the memory to say so."""


class Down(enum.IntEnum):
    """From the engine."""

    CODE = 1
    """Body: the bundle. Sent once, after READY."""
    RUN = 2
    """Class, progress, counters, element sizes, checkpoint interval; then, if tasks may follow,
    their parameters and the monotonic time until which they may begin. Body: the parameters."""
    DATA = 3
    """Body: the answer to a READ."""
    TEARDOWN = 4
    """In place of a RUN, and answered by an END. Nothing follows it."""


class Up(enum.IntEnum):
    """From a host."""

    READY = 1
    """The host is confined. Sent once, before it has any of the task's code."""
    PROGRESS = 2
    """Value, total."""
    RESULTS = 3
    """Body: the results."""
    CHECKPOINT = 4
    """Class, progress, counters. Body: the parameters."""
    READ = 5
    """Digest, offset, size. One at a time."""
    END = 6
    """The name of an `Outcome`, error, counters."""
    OUTPUT = 7
    """Body: printed bytes, from a host that has no pipe for them. At most `INLINE_BYTES`."""
    NEXT = 8
    """Counters, monotonic time. The task completed with no output unread, and the next begins."""


class Violation(Exception):
    """A host broke the channel's rules. The message completes "it sent ...", and quotes nothing."""


def frame_head(kind: Down | Up, fields: tuple[object, ...] = (), body_size: int = 0) -> bytes:
    """All of a frame but its body."""
    packed = msgpack.packb(fields, buf_size=256) if fields else _NO_FIELDS  # type: ignore[call-arg]
    return HEADER.pack(kind, len(packed), body_size) + packed
