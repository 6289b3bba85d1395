"""How many connections the server takes, and for how long if they ask nothing.

A connection shows no token, so these bounds hold for members and strangers alike. They leave the
database and the elements' files their descriptors, however many come.
"""

from __future__ import annotations

import sys
from contextlib import suppress

MAX_GRPC = 20_000
MAX_HTTP = 1000

_HANDSHAKE_MS = 20_000
_IDLE_MS = 120_000
"""With no call open. A channel connects again by itself, at its next call."""


def allow_many() -> None:
    """Each provider takes one or two descriptors, and a process often starts with 1,024."""
    if sys.platform != "win32":
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def grpc_options() -> list[tuple[str, int]]:
    return [
        ("grpc.max_allowed_incoming_connections", _within_descriptors(MAX_GRPC, share=3 / 4)),
        ("grpc.server_handshake_timeout_ms", _HANDSHAKE_MS),
        ("grpc.max_connection_idle_ms", _IDLE_MS),
    ]


def most_for_http() -> int:
    return _within_descriptors(MAX_HTTP, share=1 / 8)


def _within_descriptors(wanted: int, share: float) -> int:
    if sys.platform != "win32":
        import resource

        allowed, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        if allowed != resource.RLIM_INFINITY:
            return min(wanted, int(allowed * share))
    return wanted
