"""The process sandbox: tasks run in this machine's own Python, confined by the Linux kernel.

This module can be imported anywhere. It calls into `linux` only after checking the platform.
"""

from __future__ import annotations

import asyncio
import contextlib
import marshal
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from frontier.task.bundle import Bundle
from frontier.task.codec import encode
from frontier.task.limits import MIB
from frontier_provider.sandbox.channel import CHANNEL_FD
from frontier_provider.sandbox.contract import SandboxUnavailable, Spec
from frontier_provider.sandbox.host import ChannelHost
from frontier_provider.sandbox.installation import Installation, host_command
from frontier_provider.sandbox.proof import prove_confined

HEADROOM_MB = 256
"""Address space beyond `memory_mb`, for the interpreter, libraries and threads' stacks."""

_PROBE_CLASS = "frontier_provider.sandbox.probe:Probe"
_ALWAYS = ("landlock", "seccomp", "rlimits", "no_capabilities")
_ENVIRONMENT = {
    "HOME": "/nonexistent",
    "LC_ALL": "C.UTF-8",
    "TZ": "UTC0",
    # A slot is one core, and each further thread or arena reserves much address space.
    "MALLOC_ARENA_MAX": "1",
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


class ProcessSandbox:
    """Implements `contract.Sandbox`. Get one from `open`, and use it on one event loop."""

    name = "process"

    def __init__(self, scratch: Path, installation: Installation, private_root: bool) -> None:
        self.packages: Mapping[str, str] = installation.packages
        self.protections: Mapping[str, bool] = {
            **dict.fromkeys(_ALWAYS, True),
            "user_namespace": private_root,
        }
        self._scratch = scratch
        self._installation = installation
        self._private_root = private_root

    @classmethod
    async def open(cls, scratch: Path, private: Sequence[Path]) -> ProcessSandbox:
        """Find the strongest confinement that works here, or raise `SandboxUnavailable`.

        Large values are written to `scratch`. No task can read it or the `private` folders.
        """
        if sys.platform != "linux":
            raise SandboxUnavailable(f"the process sandbox needs Linux, and this is {sys.platform}")
        try:
            installation = await asyncio.to_thread(Installation.survey)
            installation.refuse_to_expose([scratch, *private, Path(os.path.expanduser("~"))])
            scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Many systems forbid user namespaces, and some only halfway through making one.
            with contextlib.suppress(OSError):
                return await cls(scratch, installation, private_root=True)._proven()
            return await cls(scratch, installation, private_root=False)._proven()
        except OSError as error:
            raise SandboxUnavailable(f"tasks cannot be confined here: {error}") from error

    async def start_host(self, code: Path, memory_mb: int) -> ChannelHost:
        return await self.start_host_with(code, memory_mb, ())

    async def start_host_with(
        self, code: Path, memory_mb: int, wheels: Sequence[Path]
    ) -> ChannelHost:
        try:
            return await self._start(code, memory_mb, [os.path.realpath(path) for path in wheels])
        except OSError as error:
            if error.errno is not None:
                raise
            raise OSError(f"cannot start a confined host: {error}") from error

    async def _start(
        self, code: bytes | Path, memory_mb: int, wheels: Sequence[str] = ()
    ) -> ChannelHost:
        installation = self._installation
        readable = installation.readable
        if wheels:
            readable = await asyncio.to_thread(installation.readable_with, wheels)
        plan = {
            "inside": "frontier_provider.sandbox.native",
            "import_path": installation.import_path,
            "own_packages": installation.own_packages,
            "wheels": list(wheels),
            "confinement": {
                "readable": readable,
                "memory_bytes": (memory_mb + HEADROOM_MB) * MIB,
                "private_root": self._private_root,
                "engine_pid": os.getpid(),
            },
        }
        environment = dict(_ENVIRONMENT)
        if installation.library_path:
            environment["LD_LIBRARY_PATH"] = ":".join(installation.library_path)
        if sys.platform == "linux":
            from frontier_provider.sandbox.linux.child import Child

            child = Child(host_command(CHANNEL_FD), environment)
            host = ChannelHost(child, self._scratch, memory_mb)
            await host.start(marshal.dumps(plan), code)
            child.lower_session_priority()
            return host
        raise OSError("the process sandbox needs Linux")

    async def _proven(self) -> ProcessSandbox:
        host = await self._start(Bundle([]).to_bytes(), memory_mb=0)
        await prove_confined(host, self._scratch, _probe)
        return self


def _probe(canary: str) -> Spec:
    parameters = {
        "canary": os.fsencode(canary),
        "engine_pid": os.getpid(),
        "too_many_bytes": HEADROOM_MB * MIB,
    }
    return Spec(_PROBE_CLASS, encode(parameters).data)
