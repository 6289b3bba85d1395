"""Waiting for the lead of a grid on PostgreSQL, and keeping it.

This has a thread of its own, so that a leader that is only busy stays the leader.
"""

from __future__ import annotations

import asyncio
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any, Self

from frontier.store import locations
from frontier.store.database import StoreError, StoreLost
from frontier.store.servers import Servers
from frontier.wire.invite import Address

if TYPE_CHECKING:
    from frontier.store.postgres import Postgres

_log = logging.getLogger(__name__)

_BEAT_SECONDS = 0.5
_ENLIST_SECONDS = 3600
_ANSWER_SECONDS = 10
"""TCP notices a database that is cut off, but not one that is frozen."""


class Candidate:
    """For one term. Leaving the `with` block gives up the lead."""

    def __init__(self, url: str, address: Address) -> None:
        self._url = url
        self._address = address
        self._loop = asyncio.get_running_loop()
        self.elected: asyncio.Future[int] = self._loop.create_future()
        """Gives the epoch."""
        self.deposed: asyncio.Future[None] = self._loop.create_future()
        """Raises `StoreLost`."""
        self._withdrawn = threading.Event()
        self._answered = threading.Event()
        self._connections: list[Postgres] = []
        self._said = ""

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, name="candidate", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._withdrawn.set()
        self._answered.set()
        self.deposed.cancel()

    def connect(self, epoch: int) -> Postgres:
        """A connection for the term, which is severed if the database stops answering."""
        database = locations.open_postgres(self._url, epoch)
        self._connections.append(database)
        return database

    def _run(self) -> None:
        while not self._withdrawn.is_set():
            try:
                with closing(locations.open_postgres(self._url)) as database:
                    self._stand(database)
                return
            except StoreLost as error:
                self._say(f"{error} The grid is paused until it is back.")
                self._withdrawn.wait(_BEAT_SECONDS)
            except Exception as error:  # Such as a format that a newer leader has brought.
                self._settle(self.elected, error)
                return

    def _stand(self, database: Postgres) -> None:
        beats = self._beats(database)
        for _ in beats:
            if (epoch := database.try_to_lead()) is not None:
                self._connections.append(database)
                threading.Thread(target=self._watch, name="watchdog", daemon=True).start()
                self._settle(self.elected, epoch)
                break
            self._say(f"Standing by at {self._address}, while another server leads.")
        try:
            for _ in beats:
                database.show_life()
                self._answered.set()
        except StoreError as error:
            self._settle(self.deposed, StoreLost(str(error)))

    def _watch(self) -> None:
        """The event loop itself may be waiting for the database, and so deaf even to signals."""
        while self._answered.wait(_ANSWER_SECONDS):
            self._answered.clear()
            if self._withdrawn.is_set():
                return
        _log.warning("The database has not answered for %g s.", _ANSWER_SECONDS)
        for database in self._connections:
            database.sever()

    def _beats(self, database: Postgres) -> Iterator[None]:
        enlist_at = 0.0
        while not self._withdrawn.is_set():
            yield
            if time.monotonic() >= enlist_at:
                enlist_at = time.monotonic() + _ENLIST_SECONDS
                with suppress(StoreError):  # A full disk is no reason to step down.
                    Servers(database).enlist(str(self._address), time.time())
            self._withdrawn.wait(_BEAT_SECONDS)

    def _say(self, news: str) -> None:
        if news != self._said:
            self._said = news
            _log.info("%s", news)

    def _settle(self, future: asyncio.Future[Any], outcome: object) -> None:
        def settle() -> None:
            if future.done():
                return
            if isinstance(outcome, Exception):
                future.set_exception(outcome)
            else:
                future.set_result(outcome)

        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(settle)
