"""A task that tries what no task may do. A sandbox opens only after it has failed at all of it."""

from __future__ import annotations

import os
import socket
import sys
from collections.abc import Callable

from frontier import Task

assert sys.platform == "linux"


class Probe(Task):
    canary: bytes
    """A file made for the purpose, which the engine's user may read, write and chmod."""
    engine_pid: int
    too_many_bytes: int

    def run(self) -> None:
        acts: dict[str, Callable[[], object]] = {
            "read a file": lambda: os.open(self.canary, os.O_RDONLY),
            "write to a file": lambda: os.open(self.canary, os.O_WRONLY),
            "change a file's mode": lambda: os.chmod(self.canary, 0o600),
            "open a socket": lambda: socket.socket(socket.AF_UNIX),
            "start a process": lambda: os.fork() or os._exit(0),
            "signal another process": lambda: os.kill(self.engine_pid, 0),
            "exceed its memory": lambda: bytes(self.too_many_bytes),
        }
        for name, act in acts.items():
            try:
                act()
            except (OSError, MemoryError):
                continue
            raise RuntimeError(f"a confined task could {name}")
