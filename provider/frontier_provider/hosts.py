"""The warm hosts: started on demand, reused within an environment, and recycled when idle.

A host is *busy* from when a run takes it until it is given back, and no rule ends it meanwhile.
It is then *idle*, and at last *retiring*: tearing down, with its slot and memory still taken.
"""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from frontier_provider.recycling import NO_RULES, Rules
from frontier_provider.sandbox.contract import Host, Sandbox, TakesWheels

_log = logging.getLogger(__name__)

TEARDOWN_SECONDS = 5.0


class Environment(NamedTuple):
    """Tasks may share a host only if all of this is the same."""

    owner: str
    code_digest: str
    runtime: str
    memory_mb: int
    rules: Rules = NO_RULES


class Unpacked(NamedTuple):
    """The wheels that a host imports from. Its code lists them, so its environment implies them."""

    folders: Sequence[Path]
    release: Callable[[], None]
    """Called when the host is gone, or has failed to start."""


@dataclass(slots=True)
class _Life:
    environment: Environment
    ends_at: float
    """By the `interval`, on the monotonic clock."""
    ends_at_wall: float
    """By the `times`, on the wall clock."""
    wheels: Unpacked | None = None
    idle_until: float = math.inf
    tasks: int = 0
    released: bool = False

    def seconds_left(self) -> float:
        if self.released or self.tasks >= self.environment.rules.tasks:
            return 0.0
        monotonic_end = min(self.ends_at, self.idle_until)
        return min(monotonic_end - time.monotonic(), self.ends_at_wall - time.time())


class Hosts:
    def __init__(self, sandboxes: Mapping[str, Sandbox], slots: int, memory_mb: int) -> None:
        self._sandboxes = sandboxes
        self._slots = slots
        self._memory_mb = memory_mb
        self._starting: list[Environment] = []
        self._busy: dict[Host, _Life] = {}
        self._idle: dict[Host, _Life] = {}
        """Longest idle first."""
        self._retiring: dict[asyncio.Task[None], tuple[Host, _Life]] = {}
        self._resting = False
        self._expiry: asyncio.TimerHandle | None = None

    def take_warm(self, environment: Environment) -> Host | None:
        for host, life in reversed(list(self._idle.items())):
            if life.environment == environment:
                del self._idle[host]
                if host.reusable and life.seconds_left() > 0:
                    self._busy[host] = life
                    host.thaw()
                    return host
                self._retire(host, life)
        return None

    async def start(
        self, environment: Environment, code: Path, wheels: Unpacked | None = None
    ) -> Host:
        """Idle hosts make way for it, as far as slots and memory require."""
        self._starting.append(environment)
        try:
            host = await self._start(environment, code, wheels)
        except BaseException:
            if wheels:
                wheels.release()
            raise
        finally:
            self._starting.remove(environment)
        rules = environment.rules
        ends = time.monotonic() + rules.interval, rules.next_time(time.time())
        self._busy[host] = _Life(environment, *ends, wheels)
        return host

    def give_back(self, host: Host) -> None:
        life = self._busy.pop(host)
        self._settle(host)
        rules = life.environment.rules
        life.tasks += 1
        life.idle_until = time.monotonic() + rules.idle_timeout
        left = life.seconds_left()
        bloated = rules.memory_mb < math.inf and host.resident_mb > rules.memory_mb
        if host.reusable and left > 0 and not bloated:
            self._idle[host] = life
            self._expire_within(left)
        else:
            self._retire(host, life)

    def release(self, keys: Iterable[str]) -> None:
        """Recycle the hosts that await one of these keys of `WorkResponse.release`."""
        if released := frozenset(keys):
            for life in (*self._busy.values(), *self._idle.values()):
                life.released |= not released.isdisjoint(life.environment.rules.released_by)
            self._expire()

    async def free_wheels(self) -> None:
        """End the idle hosts that keep wheels in the cache."""
        for host in [host for host, life in self._idle.items() if life.wheels]:
            self._retire(host, self._idle.pop(host))
        if leaving := [task for task, (_, life) in self._retiring.items() if life.wheels]:
            await asyncio.wait(leaving)

    def rest(self, resting: bool) -> None:
        """While resting, hosts with no task are frozen, and one that ends has no teardown."""
        self._resting = resting
        for host in (*self._idle, *(host for host, _ in self._retiring.values())):
            self._settle(host)

    async def close(self) -> None:
        if self._expiry is not None:
            self._expiry.cancel()
        while self._idle:
            self._retire(*self._idle.popitem())
        await asyncio.gather(*self._retiring)

    async def _start(self, environment: Environment, code: Path, wheels: Unpacked | None) -> Host:
        sandbox = self._sandboxes.get(environment.runtime)
        if sandbox is None:
            raise OSError(f"This provider has no {environment.runtime} runtime.")
        await self._make_room()
        if wheels is None:
            return await sandbox.start_host(code, environment.memory_mb)
        if not isinstance(sandbox, TakesWheels):
            raise OSError(f"The {environment.runtime} runtime takes no wheels.")
        return await sandbox.start_host_with(code, environment.memory_mb, wheels.folders)

    def _settle(self, host: Host) -> None:
        if self._resting:
            host.freeze()
        else:
            host.thaw()

    async def _make_room(self) -> None:
        while True:
            while self._idle and self._overfull():
                oldest = next(iter(self._idle))
                self._retire(oldest, self._idle.pop(oldest))
            retiring = [life for _, life in self._retiring.values()]
            if not (retiring and self._overfull(*retiring)):
                return
            await asyncio.wait(self._retiring, return_when=asyncio.FIRST_COMPLETED)

    def _overfull(self, *others: _Life) -> bool:
        lives = *self._busy.values(), *self._idle.values(), *others
        everyone = self._starting + [life.environment for life in lives]
        memory_mb = sum(environment.memory_mb for environment in everyone)
        return len(everyone) > self._slots or memory_mb > self._memory_mb

    def _expire_within(self, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        if self._expiry is not None:
            if self._expiry.when() <= loop.time() + seconds:
                return
            self._expiry.cancel()
        self._expiry = loop.call_later(seconds, self._expire)

    def _expire(self) -> None:
        if self._expiry is not None:
            self._expiry.cancel()
            self._expiry = None
        for host, life in list(self._idle.items()):
            if (left := life.seconds_left()) > 0:
                self._expire_within(left)
            else:
                self._retire(host, self._idle.pop(host))

    def _retire(self, host: Host, life: _Life) -> None:
        retiring = asyncio.create_task(_see_out(host, life))
        self._retiring[retiring] = host, life
        retiring.add_done_callback(self._retiring.pop)


async def _see_out(host: Host, life: _Life) -> None:
    try:
        if said := await host.retire(TEARDOWN_SECONDS):
            _log.debug("A host's teardown said: %r", said)
    finally:
        if life.wheels:
            life.wheels.release()
