"""A client's channel to its server: calls that ride out a restart, and errors that explain."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import grpc
from grpc import StatusCode

from frontier.text import inert
from frontier.wire import tls
from frontier.wire.backoff import backoff
from frontier.wire.invite import Address, Invite
from frontier.wire.transfer import Transfers
from frontier.wire.v1 import admin_pb2_grpc, client_pb2_grpc
from frontier_sdk._deadline import Deadline
from frontier_sdk._errors import (
    AccessDenied,
    FrontierError,
    InvalidSpec,
    NotFound,
    ServerUnavailable,
)
from frontier_sdk._roaming import RoamingChannel

_T = TypeVar("_T")
_Request = TypeVar("_Request")

PATIENCE_SECONDS = 60
"""How long a call waits for a server that has gone away. Waits for results have no such limit."""

_DIAGNOSIS_SECONDS = 1
_ELECTION_SECONDS = 10

_PASSING = (StatusCode.UNAVAILABLE, StatusCode.CANCELLED, StatusCode.DEADLINE_EXCEEDED)
_ERRORS: dict[StatusCode, type[FrontierError]] = {
    StatusCode.INVALID_ARGUMENT: InvalidSpec,
    StatusCode.NOT_FOUND: NotFound,
    StatusCode.UNAUTHENTICATED: AccessDenied,
    StatusCode.PERMISSION_DENIED: AccessDenied,
}


def is_passing(error: grpc.RpcError) -> bool:
    return error.code() in _PASSING


def explain(error: grpc.RpcError) -> FrontierError:
    return _ERRORS.get(error.code(), FrontierError)(inert(error.details() or error.code().name))


def closed_error() -> FrontierError:
    return FrontierError("The client is closed. Open another, and attach with task(id) or job(id).")


class Connection:
    def __init__(self, invite: Invite) -> None:
        self.invite = invite
        self.closed = threading.Event()
        self._channel = RoamingChannel(self._first_contact(), impatient=bool(invite.others))
        self.stub = client_pb2_grpc.ClientServiceStub(self._channel)
        self.admin_stub = admin_pb2_grpc.AdminServiceStub(self._channel)
        self.transfers = Transfers(self._channel, invite)

    @property
    def address(self) -> Address:
        """Of the server that it last found."""
        return self._channel.address

    def close(self) -> None:
        self.closed.set()
        self._channel.close()

    def call(
        self,
        method: grpc.UnaryUnaryMultiCallable[_Request, _T],
        request: _Request,
        deadline: Deadline | None = None,
    ) -> _T:
        def attempt() -> _T:
            timeout = deadline.for_a_call() if deadline else None
            return method(request, metadata=self.invite.metadata, timeout=timeout)

        return self.retry(attempt, deadline)

    def collect(self, method: grpc.UnaryStreamMultiCallable[Any, _T], request: Any) -> list[_T]:
        return self.retry(lambda: list(method(request, metadata=self.invite.metadata)))

    def retry(self, attempt: Callable[[], _T], deadline: Deadline | None = None) -> _T:
        waits = None
        while not self.closed.is_set():
            try:
                return attempt()
            except grpc.RpcError as error:
                if not is_passing(error):
                    raise explain(error) from None
                # Patience starts at the first failure, which may come hours into an upload.
                deadline = deadline or Deadline(PATIENCE_SECONDS)
                if not deadline.left():
                    self._find_server(_DIAGNOSIS_SECONDS)  # It may know better why.
                    raise ServerUnavailable(
                        f"The server at {self.address} does not answer: {error.details()}"
                    ) from None
            except ValueError:
                if not self.closed.is_set():
                    raise
                break
            waits = waits or backoff(1)
            self.recover(next(waits), deadline)
        raise closed_error()

    def recover(self, seconds: float, deadline: Deadline | None = None) -> None:
        """After a failure, wait a little and look whether another server leads now."""
        if not self.closed.wait(seconds) and self.invite.others:
            left = deadline.for_a_call() if deadline else None
            with suppress(ServerUnavailable):
                self._channel.turn_to(self._find_server(left or tls.HANDSHAKE_SECONDS))

    def _first_contact(self) -> tls.Found:
        """Of several servers, none listens while one is taking over from another."""
        waits, election = backoff(1), Deadline(_ELECTION_SECONDS if self.invite.others else 0)
        while True:
            try:
                return self._find_server()
            except ServerUnavailable:
                if not election.left():
                    raise
            time.sleep(next(waits))

    def _find_server(self, timeout: float = tls.HANDSHAKE_SECONDS) -> tls.Found:
        try:
            return tls.find_server(self.invite, timeout)
        except (tls.Unreachable, tls.Untrusted) as error:
            raise ServerUnavailable(str(error)) from None
