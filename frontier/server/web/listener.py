"""The HTTP port: plain on loopback, and TLS anywhere else."""

from __future__ import annotations

import asyncio
import ipaddress
import logging
import socket
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from uvicorn.protocols.http.h11_impl import H11Protocol

from frontier.server import connections
from frontier.server.authority import RENEW_AFTER, Authority
from frontier.server.sign_ins import Site
from frontier.wire.invite import Address

_log = logging.getLogger(__name__)

_RENEWAL_CHECK_SECONDS = 3600
_REQUEST_SECONDS = 60.0
_UNWIND_SECONDS = 1


class _Port(socket.socket):
    """Counts connections as they are accepted: a protocol hears of none until TLS is agreed."""

    def __init__(self, listening: socket.socket) -> None:
        super().__init__(fileno=listening.detach())
        self._most = connections.most_for_http()
        self._accepted: list[socket.socket] = []

    def accept(self) -> tuple[socket.socket, object]:
        connection, peer = super().accept()
        if len(self._accepted) >= self._most:
            self._accepted = [each for each in self._accepted if each.fileno() >= 0]
        if len(self._accepted) >= self._most:
            connection.close()
            raise ConnectionAbortedError  # The event loop takes it for a caller that hung up.
        self._accepted.append(connection)
        return connection, peer


class _Protocol(H11Protocol):
    """uvicorn alone would let a stranger hold a connection for ever, by never ending a request."""

    _deadline: asyncio.TimerHandle

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        # For Windows, whose event loop does not call `_Port.accept`.
        seconds = _REQUEST_SECONDS if len(self.connections) <= connections.MAX_HTTP else 0
        self._deadline = self.loop.call_later(seconds, transport.abort)

    def on_response_complete(self) -> None:
        self._deadline.cancel()
        self._deadline = self.loop.call_later(_REQUEST_SECONDS, self.transport.abort)
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        super().connection_lost(exc)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are for whoever runs the grid's server."""
        yield


class Listener:
    def __init__(
        self, address: Address, advertised_host: str | None, authority: Authority, scratch: Path
    ) -> None:
        """`scratch` is a private folder, where a key rests while TLS loads it."""
        self._authority, self._scratch = authority, scratch
        self._socket = _Port(_bind(address))
        bound, port = self._socket.getsockname()[:2]
        self._tls: ssl.SSLContext | None = None
        self._issued_at = datetime.now(UTC)
        if not needs_tls(bound):
            self.site = Site(f"http://{Address(bound, port)}", b"")
            return
        self._hosts = hosts_of(address.host, advertised_host)
        self._tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        self._load_certificate(self._tls, self._issued_at)
        root = authority.root_for(self._hosts, self._issued_at)
        self.site = Site(f"https://{Address(self._hosts[0], port)}", root)

    def close(self) -> None:
        self._socket.close()

    async def serve(self, application: Starlette) -> None:
        """Until canceled."""
        config = uvicorn.Config(
            application,
            http=_Protocol,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level=logging.ERROR,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_UNWIND_SECONDS,
        )
        config.load()
        config.ssl = self._tls
        server = _Server(config)
        serving = asyncio.create_task(server.serve([self._socket]))
        try:
            while not serving.done():
                await asyncio.wait([serving], timeout=_RENEWAL_CHECK_SECONDS)
                self.renew(datetime.now(UTC))
        finally:
            server.should_exit = True
            await serving

    def renew(self, now: datetime) -> None:
        if self._tls and abs(now - self._issued_at) >= RENEW_AFTER:
            try:
                self._load_certificate(self._tls, now)
            except OSError as error:
                _log.error("Cannot renew the HTTP certificate, and will try again: %s", error)

    def _load_certificate(self, tls: ssl.SSLContext, now: datetime) -> None:
        with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
            file = Path(folder, "http.pem")
            file.write_bytes(self._authority.issue_for(self._hosts, now))
            tls.load_cert_chain(file)
        self._issued_at = now


def needs_tls(bound: str) -> bool:
    """By the address that was bound, since a name may stand for anything."""
    return not ipaddress.ip_address(bound).is_loopback


def hosts_of(listening: str, advertised: str | None) -> list[str]:
    """What the certificate names. Links use the first."""
    try:
        everywhere = ipaddress.ip_address(listening).is_unspecified
    except ValueError:
        everywhere = False
    own = [socket.gethostname(), "localhost"] if everywhere else [listening]
    hosts = [host.lower().rstrip(".") for host in (advertised, *own) if host and host.isascii()]
    return list(dict.fromkeys(hosts))


def _bind(address: Address) -> socket.socket:
    try:
        choices = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
        family, *_, place = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
        both = place[0] == "::" and socket.has_dualstack_ipv6()
        listening = socket.create_server(place, family=family, dualstack_ipv6=both)
    except OSError:
        raise OSError(
            f"Cannot serve HTTP on {address}: the port is taken, or the host is not this machine. "
            "Choose another with --http."
        ) from None
    # Connections inherit it. Without it, a body waits for the acknowledgement of its headers.
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listening
