"""Keeping a host's process in bounds: still when it has no task, and with few threads."""

from __future__ import annotations

import asyncio
import socket
import sys
from collections.abc import Callable
from typing import Protocol

from frontier_provider.sandbox.channel import MAX_THREADS

_WATCH_SECONDS = 0.1
# A thread that has been joined takes a moment more to leave the kernel's count.
_THREAD_EXIT_WAITS_SECONDS = (0.001, 0.004, 0.015, 0.06, 0.17)
# Windows would never wake a suspended host whose engine died, so it is risked only when asked for.
_SUSPEND_WHEN_IDLE = sys.platform != "win32"


class Process(Protocol):
    """What a host needs of the operating system. Its descriptors do not block."""

    pid: int
    channel: socket.socket
    output: int | None
    """A pipe for all that it prints. Without one, it sends output as frames."""
    last_words: bytes
    """Once it has exited, the end of what it wrote to standard error, unless that is `output`."""
    exited: asyncio.Future[int]
    """Its exit code, or minus the signal that ended it."""

    def send_stop(self, stop: bytes) -> None: ...
    def has_output(self) -> bool: ...
    def cpu_seconds(self) -> float: ...
    def threads(self) -> int: ...
    def freeze(self) -> None: ...
    def thaw(self) -> None: ...
    def kill(self) -> None: ...
    def release(self) -> None:
        """Close the descriptors, once it has exited."""


class Warden:
    def __init__(self, process: Process, on_too_many_threads: Callable[[], None]) -> None:
        self.busy = False
        self.frozen = False
        """What the engine asked for. The process is also suspended while it is idle."""
        self._process = process
        self._on_too_many_threads = on_too_many_threads
        self._own_threads = 0
        self._suspended = self._dismissed = self._woken = False
        self._watch: asyncio.TimerHandle | None = None
        """None while the host is frozen, or has been idle for a moment."""

    def begin(self) -> None:
        """Call before the process has any of a task's code."""
        self._own_threads = self._process.threads()
        self.wake()

    def dismiss(self) -> None:
        """The process is being killed."""
        self._dismissed = True

    def wake(self) -> None:
        self._woken = True
        if self.frozen or self._watch is not None:
            return
        if self._suspended:
            self._suspended = False
            self._process.thaw()
        self._watch_later()

    def freeze(self) -> None:
        self.frozen = True
        self._suspend()

    def thaw(self) -> None:
        self.frozen = False
        if self.busy:
            self.wake()

    def has_stray_threads(self) -> bool:
        return not self._dismissed and self._process.threads() > self._own_threads

    async def outwait_threads(self) -> bool:
        """Whether the stray ones went by themselves."""
        for seconds in _THREAD_EXIT_WAITS_SECONDS:
            await asyncio.sleep(seconds)
            if not self.has_stray_threads():
                return True
        return False

    def _watch_later(self) -> None:
        self._woken = False
        self._watch = asyncio.get_running_loop().call_later(_WATCH_SECONDS, self._on_watch)

    def _on_watch(self) -> None:
        if self._dismissed:
            return
        if self._process.threads() > MAX_THREADS:
            self._on_too_many_threads()
        elif self.busy or self._woken:
            self._watch_later()
        else:
            # Only its own word says that it is idle.
            self._watch = None
            if _SUSPEND_WHEN_IDLE:
                self._suspend()

    def _suspend(self) -> None:
        if self._watch is not None:
            self._watch.cancel()
            self._watch = None
        if not self._suspended:
            self._suspended = True
            self._process.freeze()
