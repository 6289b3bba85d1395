"""The engine's side of the WebAssembly sandbox. It works on any system that wasmtime does.

WebAssembly is the guard. On Linux the host's process is confined too, against flaws in wasmtime.
"""

from __future__ import annotations

import asyncio
import logging
import marshal
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from frontier.task.limits import MIB
from frontier_provider.sandbox.channel import CHANNEL_FD
from frontier_provider.sandbox.contract import SandboxUnavailable
from frontier_provider.sandbox.host import ChannelHost
from frontier_provider.sandbox.installation import bare_python, host_command, own_packages
from frontier_provider.sandbox.portable.child import PortableChild

_log = logging.getLogger(__name__)

HEADROOM_MB = 512
"""A host may use twice `memory_mb` and this, for compiling, and for copies of a guest's data."""

_MAGIC = b"\0asm"
_NOTICE_SECONDS = 15
_ENVIRONMENT = {"TZ": "UTC0", "MALLOC_ARENA_MAX": "1", "TOKIO_WORKER_THREADS": "1"}
_NEEDED_TO_START_PYTHON = ("LD_LIBRARY_PATH", "SYSTEMROOT", "PROCESSOR_ARCHITECTURE")


class Confinement(NamedTuple):
    """What Linux adds to seccomp, the resource limits and the loss of capabilities."""

    use_landlock: bool
    private_root: bool


_ON_LINUX = [Confinement(landlock, root) for landlock in (True, False) for root in (True, False)]
"""The strongest first."""


class WasmSandbox:
    """Implements `contract.Sandbox`. Get one from `open`, and use it on one event loop."""

    name = "wasm"

    def __init__(self, scratch: Path, cache_dir: Path, confinement: Confinement | None) -> None:
        self.packages: Mapping[str, str] = {}
        protections = {"webassembly": True}
        if sys.platform == "linux":
            protections |= {
                "landlock": confinement is not None and confinement.use_landlock,
                **dict.fromkeys(("seccomp", "rlimits", "no_capabilities"), confinement is not None),
                "user_namespace": confinement is not None and confinement.private_root,
            }
        self.protections: Mapping[str, bool] = protections
        self._scratch = scratch
        self._cache_dir = cache_dir
        self._confinement = confinement
        self._python: Path | None = None
        self._building: asyncio.Task[Path] | None = None

    @classmethod
    async def open(cls, scratch: Path, cache_dir: Path) -> WasmSandbox:
        """Find the strongest confinement that works here, or raise `SandboxUnavailable`.

        Large values are written to `scratch`, and the compiled Python is kept in `cache_dir`.
        """
        scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
        for confinement in [*(_ON_LINUX if sys.platform == "linux" else ()), None]:
            sandbox = cls(scratch, cache_dir, confinement)
            try:
                host = await sandbox._start(b"", memory_mb=1, python=None, probe=True)
            except OSError as error:
                reason = str(error).rpartition("\n")[2]
            else:
                await host.close()
                return sandbox
        raise SandboxUnavailable(f"WebAssembly cannot run here: {reason}")

    async def start_host(self, code: Path, memory_mb: int) -> ChannelHost:
        """`code` is a WebAssembly module or a Python bundle."""
        with code.open("rb") as file:
            is_module = file.read(len(_MAGIC)) == _MAGIC
        python = None if is_module else await self._compiled_python()
        try:
            return await self._start(code, memory_mb, python)
        except OSError as error:
            if error.errno is not None:
                raise
            raise OSError(f"cannot start a WebAssembly host: {error}") from error

    async def _start(
        self, code: bytes | Path, memory_mb: int, python: Path | None, probe: bool = False
    ) -> ChannelHost:
        plan = {
            "inside": "frontier_provider.sandbox.wasm.inside",
            "import_path": [str(entry) for entry in sys.path if os.path.isabs(entry)],
            "own_packages": own_packages(),
            "python": python and str(python),
            "memory_mb": memory_mb,
            "probe": probe,
        }
        inherited = {key: os.environ[key] for key in _NEEDED_TO_START_PYTHON if key in os.environ}
        environment = _ENVIRONMENT | inherited
        if sys.platform == "linux" and self._confinement is not None:
            from frontier_provider.sandbox.linux.child import Child

            confinement = {
                **self._confinement._asdict(),
                "readable": bare_python(),
                "memory_bytes": (2 * memory_mb + HEADROOM_MB) * MIB,
                "engine_pid": os.getpid(),
            }
            child = Child(host_command(CHANNEL_FD), environment)
            host = ChannelHost(child, self._scratch, memory_mb, tasks_have_threads=False)
            await host.start(marshal.dumps({**plan, "confinement": confinement}), code)
            child.lower_session_priority()
            return host
        portable = PortableChild(host_command(0), environment, plan)
        host = ChannelHost(portable, self._scratch, memory_mb, tasks_have_threads=False)
        await host.start(b"", code)
        return host

    async def _compiled_python(self) -> Path:
        # Cache folders get emptied while programs run.
        if self._python is None or not self._python.exists():
            if self._building is None or self._building.done():
                self._building = asyncio.create_task(self._build_python())
                # Its failure is of no interest if all who waited for it were cancelled.
                self._building.add_done_callback(lambda task: task.cancelled() or task.exception())
            self._python = await asyncio.shield(self._building)
        return self._python

    async def _build_python(self) -> Path:
        def build() -> Path:
            from frontier_provider.sandbox.wasm.python.build import compiled_runtime

            return compiled_runtime(self._cache_dir)

        loop = asyncio.get_running_loop()
        started, building = loop.time(), loop.run_in_executor(None, build)
        while not (await asyncio.wait([building], timeout=_NOTICE_SECONDS))[0]:
            _log.info("Still preparing Python for WebAssembly (%.0f s).", loop.time() - started)
        return building.result()
