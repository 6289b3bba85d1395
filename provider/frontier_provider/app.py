"""Starting and stopping a provider."""

from __future__ import annotations

import asyncio
import logging
import re
import secrets
import shutil
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from frontier.disk import claim_folder, make_private_folder, write_atomically
from frontier.heap import collect_garbage_seldom
from frontier.racing import until_one_ends
from frontier.task.limits import MIB
from frontier.wire.v1 import provider_pb2
from frontier_provider.bulletin import Bulletin
from frontier_provider.cache import Cache
from frontier_provider.contributions import Contributions
from frontier_provider.engine import Engine
from frontier_provider.hosts import Hosts
from frontier_provider.idle.policy import ALWAYS
from frontier_provider.idle.watch import Watch
from frontier_provider.run import Equipment
from frontier_provider.sandbox.contract import Sandbox, SandboxUnavailable
from frontier_provider.sandbox.process import ProcessSandbox
from frontier_provider.sandbox.program.sandbox import ProgramSandbox
from frontier_provider.sandbox.wasm.sandbox import WasmSandbox
from frontier_provider.settings import RUNTIMES, Settings, default_runtime_cache
from frontier_provider.shift import Shift
from frontier_provider.speed import measure_speed
from frontier_provider.spool import Spool
from frontier_provider.steward import Steward
from frontier_provider.uplink import Uplink
from frontier_provider.wheels import advertisement

_log = logging.getLogger(__name__)


async def provide(
    settings: Settings,
    stop: asyncio.Event,
    on_joined: Callable[[], None],
    shift: Shift | None = None,
) -> None:
    """Work until `stop` is set, then hand the work back. `on_joined` follows each connection.

    With a `shift`, it also leaves when that is over.

    Raises `SandboxUnavailable` before it takes any work, and `Rejected` if the server will not
    have it. The loop must be an `asyncio.SelectorEventLoop`, which on Windows is not the default.
    """
    data_dir = settings.data_dir
    collect_garbage_seldom()
    # Each slot may have an upload and a read under way, and the spool must not wait for them.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(2 * settings.slots + 8))
    async with AsyncExitStack() as stack:
        stack.callback(claim_folder(data_dir, "provider").release)
        contributions = Contributions(data_dir)
        stack.callback(contributions.save)
        bulletin = Bulletin(data_dir)
        bulletin.open()
        stack.callback(bulletin.close)
        watch = Watch(ALWAYS if settings.always else settings.policy, data_dir)
        stack.callback(watch.close)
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
            trusted_keys=frozenset(settings.trusted_keys),
        )

        def note_joined() -> None:
            with suppress(OSError):  # A full disk is no reason to stop.
                joined.touch(0o600)
            on_joined()

        engine = Engine(settings, equipment, contributions, note_joined)
        stack.push_async_callback(engine.close)
        steward = Steward(settings, watch, engine, equipment.uplink, contributions, bulletin)
        await steward.look()  # Before anything in the spool can start.
        engine.resume()

        async def work_until_stopped() -> None:
            await (shift.work(engine, equipment.uplink, stop) if shift else stop.wait())
            _log.info("Handing the work back.")
            await engine.hand_back()

        await until_one_ends(
            equipment.uplink.run(engine), equipment.spool.run(), steward.run(), work_until_stopped()
        )


async def try_sandboxes(
    data_dir: Path,
    wanted: Collection[str],
    allow_programs: bool = False,
    private: Collection[Path] = (),
) -> dict[str, Sandbox | SandboxUnavailable]:
    """Each of the wanted ones, or why it does not work here. The preferred is first."""
    scratch = data_dir / "scratch"
    shutil.rmtree(scratch, ignore_errors=True)
    make_private_folder(scratch)

    async def open_one(name: str) -> Sandbox | SandboxUnavailable:
        try:
            if name == ProcessSandbox.name:
                return await ProcessSandbox.open(scratch, private=[data_dir, *private])
            if name == ProgramSandbox.name:
                return await ProgramSandbox.open(scratch, private=[data_dir, *private])
            return await WasmSandbox.open(scratch, default_runtime_cache())
        except SandboxUnavailable as error:
            return error

    names = [name for name in RUNTIMES if name in wanted]
    if allow_programs:
        names.append(ProgramSandbox.name)
    return dict(zip(names, await asyncio.gather(*map(open_one, names)), strict=True))


async def _open_sandboxes(settings: Settings) -> dict[str, Sandbox]:
    opened = await try_sandboxes(
        settings.data_dir, settings.runtimes, settings.allow_programs, settings.private_folders
    )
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
        platform=advertisement(settings.cache_mb),
        runtimes=[provider_pb2.Runtime(name=s.name, packages=s.packages) for s in sandboxes],
    )
