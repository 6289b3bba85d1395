"""The engine's side of the program sandbox.

This module can be imported anywhere. It calls into `linux` only after checking the platform.
"""

from __future__ import annotations

import glob
import marshal
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from frontier.program.package import Package
from frontier.task.codec import encode
from frontier_provider.sandbox.channel import CHANNEL_FD
from frontier_provider.sandbox.contract import SandboxUnavailable, Spec
from frontier_provider.sandbox.host import ChannelHost
from frontier_provider.sandbox.installation import host_command, own_packages
from frontier_provider.sandbox.proof import prove_confined

_SYSTEM = """
    /usr /bin /sbin /lib /lib32 /lib64 /etc/alternatives /etc/ld.so.cache /etc/os-release
    /etc/mime.types /etc/fonts /etc/R /etc/perl /etc/python3* /etc/java* /etc/ssl/openssl.cnf
"""
_PROTECTIONS = ("namespaces", "landlock", "seccomp", "rlimits", "no_capabilities")
_PROBE_MEMORY_MB = 64
_PROBE = """
fail() { echo "a confined program could $1" >&2; exit 1; }
[ -e "$1" ] && fail "see a private file"
[ -e /proc/1 ] && fail "see another process"
kill -0 1 2>/dev/null && fail "signal another process"
true 2>/dev/null >/dev/zero && fail "write outside its folder"
echo >written
"""


class ProgramSandbox:
    """Implements `contract.Sandbox`. Get one from `open`, and use it on one event loop."""

    name = "program"

    def __init__(self, scratch: Path, readable: Sequence[str]) -> None:
        self.packages: Mapping[str, str] = {}
        self.protections: Mapping[str, bool] = dict.fromkeys(_PROTECTIONS, True)
        self._scratch = scratch
        self._readable = list(readable)

    @classmethod
    async def open(cls, scratch: Path, private: Sequence[Path]) -> ProgramSandbox:
        """Raises `SandboxUnavailable` unless every protection works here.

        Large values are written to `scratch`. No program can read it or the `private` folders.
        """
        if sys.platform != "linux":
            raise SandboxUnavailable(f"the program sandbox needs Linux, and this is {sys.platform}")
        found = (path for pattern in _SYSTEM.split() for path in glob.glob(pattern))
        readable = [path for path in found if os.path.exists(path)]
        _refuse_to_expose([scratch, *private, Path(os.path.expanduser("~"))], readable)
        sandbox = cls(scratch, readable)
        try:
            scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
            await sandbox._prove()
        except OSError as error:
            raise SandboxUnavailable(
                f"programs cannot be confined here: {error}. They need Linux 5.14 or later with "
                "Landlock, and user namespaces that an ordinary user may make and mount in"
            ) from error
        return sandbox

    async def start_host(self, code: bytes | Path, memory_mb: int) -> ChannelHost:
        plan = {
            "inside": "frontier_provider.sandbox.program.inside",
            "import_path": [str(entry) for entry in sys.path if os.path.isabs(entry)],
            "own_packages": own_packages(),
            "readable": self._readable,
            "memory_mb": memory_mb,
            "engine_pid": os.getpid(),
        }
        if sys.platform == "linux":
            from frontier_provider.sandbox.linux.tree_child import TreeChild

            environment = {"LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH", "")}
            child = TreeChild(host_command(CHANNEL_FD), environment)
            host = ChannelHost(child, self._scratch, memory_mb, tasks_have_threads=False)
            await host.start(marshal.dumps(plan), code)
            child.find_supervisor()
            child.lower_session_priority()
            return host
        raise OSError("the program sandbox needs Linux")

    async def _prove(self) -> None:
        host = await self.start_host(Package(executable="/bin/sh").to_bytes(), _PROBE_MEMORY_MB)
        await prove_confined(host, self._scratch, _probe)


def _probe(canary: str) -> Spec:
    return Spec("program:run", encode({"args": ["-c", _PROBE, "probe", canary]}).data)


def _refuse_to_expose(private: Sequence[Path], readable: Sequence[str]) -> None:
    for folder in private:
        for path in readable:
            if folder.resolve().is_relative_to(os.path.realpath(path)):
                raise SandboxUnavailable(
                    f"{folder} must stay private, but it lies in {path}, which programs read: "
                    "keep the two apart"
                )
