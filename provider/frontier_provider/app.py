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
from frontier_provider.sandbox.contract import Sandbox, SandboxUnavailable
from frontier_provider.sandbox.process import ProcessSandbox
from frontier_provider.sandbox.wasm.sandbox import WasmSandbox
from frontier_provider.settings import RUNTIMES, Settings, default_runtime_cache
from frontier_provider.speed import measure_speed
from frontier_provider.spool import Spool
from frontier_provider.uplink import Uplink

_log = logging.getLogger(__name__)


async def provide(settings: Settings, stop: asyncio.Event, on_joined: Callable[[], None]) -> None:
    """Work until `stop` is set, then hand the work back. `on_joined` follows each connection.

    Raises `SandboxUnavailable` before it takes any work, and `Rejected` if the server will not
    have it. The loop must be an `asyncio.SelectorEventLoop`, which on Windows is not the default.
    """
    data_dir = settings.data_dir
    # Each slot may have an upload and a read under way, and the spool must not wait for them.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(2 * settings.slots + 8))
    async with AsyncExitStack() as stack:
        stack.callback(claim_folder(data_dir, "provider").release)
        sandboxes = await _open_sandboxes(settings)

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


async def _open_sandboxes(settings: Settings) -> dict[str, Sandbox]:
    """Those of the wanted ones that work here, the preferred first."""
    scratch = settings.data_dir / "scratch"
    shutil.rmtree(scratch, ignore_errors=True)
    make_private_folder(scratch)

    async def open_one(name: str) -> Sandbox | SandboxUnavailable:
        try:
            if name == ProcessSandbox.name:
                return await ProcessSandbox.open(scratch, private=[settings.data_dir])
            return await WasmSandbox.open(scratch, default_runtime_cache())
        except SandboxUnavailable as error:
            return error

    names = [name for name in RUNTIMES if name in settings.runtimes]
    opened = dict(zip(names, await asyncio.gather(*map(open_one, names)), strict=True))
    if all(isinstance(each, SandboxUnavailable) for each in opened.values()):
        raise SandboxUnavailable("; ".join(map(str, opened.values())))
    sandboxes: dict[str, Sandbox] = {}
    for name, sandbox in opened.items():
        if isinstance(sandbox, SandboxUnavailable):
            _log.warning("The %s runtime is not offered: %s.", name, sandbox)
            continue
        sandboxes[name] = sandbox
        if lacking := [each for each, present in sandbox.protections.items() if not present]:
            _log.warning("The %s runtime confines tasks without: %s.", name, ", ".join(lacking))
    return sandboxes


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
        trusted_keys=settings.trusted_keys,
        speed=measure_speed(),
        runtimes=[provider_pb2.Runtime(name=s.name, packages=s.packages) for s in sandboxes],
    )
