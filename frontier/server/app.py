"""Starting and stopping a server."""

from __future__ import annotations

import asyncio
import ipaddress
import logging
import socket
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from frontier.disk import claim_folder, write_atomically
from frontier.racing import until_one_ends
from frontier.server import housekeeping
from frontier.server.admin_service import AdminService
from frontier.server.authority import Authority
from frontier.server.client_service import ClientService
from frontier.server.data_dir import DataDir
from frontier.server.defaults import DEFAULT_ADDRESS, DEFAULT_LEASE_SECONDS
from frontier.server.element_service import ElementService
from frontier.server.gate import Gate
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.server.provider_service import ProviderService
from frontier.server.referee import Referee
from frontier.server.sign_ins import SignIns
from frontier.server.throughput import Throughput
from frontier.store.accounts import Accounts
from frontier.store.database import Database
from frontier.store.element_files import ElementFiles
from frontier.store.store import Store
from frontier.wire import channels
from frontier.wire.invite import Address
from frontier.wire.v1 import admin_pb2_grpc, client_pb2_grpc, element_pb2_grpc, provider_pb2_grpc

_log = logging.getLogger(__name__)

_UNWIND_SECONDS = 5
_SERVICES = ("AdminService", "ClientService", "ElementService", "ProviderService")


@dataclass(frozen=True)
class Settings:
    data_dir: DataDir
    listen: Address = DEFAULT_ADDRESS
    advertise: Address | None = None
    lease_seconds: float = DEFAULT_LEASE_SECONDS
    http: Address | None = None


async def serve(
    settings: Settings,
    stop: asyncio.Event,
    on_ready: Callable[[Address], None],
    on_http: Callable[[str], None] = lambda url: None,
) -> None:
    """Run until `stop` is set. `on_http` gets the site's URL, then `on_ready` the gRPC address."""
    data_dir = settings.data_dir
    async with AsyncExitStack() as stack:
        stack.callback(claim_folder(data_dir.path, "server").release)
        authority = Authority.load_or_create(data_dir.authority)
        files = ElementFiles(data_dir.elements)
        store = Store(stack.enter_context(closing(Database(data_dir.database))), files)
        gate = Gate(Accounts(stack.enter_context(closing(Database(data_dir.database)))))

        referee = Referee(files)
        ledger = Ledger(store, settings.lease_seconds, referee.ask)
        keeper = Keeper(ledger)
        thread = stack.enter_context(ThreadPoolExecutor(1, "keeper"))
        keeping = asyncio.wrap_future(thread.submit(keeper.run))
        stack.callback(keeper.stop)

        sign_ins, serve_http = _open_site(
            stack, settings, authority, gate, keeper, ledger.throughput
        )
        server = await _make_server(gate, keeper, files, sign_ins)
        listening = _listen(server, settings.listen, authority)
        data_dir.advertise(settings.advertise or _reachable(listening))
        stack.push_async_callback(_stop, server, asyncio.all_tasks())
        await server.start()
        if sign_ins:
            on_http(sign_ins.site.url)
        on_ready(listening)

        await until_one_ends(
            stop.wait(),
            keeping,
            gate.enforce_revocations(),
            housekeeping.keep_tidy(keeper),
            referee.run(keeper),
            serve_http(),
        )


def _open_site(
    stack: AsyncExitStack,
    settings: Settings,
    authority: Authority,
    gate: Gate,
    keeper: Keeper,
    throughput: Throughput,
) -> tuple[SignIns | None, Callable[[], Awaitable[object]]]:
    """Take the HTTP port, if one is wanted. The function serves it until canceled."""
    if settings.http is None:
        return None, asyncio.Event().wait
    # A server without HTTP starts sooner, and stays smaller, for not loading these.
    from frontier.server.web.application import make_application
    from frontier.server.web.listener import Listener

    advertised = settings.advertise.host if settings.advertise else None
    listener = Listener(settings.http, advertised, authority, settings.data_dir.path)
    stack.callback(listener.close)
    if listener.site.certificate:
        write_atomically(settings.data_dir.certificate, listener.site.certificate)
    sign_ins = SignIns(listener.site)
    return sign_ins, partial(listener.serve, make_application(gate, keeper, throughput, sign_ins))


async def _make_server(
    gate: Gate, keeper: Keeper, files: ElementFiles, sign_ins: SignIns | None
) -> grpc.aio.Server:
    server = grpc.aio.server(options=channels.server_options())
    admin_pb2_grpc.add_AdminServiceServicer_to_server(AdminService(gate, keeper), server)
    clients = ClientService(gate, keeper, sign_ins)
    client_pb2_grpc.add_ClientServiceServicer_to_server(clients, server)
    provider_pb2_grpc.add_ProviderServiceServicer_to_server(ProviderService(gate, keeper), server)
    elements = ElementService(gate, keeper, files)
    element_pb2_grpc.add_ElementServiceServicer_to_server(elements, server)
    checks = health.aio.HealthServicer()
    for name in _SERVICES:
        await checks.set(f"frontier.v1.{name}", health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    return server


async def _stop(server: grpc.aio.Server, not_its_tasks: set[asyncio.Task[Any]]) -> None:
    """gRPC cancels the calls under way but does not wait for them, and they need the keeper."""
    await server.stop(None)
    if unwinding := asyncio.all_tasks() - not_its_tasks:
        await asyncio.wait(unwinding, timeout=_UNWIND_SECONDS)


def _listen(server: grpc.aio.Server, address: Address, authority: Authority) -> Address:
    try:
        return Address(address.host, server.add_secure_port(str(address), authority.credentials()))
    except RuntimeError:
        raise OSError(
            f"Cannot listen on {address}: the port is taken, or the host is not this machine. "
            "Choose another with --listen."
        ) from None


def _reachable(listening: Address) -> Address:
    """An address for invites, which cannot point at 'every interface'."""
    try:
        everywhere = ipaddress.ip_address(listening.host).is_unspecified
    except ValueError:
        everywhere = False
    if not everywhere:
        return listening
    address = Address(socket.gethostname(), listening.port)
    _log.warning("Invites will point at %s. If others cannot reach that, use --advertise.", address)
    return address
