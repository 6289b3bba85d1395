"""The provider's connection to its server, made again whenever it breaks."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Collection
from typing import Protocol, TypeVar

import grpc
from grpc import StatusCode

from frontier.racing import until_one_ends
from frontier.wire import channels, tls
from frontier.wire.backoff import backoff
from frontier.wire.invite import Invite
from frontier.wire.transfer import Transfers
from frontier.wire.v1 import provider_pb2, provider_pb2_grpc
from frontier.wire.v1.provider_pb2 import WorkRequest, WorkResponse
from frontier_provider.attempt import Attempt
from frontier_provider.reporter import Reporter

_T = TypeVar("_T")
_Call = grpc.aio.StreamStreamCall[WorkRequest, WorkResponse]
_log = logging.getLogger(__name__)

NEWS_SECONDS = 0.1
"""How long progress, output and interim results may wait for others to share their message."""

_LONGEST_WAIT_SECONDS = 5.0
_REJECTIONS = (
    StatusCode.UNAUTHENTICATED,
    StatusCode.PERMISSION_DENIED,
    StatusCode.INVALID_ARGUMENT,
)
_HOPELESS_TRANSFERS = (StatusCode.NOT_FOUND, StatusCode.DATA_LOSS, StatusCode.INVALID_ARGUMENT)


class Rejected(Exception):
    """Trying again would not help. The message says what would."""


class Worker(Protocol):
    """The engine, as the uplink sees it."""

    def held(self) -> Collection[Attempt]: ...

    def on_connected(self, welcome: provider_pb2.Welcome) -> None: ...

    def on_disconnected(self) -> None: ...

    def on_orders(self, orders: WorkResponse) -> None: ...


class Uplink:
    def __init__(self, invite: Invite, hello: provider_pb2.Hello, known: bool) -> None:
        """`known` says that this provider has reached this server before."""
        self._invite = invite
        self._hello = hello
        self._known = known
        self._longest_wait_seconds = _LONGEST_WAIT_SECONDS
        self.complaint = ""
        self._reporter: Reporter | None = None
        self._transfers: asyncio.Future[Transfers] = asyncio.Future()

    @property
    def connected(self) -> bool:
        return self._reporter is not None

    @property
    def unreported(self) -> int:
        """How many attempts have news that is yet to be sent."""
        return self._reporter.unreported if self._reporter else 0

    def report(self, attempt: Attempt, within_seconds: float = NEWS_SECONDS) -> None:
        """Nothing is lost while disconnected: each connection begins by reporting everything."""
        if self._reporter:
            self._reporter.report(attempt, within_seconds)

    def forget(self, attempt: Attempt) -> None:
        if self._reporter:
            self._reporter.forget(attempt)

    def leave(self) -> None:
        if self._reporter:
            self._reporter.leave()

    def rest(self, why: str) -> None:
        self._hello.resting = why
        if self._reporter:
            self._reporter.rest(why)

    async def transfer(self, move: Callable[[Transfers], _T]) -> _T:
        """Run a transfer on a thread, again and again until the server takes or refuses it."""
        waits = backoff(_LONGEST_WAIT_SECONDS)
        while True:
            transfers = await asyncio.shield(self._transfers)
            try:
                return await asyncio.to_thread(move, transfers)
            except grpc.RpcError as error:
                if error.code() in _HOPELESS_TRANSFERS:
                    raise OSError(error.details()) from None
                if error.code() is StatusCode.RESOURCE_EXHAUSTED:
                    self._complain(str(error.details()))
            except ValueError:
                pass  # gRPC's word for a channel that was closed a moment ago.
            await asyncio.sleep(next(waits))

    async def run(self, worker: Worker) -> None:
        """Stay connected for ever, or raise `Rejected`."""
        waits = backoff(_LONGEST_WAIT_SECONDS)
        while True:
            began = time.monotonic()
            try:
                await self._connect(worker)
            except tls.Untrusted as error:
                # With a server that once passed, this is more likely a hotel's network.
                if not self._known:
                    raise Rejected(str(error)) from None
                self._complain(str(error))
            except tls.Unreachable as error:
                self._complain(str(error))
            if time.monotonic() - began > _LONGEST_WAIT_SECONDS:
                waits = backoff(_LONGEST_WAIT_SECONDS)
            await asyncio.sleep(min(next(waits), self._longest_wait_seconds))

    async def _connect(self, worker: Worker) -> None:
        server = await asyncio.to_thread(tls.find_server, self._invite)
        async with channels.open_async_channel(server, bool(self._invite.others)) as channel:
            stub = provider_pb2_grpc.ProviderServiceStub(channel)
            call = stub.Work(metadata=self._invite.metadata)
            try:
                await self._converse(call, server, worker)
            except (grpc.RpcError, asyncio.InvalidStateError):
                # A failed write says less than the stream's final status, which follows it.
                await asyncio.wait([asyncio.ensure_future(call.code())], timeout=1)
            call.cancel()
            code, details = await call.code(), await call.details()
        if code in _REJECTIONS:
            raise Rejected(details)
        self._complain(f"Lost the server at {server.address}: {details}")

    async def _converse(self, call: _Call, server: tls.Found, worker: Worker) -> None:
        del self._hello.attempt_ids[:]
        self._hello.attempt_ids.extend(attempt.id for attempt in worker.held())
        greeting = WorkRequest(hello=self._hello)
        await call.write(greeting)
        first = await call.read()
        if not isinstance(first, WorkResponse):
            return
        _log.info("Connected to %s as %s.", server.address, self._hello.name)
        self._known, self.complaint = True, ""
        heartbeat_seconds = first.welcome.lease_seconds / 4
        self._longest_wait_seconds = min(heartbeat_seconds, _LONGEST_WAIT_SECONDS)
        # Elements get a connection of their own, so that they never hold up a heartbeat.
        with channels.open_channel(server) as bulk:
            self._transfers.set_result(Transfers(bulk, self._invite))
            self._reporter = Reporter(heartbeat_seconds, self.transfer)
            if self._hello.resting != greeting.hello.resting:
                self._reporter.rest(self._hello.resting)
            try:
                worker.on_connected(first.welcome)
                await until_one_ends(_listen(call, worker), self._reporter.run(call.write))
            finally:
                self._reporter, self._transfers = None, asyncio.Future()
                worker.on_disconnected()

    def _complain(self, complaint: str) -> None:
        if complaint != self.complaint:
            _log.warning("%s Trying again.", complaint)
            self.complaint = complaint


async def _listen(call: _Call, worker: Worker) -> None:
    while isinstance(orders := await call.read(), WorkResponse):
        worker.on_orders(orders)
