"""Starting and stopping a server: alone on SQLite, or one of several on PostgreSQL."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial

from frontier.disk import claim_folder, make_private_folder
from frontier.heap import collect_garbage_seldom, keep_freed_buffers
from frontier.racing import until_one_ends
from frontier.server import connections, ports
from frontier.server.authority import Authority
from frontier.server.data_dir import DataDir, Stores
from frontier.server.defaults import DEFAULT_ADDRESS, DEFAULT_LEASE_SECONDS, DEFAULT_QUOTA_GB
from frontier.server.election import Candidate
from frontier.server.term import Post, serve_term
from frontier.store import locations
from frontier.store.database import StoreLost
from frontier.store.element_files import ElementFiles
from frontier.store.servers import Servers
from frontier.store.sqlite import Sqlite
from frontier.wire.invite import Address

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    data_dir: DataDir
    listen: Address = DEFAULT_ADDRESS
    advertise: Address | None = None
    lease_seconds: float = DEFAULT_LEASE_SECONDS
    http: Address | None = None
    stores: Stores = field(default_factory=Stores)
    quota_gb: float = DEFAULT_QUOTA_GB


async def serve(
    settings: Settings,
    stop: asyncio.Event,
    on_ready: Callable[[Address], None],
    on_http: Callable[[str], None] = lambda url: None,
) -> None:
    """Run until `stop` is set. `on_http` gets the site's URL, then `on_ready` the gRPC address.

    With PostgreSQL, they are called each time that this server takes the lead.
    """
    data_dir = settings.data_dir
    connections.allow_many()
    collect_garbage_seldom()
    keep_freed_buffers()
    with ExitStack() as stack:
        stack.callback(claim_folder(data_dir.path, "server").release)
        stores = data_dir.choose(settings.stores)
        post = Post(
            data_dir,
            *_prepare(data_dir, stores),
            listen=settings.listen,
            http=settings.http,
            advertised_host=settings.advertise.host if settings.advertise else None,
            lease_seconds=settings.lease_seconds,
            quota_bytes=round(settings.quota_gb * 1e9),
            on_ready=on_ready,
            on_http=on_http,
        )
        if stores.store:
            await until_one_ends(
                stop.wait(), _serve_in_turn(post, stores.store, settings.advertise)
            )
        else:
            await until_one_ends(stop.wait(), _serve_alone(post, settings.advertise))


def _prepare(data_dir: DataDir, stores: Stores) -> tuple[Authority, ElementFiles]:
    """Make a new grid, or check that the stores belong together. A mistake shows here."""
    files = data_dir.open_files(stores)
    with ExitStack() as stack:
        if stores.store:
            shared = stack.enter_context(closing(locations.open_postgres(stores.store)))
            shared.create()
            servers = Servers(shared)
            servers.propose_authority(Authority.new().pem.decode())
            authority = data_dir.load_authority(stores, shared)
        else:
            authority = Authority.load_or_create(data_dir.authority)
            own = stack.enter_context(closing(Sqlite(data_dir.database)))
            own.migrate()
            servers = Servers(own)
        if any(stores) or servers.mark():
            servers.check_files(files, make_private_folder(data_dir.partials))
    data_dir.remember(stores)
    return authority, files


async def _serve_alone(post: Post, advertise: Address | None) -> None:
    def on_ready(listening: Address) -> None:
        post.data_dir.advertise(advertise or ports.reachable(listening))
        post.on_ready(listening)

    await serve_term(replace(post, on_ready=on_ready), partial(Sqlite, post.data_dir.database))


async def _serve_in_turn(post: Post, url: str, advertise: Address | None) -> None:
    with ports.reserved(post.listen, "--listen") as listen:
        post = replace(post, listen=listen)
    address = advertise or ports.reachable(listen)
    with closing(locations.open_postgres(url)) as database:
        Servers(database).enlist(str(address), time.time(), instead_of=post.data_dir.advertised())
    post.data_dir.advertise(address)
    while True:
        with Candidate(url, address) as candidate:
            with ExitStack() as held:
                held.enter_context(ports.reserved(listen, "--listen"))
                if post.http:
                    held.enter_context(ports.reserved(post.http, "--http"))
                epoch = await candidate.elected
            _log.info("Leading the grid, in epoch %d.", epoch)
            try:
                await serve_term(post, partial(candidate.connect, epoch), candidate.deposed)
            except StoreLost as error:
                _log.warning("%s No longer leading.", error)
