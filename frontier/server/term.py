"""One term of service: from loading the store until the server stops, or loses the lead."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from frontier.disk import write_atomically
from frontier.racing import until_one_ends
from frontier.server import connections
from frontier.server.admin_service import AdminService
from frontier.server.authority import Authority
from frontier.server.client_service import ClientService
from frontier.server.data_dir import DataDir
from frontier.server.element_service import ElementService
from frontier.server.gate import Gate
from frontier.server.housekeeping import Housekeeping
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.server.ports import port_refused
from frontier.server.provider_service import ProviderService
from frontier.server.quota import Quota
from frontier.server.referee import Referee
from frontier.server.sign_ins import SignIns
from frontier.server.strangers import Strangers
from frontier.server.throughput import Throughput
from frontier.store.accounts import Accounts
from frontier.store.database import Database
from frontier.store.element_files import ElementFiles
from frontier.store.partials import Partials
from frontier.store.store import Store
from frontier.wire import channels
from frontier.wire.invite import Address
from frontier.wire.v1 import admin_pb2_grpc, client_pb2_grpc, element_pb2_grpc, provider_pb2_grpc

_UNWIND_SECONDS = 5
_SERVICES = ("AdminService", "ClientService", "ElementService", "ProviderService")


@dataclass(frozen=True)
class Post:
    """What stays the same from one term to the next."""

    data_dir: DataDir
    authority: Authority
    files: ElementFiles
    listen: Address
    http: Address | None
    advertised_host: str | None
    lease_seconds: float
    quota_bytes: int
    on_ready: Callable[[Address], None]
    on_http: Callable[[str], None]


async def serve_term(
    post: Post, open_database: Callable[[], Database], *ends: asyncio.Future[None]
) -> None:
    """Until canceled, or one of `ends` is done. Raises `StoreLost` if the database goes.

    To go on afterwards, use `ends`: a term that is canceled as it ends may leave its ports taken.
    """
    async with AsyncExitStack() as stack:
        store = Store(stack.enter_context(closing(open_database())))
        gate = Gate(Accounts(stack.enter_context(closing(open_database()))))
        referee = Referee(post.files)
        partials = Partials(post.data_dir.partials)
        load_quota = partial(Quota, post.quota_bytes, store.database, partials)
        ledger = Ledger(store, post.lease_seconds, referee.ask, load_quota)
        keeper = Keeper(ledger)
        stack.enter_context(ThreadPoolExecutor(1, "keeper")).submit(keeper.run)
        stack.callback(keeper.stop)

        housekeeping = Housekeeping(keeper, post.files, partials)
        sign_ins, serve_http = _open_site(stack, post, gate, keeper, ledger.throughput)
        server = await _make_server(
            Strangers(gate),
            AdminService(gate, keeper),
            ClientService(gate, keeper, housekeeping, sign_ins),
            ElementService(gate, keeper, post.files, partials),
            ProviderService(gate, keeper),
        )
        listening = _listen(server, post.listen, post.authority)
        stack.push_async_callback(_stop, server, asyncio.all_tasks())
        await server.start()
        if sign_ins:
            post.on_http(sign_ins.site.url)
        post.on_ready(listening)

        await until_one_ends(
            *ends,
            keeper.broken,
            gate.enforce_revocations(),
            housekeeping.run(),
            referee.run(keeper),
            serve_http(),
        )


def _open_site(
    stack: AsyncExitStack, post: Post, gate: Gate, keeper: Keeper, throughput: Throughput
) -> tuple[SignIns | None, Callable[[], Awaitable[object]]]:
    """Take the HTTP port, if one is wanted. The function serves it until canceled."""
    if post.http is None:
        return None, asyncio.Event().wait
    # A server without HTTP starts sooner, and stays smaller, for not loading these.
    from frontier.server.web.application import make_application
    from frontier.server.web.listener import Listener

    listener = Listener(post.http, post.advertised_host, post.authority, post.data_dir.path)
    stack.callback(listener.close)
    if listener.site.certificate:
        write_atomically(post.data_dir.certificate, listener.site.certificate)
    sign_ins = SignIns(listener.site)
    return sign_ins, partial(listener.serve, make_application(gate, keeper, throughput, sign_ins))


async def _make_server(
    strangers: Strangers,
    admins: AdminService,
    clients: ClientService,
    elements: ElementService,
    providers: ProviderService,
) -> grpc.aio.Server:
    options = [*channels.server_options(), *connections.grpc_options()]
    server = grpc.aio.server(interceptors=[strangers], options=options)
    admin_pb2_grpc.add_AdminServiceServicer_to_server(admins, server)
    client_pb2_grpc.add_ClientServiceServicer_to_server(clients, server)
    element_pb2_grpc.add_ElementServiceServicer_to_server(elements, server)
    provider_pb2_grpc.add_ProviderServiceServicer_to_server(providers, server)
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
        raise port_refused(address, "--listen") from None
