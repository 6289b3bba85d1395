"""Starting and stopping a provider."""

from __future__ import annotations

import asyncio
import logging
import re
import secrets
import shutil
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from frontier.disk import claim_folder, make_private_folder, write_atomically
from frontier.racing import until_one_ends
from frontier.task.limits import MIB
from frontier.wire.v1 import provider_pb2
from frontier_provider.cache import Cache
from frontier_provider.engine import Engine
from frontier_provider.hosts import Hosts
from frontier_provider.run import Equipment
from frontier_provider.sandbox.contract import Sandbox
from frontier_provider.sandbox.process import ProcessSandbox
from frontier_provider.settings import Settings
from frontier_provider.speed import measure_speed
from frontier_provider.spool import Spool
from frontier_provider.uplink import Uplink

_log = logging.getLogger(__name__)


async def provide(settings: Settings, stop: asyncio.Event, on_joined: Callable[[], None]) -> None:
    """Work until `stop` is set, then hand the work back. `on_joined` follows each connection.

    Raises `SandboxUnavailable` before it takes any work, and `Rejected` if the server will not
    have it.
    """
    data_dir = settings.data_dir
    # Each slot may have an upload and a read under way, and the spool must not wait for them.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(2 * settings.slots + 8))
    async with AsyncExitStack() as stack:
        stack.callback(claim_folder(data_dir, "provider").release)
        sandboxes = await _open_sandboxes(data_dir)

        # A folder for each grid, so that no server hears of another's work.
        grid_dir = make_private_folder(data_dir / f"grid-{settings.invite.pin[:16]}")
        joined = grid_dir / "joined"
        hello = _hello(settings, _machine_id(grid_dir), sandboxes.values())
        equipment = Equipment(
            Uplink(settings.invite, hello, known=joined.exists()),
            Spool(grid_dir / "spool"),
            Cache(data_dir / "cache", settings.cache_mb * MIB),
            Hosts(sandboxes, settings.slots, settings.memory_mb),
        )

        def note_joined() -> None:
            with suppress(OSError):  # A full disk is no reason to stop.
                joined.touch(0o600)
            on_joined()

        engine = Engine(settings, equipment, note_joined)
        stack.push_async_callback(engine.close)
        engine.resume()

        async def work_until_stopped() -> None:
            await stop.wait()
            _log.info("Handing the work back.")
            await engine.hand_back()

        await until_one_ends(
            equipment.uplink.run(engine), equipment.spool.run(), work_until_stopped()
        )


async def _open_sandboxes(data_dir: Path) -> dict[str, Sandbox]:
    scratch = data_dir / "scratch"
    shutil.rmtree(scratch, ignore_errors=True)
    sandbox = await ProcessSandbox.open(make_private_folder(scratch), private=[data_dir])
    if lacking := [name for name, present in sandbox.protections.items() if not present]:
        _log.warning("Tasks are confined, but without: %s.", ", ".join(lacking))
    return {sandbox.name: sandbox}


def _machine_id(grid_dir: Path) -> str:
    path = grid_dir / "machine-id"
    if not (path.exists() and re.fullmatch(rb"[0-9a-f]{12}", path.read_bytes())):
        write_atomically(path, secrets.token_hex(6).encode())
    return path.read_text()


def _hello(settings: Settings, machine_id: str, sandboxes: Iterable[Sandbox]) -> provider_pb2.Hello:
    return provider_pb2.Hello(
        machine_id=machine_id,
        name=settings.name,
        slots=settings.slots,
        memory_mb=settings.memory_mb,
        tags=settings.tags,
        speed=measure_speed(),
        runtimes=[provider_pb2.Runtime(name=s.name, packages=s.packages) for s in sandboxes],
    )
