"""The warm hosts: started on demand, and reused only for the same owner and code."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from frontier_provider.sandbox.contract import Host, Sandbox

_IDLE_SECONDS = 60


class Environment(NamedTuple):
    """Tasks may share a host only if all of this is the same."""

    owner: str
    code_digest: str
    runtime: str
    memory_mb: int


class _Idle(NamedTuple):
    host: Host
    environment: Environment
    since: float


class Hosts:
    def __init__(self, sandboxes: Mapping[str, Sandbox], slots: int, memory_mb: int) -> None:
        self._sandboxes = sandboxes
        self._slots = slots
        self._memory_mb = memory_mb
        self._idle: list[_Idle] = []
        """Longest idle first."""
        self._busy: list[Environment] = []
        self._closing: set[asyncio.Task[None]] = set()
        self._expiry: asyncio.TimerHandle | None = None

    def take_warm(self, environment: Environment) -> Host | None:
        for idle in self._idle[::-1]:
            if idle.environment == environment:
                self._idle.remove(idle)
                if idle.host.reusable:
                    self._busy.append(environment)
                    return idle.host
                self._close(idle.host)
        return None

    async def start(self, environment: Environment, code: Path) -> Host:
        """Idle hosts make way for it, as far as slots and memory require."""
        sandbox = self._sandboxes.get(environment.runtime)
        if sandbox is None:
            raise OSError(f"This provider has no {environment.runtime} runtime.")
        self._busy.append(environment)
        try:
            while self._idle and self._overfull():
                self._close(self._idle.pop(0).host)
            return await sandbox.start_host(code, environment.memory_mb)
        except BaseException:
            self._busy.remove(environment)
            raise

    def give_back(self, environment: Environment, host: Host) -> None:
        self._busy.remove(environment)
        if not host.reusable:
            self._close(host)
            return
        self._idle.append(_Idle(host, environment, time.monotonic()))
        if self._expiry is None:
            self._expire()

    async def close(self) -> None:
        while self._idle:
            self._close(self._idle.pop().host)
        await asyncio.gather(*self._closing)

    def _overfull(self) -> bool:
        everyone = self._busy + [idle.environment for idle in self._idle]
        memory_mb = sum(environment.memory_mb for environment in everyone)
        return len(everyone) > self._slots or memory_mb > self._memory_mb

    def _expire(self) -> None:
        self._expiry = None
        while self._idle:
            left = self._idle[0].since + _IDLE_SECONDS - time.monotonic()
            if left > 0:
                self._expiry = asyncio.get_running_loop().call_later(left, self._expire)
                return
            self._close(self._idle.pop(0).host)

    def _close(self, host: Host) -> None:
        host.kill()
        closing = asyncio.create_task(host.close())
        self._closing.add(closing)
        closing.add_done_callback(self._closing.discard)
