"""The one thread that runs the scheduler and writes the store, committing in groups.

It takes everything that is waiting, so a step is as large as the load makes it: one request when
the grid is quiet, thousands for one fsync when it is busy.
"""

from __future__ import annotations

import asyncio
import logging
import queue
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from grpc import StatusCode

from frontier.scheduler.core import Impossible
from frontier.server.ledger import Delivery, Ledger, read_clocks
from frontier.server.refusal import Refusal, cannot_store
from frontier.store.database import StoreError, StoreLost

_T = TypeVar("_T")
_log = logging.getLogger(__name__)


class _Request(NamedTuple):
    function: Callable[[Ledger], Any]
    future: asyncio.Future[Any] | None
    in_transaction: bool


class Keeper:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._loop = asyncio.get_running_loop()
        self._requests: queue.SimpleQueue[_Request | None] = queue.SimpleQueue()
        self.broken: asyncio.Future[None] = self._loop.create_future()
        """Raises once the store can no longer be read. From then on, every request is refused."""

    def change(self, function: Callable[[Ledger], _T]) -> asyncio.Future[_T]:
        """Run a function in the next transaction. Its result arrives once that is on disk."""
        return self._ask(function, in_transaction=True)

    def post(self, function: Callable[[Ledger], None]) -> None:
        """As `change`, with no answer."""
        self._requests.put(_Request(function, None, in_transaction=True))

    def call(self, function: Callable[[Ledger], _T]) -> asyncio.Future[_T]:
        """Run a function between transactions, where it sees only what is on disk."""
        return self._ask(function, in_transaction=False)

    def stop(self) -> None:
        self._requests.put(None)

    def run(self) -> None:
        """The thread's body."""
        taken: list[_Request | None] = []
        try:
            while None not in taken:
                taken = self._take()
                self._serve([request for request in taken if request])
        except Exception as error:
            why = Refusal(StatusCode.UNAVAILABLE, "The server has lost its database.")
            self._deliver([partial(_fail, self.broken, error)])
            while True:
                self._deliver([partial(_fail, each.future, why) for each in taken if each])
                if None in taken:
                    return
                taken = [self._requests.get()]

    def _serve(self, requests: list[_Request]) -> None:
        changes = [request for request in requests if request.in_transaction]
        if changes or time.monotonic() >= self._ledger.scheduler.next_step():
            self._deliver(self._step(changes))
        self._deliver([self._call(each) for each in requests if not each.in_transaction])

    def _ask(self, function: Callable[[Ledger], _T], in_transaction: bool) -> asyncio.Future[_T]:
        future = self._loop.create_future()
        self._requests.put(_Request(function, future, in_transaction))
        return future

    def _take(self) -> list[_Request | None]:
        taken = []
        with suppress(queue.Empty):
            timeout = max(0.0, self._ledger.scheduler.next_step() - time.monotonic())
            taken.append(self._requests.get(timeout=timeout))
            taken += [self._requests.get_nowait() for _ in range(self._requests.qsize())]
        return taken

    def _step(self, requests: list[_Request]) -> list[Delivery]:
        ledger = self._ledger
        try:
            ledger.scheduler.advance(read_clocks())
            with ledger.store.database.transaction():
                answers = [self._apply(request) for request in requests]
                return ledger.conclude() + answers
        except StoreLost:
            raise
        except Exception as error:
            why = _refusal_for(error)
            return ledger.start_over(why) + [partial(_fail, each.future, why) for each in requests]

    def _apply(self, request: _Request) -> Delivery:
        try:
            return partial(_resolve, request.future, request.function(self._ledger))
        except Refusal as refusal:
            return partial(_fail, request.future, refusal)
        except Impossible as error:
            why = Refusal(StatusCode.FAILED_PRECONDITION, str(error))
            return partial(_fail, request.future, why)

    def _call(self, request: _Request) -> Delivery:
        try:
            return self._apply(request)
        except Exception as error:
            return partial(_fail, request.future, _refusal_for(error))

    def _deliver(self, deliveries: list[Delivery]) -> None:
        if deliveries:
            self._loop.call_soon_threadsafe(_run_all, deliveries)


def _refusal_for(error: Exception) -> Refusal:
    if isinstance(error, StoreError | OSError):
        _log.error("%s", error)
        return cannot_store(error)
    _log.exception("A step failed and was undone.")
    return Refusal(StatusCode.INTERNAL, "The server failed, and changed nothing. See its log.")


def _run_all(deliveries: list[Delivery]) -> None:
    for delivery in deliveries:
        delivery()


def _resolve(future: asyncio.Future[Any] | None, result: object) -> None:
    if future and not future.done():
        future.set_result(result)


def _fail(future: asyncio.Future[Any] | None, error: Exception) -> None:
    if future and not future.done():
        future.set_exception(error)
