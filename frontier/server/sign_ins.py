"""Tickets and sessions, which let a browser act for an invite without ever holding its token."""

from __future__ import annotations

import secrets
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from frontier.store.accounts import hash_of

TICKET_SECONDS = 120
SESSION_SECONDS = 12 * 3600
MAX_PER_INVITE = 100


class Site(NamedTuple):
    """Where the dashboard is."""

    url: str
    certificate: bytes
    """What a browser must trust, as PEM. Empty without TLS."""


class _Pass(NamedTuple):
    token_hash: str
    expires_at: float


class Passes:
    """Secrets that stand for invites for a while. An invite's oldest makes room for its newest."""

    def __init__(self, seconds: float, clock: Callable[[], float] = time.time) -> None:
        self._seconds = seconds
        self._clock = clock
        self._passes: dict[str, _Pass] = {}
        self._issued: defaultdict[str, deque[str]] = defaultdict(deque)

    def issue(self, token_hash: str) -> str:
        secret, issued = secrets.token_hex(24), self._issued[token_hash]
        if len(issued) == MAX_PER_INVITE:
            self._passes.pop(issued.popleft(), None)
        issued.append(hash_of(secret))
        self._passes[issued[-1]] = _Pass(token_hash, self._clock() + self._seconds)
        return secret

    def find(self, secret: str) -> str | None:
        """The hash of the token that it stands for."""
        return self._in_force(self._passes.get(hash_of(secret)))

    def spend(self, secret: str) -> str | None:
        return self._in_force(self._passes.pop(hash_of(secret), None))

    def _in_force(self, found: _Pass | None) -> str | None:
        return found.token_hash if found and self._clock() < found.expires_at else None


class SignIns:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.tickets = Passes(TICKET_SECONDS)
        self.sessions = Passes(SESSION_SECONDS)
