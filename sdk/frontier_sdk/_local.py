"""A whole grid on this machine: a server and providers, as processes in a temporary folder.

Each process is told what to be by one line of JSON, answers with one, and exits when its standard
input closes. So the grid goes even if this process is killed.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from frontier_sdk._errors import FrontierError

_EXIT_SECONDS = 10
_MAX_PROVIDERS = 256

_Processes = dict[str, subprocess.Popen[str]]


class LocalGrid:
    def __init__(self, providers: int, slots: int, lease_seconds: float = 5) -> None:
        if not (isinstance(providers, int) and 0 <= providers <= _MAX_PROVIDERS):
            raise FrontierError(f"providers is {providers!r}; give 0 to {_MAX_PROVIDERS}.")
        if not (isinstance(slots, int) and slots > 0):
            raise FrontierError(f"slots is {slots!r}; give a whole number from 1.")
        self._folder = Path(tempfile.mkdtemp(prefix="frontier-"))
        self._processes: _Processes = {}
        self.close = weakref.finalize(self, _dismantle, os.getpid(), self._processes, self._folder)
        try:
            self.url = self._assemble(providers, slots, lease_seconds)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def kill(self, provider: str) -> None:
        """As a power cut would."""
        self._processes[provider].kill()

    def _assemble(self, providers: int, slots: int, lease_seconds: float) -> str:
        names = [f"provider-{number}" for number in range(1, providers + 1)]
        # All are started first, so that they import their modules side by side.
        self._start("server", "server")
        for name in names:
            self._start(name, "provider")
        self._tell("server", providers=providers, lease_seconds=lease_seconds)
        invites = self._hear("server")
        for name, url in zip(names, invites["providers"], strict=True):
            self._tell(name, url=url, name=name, slots=slots)
        for name in names:
            self._hear(name)
        return str(invites["client"])

    def _start(self, name: str, role: str) -> None:
        self._processes[name] = subprocess.Popen(
            [sys.executable, "-P", "-m", "frontier_sdk.cli._member", role, self._folder / name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Ctrl-C is for the program, which may want to go on.
            creationflags=getattr(
                subprocess, "CREATE_NEW_PROCESS_GROUP", 0
            ),  # The same on Windows.
        )

    def _tell(self, process: str, /, **settings: object) -> None:
        with suppress(OSError):  # A broken pipe, which Windows reports as EINVAL.
            print(json.dumps(settings), file=self._processes[process].stdin, flush=True)

    def _hear(self, name: str) -> dict[str, Any]:
        stdout = self._processes[name].stdout
        assert stdout is not None
        answer: dict[str, Any] = json.loads(stdout.readline() or '{"error": "It exited."}')
        if "error" in answer:
            raise FrontierError(f"The local grid's {name} did not start. {answer['error']}")
        return answer


def _dismantle(owner_pid: int, processes: _Processes, folder: Path) -> None:
    if os.getpid() != owner_pid:
        return  # A forked child is exiting, and its parent still wants the grid.
    for process in reversed(processes.values()):
        assert process.stdin is not None
        # A line as well as the end of input: a forked child may hold the pipe open.
        with suppress(OSError), process.stdin:
            process.stdin.write("\n")
    for process in processes.values():
        with process:
            try:
                process.wait(_EXIT_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
    shutil.rmtree(folder, ignore_errors=True)
