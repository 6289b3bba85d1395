"""Running one attempt: fetch what it needs, find it a host, and note what the task says."""

from __future__ import annotations

import asyncio
import errno
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from frontier.task.bundle import BundleError
from frontier.wheels.matching import BadWheel, Wheel
from frontier.wire.v1 import common_pb2, provider_pb2
from frontier_provider import trust, wheels
from frontier_provider.attempt import Attempt, read_spec, wire_ending
from frontier_provider.cache import Cache, folder_key
from frontier_provider.hosts import Environment, Hosts, Unpacked
from frontier_provider.recycling import read_rules
from frontier_provider.sandbox.contract import Ending, Followers, Host, Spec, StoredValue, Value
from frontier_provider.sealed_folders import Fill
from frontier_provider.spool import Spool
from frontier_provider.uplink import NEWS_SECONDS, Uplink


@dataclass(frozen=True)
class Equipment:
    """What all runs share."""

    uplink: Uplink
    spool: Spool
    cache: Cache
    hosts: Hosts
    trusted_keys: frozenset[str] = frozenset()
    """If there are any, only code that one of them has signed is run."""


class Run:
    """The sandbox's `Listener` for its attempt, and then for each follower that the host begins."""

    def __init__(self, attempt: Attempt, equipment: Equipment) -> None:
        self.attempt = attempt
        self.followers: Followers | None = None
        self.tasks, self.cpu_seconds = 0, 0.0
        """Of those that have ended."""
        self.earlier_cpu_seconds = attempt.cpu_seconds
        """The attempt's, from before a reboot."""
        self._equipment = equipment
        self._files: dict[str, Path] = {}
        self._folders: dict[str, Path] = {}
        self._fault: OSError | None = None
        self._saved_at = 0.0
        """When the task began, or last logged a checkpoint."""

    @property
    def host(self) -> Host | None:
        """Set while the task's own code may be running."""
        return self.attempt.running[0] if self.attempt.running else None

    async def perform(self) -> provider_pb2.Ending:
        """Raises `OSError` for a fault of this machine's."""
        assignment, hosts = self.attempt.assignment, self._equipment.hosts
        environment = Environment(
            assignment.owner,
            assignment.code.digest,
            assignment.runtime,
            assignment.memory_mb,
            read_rules(assignment),
        )
        try:
            if self._equipment.trusted_keys:
                await self._check_trust()
            if assignment.wheels:  # Ahead of the data elements, which can do without room.
                await self._unpack_wheels()
            spec = self.attempt.checkpoint or await self._first_spec()
            elements = {}
            for element in assignment.elements:
                elements[element.digest] = element.size
                await self._fetch_if_room(element)
            host = hosts.take_warm(environment) or await self._start_host(environment)
            try:
                return await self._run_on(host, spec, elements)
            finally:
                hosts.give_back(host)
        except (BadWheel, BundleError) as error:  # It would be as bad on any other provider.
            return provider_pb2.Ending(outcome=common_pb2.OUTCOME_EXCEPTION, error=str(error))
        finally:
            self._equipment.cache.release(*self._files, *self._folders)

    def go_on(self, ending: Ending, at: float, follower: Attempt) -> None:
        host = self._stop_clock(at)
        self._count(ending)
        self.attempt, self.earlier_cpu_seconds = follower, follower.cpu_seconds
        self._start_clock(host, at)

    def on_progress(self, value: float, total: float | None) -> None:
        self.attempt.progress = max(self.attempt.progress, value)
        if total is not None:
            self.attempt.total = total
        self._equipment.uplink.report(self.attempt)

    def on_output(self, data: bytes) -> None:
        self.attempt.add_output(data)
        self._equipment.uplink.report(self.attempt)

    def on_results(self, results: Value) -> None:
        if (kept := self._keep(results)) is not None:
            self.attempt.results = kept
            if self.attempt.checkpoint:
                # Or a reboot would bring back the results of the checkpoint's time.
                self._equipment.spool.save(self.attempt, after_seconds=1)
            self._equipment.uplink.report(self.attempt)

    def on_checkpoint(self, spec: Spec) -> None:
        if (kept := self._keep(spec.parameters)) is not None:
            self.attempt.checkpoint = Spec(spec.task_class, kept, spec.progress, spec.counters)
            self._equipment.spool.save(self.attempt)
            self.attempt.progress = max(self.attempt.progress, spec.progress)
            self._equipment.uplink.report(self.attempt, self._checkpoint_may_wait())

    async def read_element(self, digest: str, offset: int, size: int) -> bytes:
        if path := self._files.get(digest):
            return await asyncio.to_thread(_read, path, offset, size)
        return await self._download(digest, offset, size)

    def _checkpoint_may_wait(self) -> float:
        """One that holds more work than news may wait goes as soon as the server takes it."""
        before, self._saved_at = self._saved_at, time.monotonic()
        if self._saved_at - before < NEWS_SECONDS:
            return NEWS_SECONDS
        return min(self.attempt.seconds_until_state_due(), NEWS_SECONDS)

    async def _check_trust(self) -> None:
        assignment = self.attempt.assignment
        trust.check_signature(assignment, self._equipment.trusted_keys)
        task_class = (self.attempt.checkpoint or assignment.spec).task_class
        await trust.check_class(await self._fetch(assignment.code), task_class)

    async def _unpack_wheels(self) -> None:
        assignment = self.attempt.assignment
        wheels.check_listed(assignment, await self._fetch(assignment.code))
        for wheel in wheels.choose(assignment):
            key, size = folder_key(wheel.digest, wheel.unpacked_size), wheel.unpacked_size
            if key not in self._folders:
                await self._need_room(key, size)
                self._folders[key] = await self._equipment.cache.acquire_folder(
                    key, size, partial(self._fetch_wheel, wheel)
                )

    async def _fetch_wheel(self, wheel: Wheel) -> Fill:
        await self._need_room(wheel.digest, wheel.size)
        source = await self._fetch(common_pb2.Element(digest=wheel.digest, size=wheel.size))
        return partial(wheels.unpack, wheel, source)

    async def _need_room(self, key: str, size: int) -> None:
        if not self._equipment.cache.has_room_for(key, size):
            await self._equipment.hosts.free_wheels()
        if not self._equipment.cache.has_room_for(key, size):
            raise OSError("Other tasks have left no room in the cache for the job's wheels.")

    async def _start_host(self, environment: Environment) -> Host:
        code = await self._fetch(self.attempt.assignment.code)
        wheels.check_listed(self.attempt.assignment, code)  # The server may have left them all out.
        unpacked = None
        if keys := list(self._folders):
            for key in keys:
                self._equipment.cache.hold(key)
            release = partial(self._equipment.cache.release, *keys)
            unpacked = Unpacked(list(self._folders.values()), release)
        return await self._equipment.hosts.start(environment, code, unpacked)

    async def _run_on(
        self, host: Host, spec: Spec, elements: dict[str, int]
    ) -> provider_pb2.Ending:
        interval = self.attempt.assignment.checkpoint_interval
        self._start_clock(host, time.monotonic())
        try:
            ending = await host.run(spec, elements, interval, self, self.followers)
        finally:
            self._stop_clock(time.monotonic())
        self._count(ending)
        if self._fault:
            raise self._fault
        return wire_ending(ending)

    def _count(self, ending: Ending) -> None:
        self.attempt.cpu_seconds += ending.cpu_seconds
        self.cpu_seconds += ending.cpu_seconds
        self.tasks += 1

    def _start_clock(self, host: Host, at: float) -> None:
        self.attempt.running, self._saved_at = (host, at), at
        self._equipment.uplink.report(self.attempt)

    def _stop_clock(self, at: float) -> Host:
        attempt = self.attempt
        assert attempt.running
        (host, began), attempt.running = attempt.running, None
        attempt.thaw()  # A host may die while frozen, and its clock must not stay held.
        attempt.run_seconds += at - began
        return host

    async def _first_spec(self) -> Spec:
        spec = self.attempt.assignment.spec
        if not spec.parameters.HasField("element"):
            return read_spec(spec, spec.parameters.inline)
        element = spec.parameters.element
        return read_spec(
            spec, StoredValue(await self._fetch(element), element.digest, element.size)
        )

    async def _fetch_if_room(self, element: common_pb2.Element) -> None:
        """One too large for the cache or the disk is read from the server as the task goes."""
        with_code = element.size + self.attempt.assignment.code.size
        if self._equipment.cache.has_room_for(element.digest, with_code):
            try:
                await self._fetch(element)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise

    async def _fetch(self, element: common_pb2.Element) -> Path:
        if element.digest not in self._files:
            path = await self._equipment.cache.acquire(element.digest, element.size, self._download)
            self._files[element.digest] = path
        return self._files[element.digest]

    async def _download(self, digest: str, offset: int, size: int) -> bytes:
        return await self._equipment.uplink.transfer(
            lambda transfers: b"".join(transfers.download(digest, offset, size, self.attempt.id))
        )

    def _keep(self, value: Value) -> Value | None:
        """Once one value is dropped so are all later ones, which may build on it."""
        try:
            kept = self._equipment.spool.adopt(self.attempt, value)
        except OSError as error:
            self._fault = error
            if isinstance(value, StoredValue):
                value.path.unlink(missing_ok=True)
            if self.host:
                self.host.kill()
            return None
        return None if self._fault else kept


def _read(path: Path, offset: int, size: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(offset)
        return file.read(size)
