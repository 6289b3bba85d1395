"""The engine: takes the server's orders, and runs attempts as slots and memory allow."""

from __future__ import annotations

import asyncio
import logging
import re
import time
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from itertools import filterfalse

from frontier.wire.transfer import is_digest
from frontier.wire.v1 import common_pb2, provider_pb2
from frontier_provider.attempt import RETURNED, STOPPED, Attempt, provider_error, wire_ending
from frontier_provider.contributions import Contributions
from frontier_provider.convoy import Convoy, Convoys
from frontier_provider.run import Equipment, Run
from frontier_provider.sandbox.contract import Ending
from frontier_provider.settings import Settings

_log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 0.5
"""Prefetched work that has waited this long goes back, for a provider with a free slot."""

_GATHER_SECONDS = 0.1
"""While there is much more work in hand than has ended, an ending waits this long for others to
share its message."""

_UNSPOOLED_SECONDS = 0.25
"""An ending that the server has not acknowledged by then is written to the spool."""

_LONGEST_REST_SECONDS = 30
_ATTEMPT_ID = re.compile(r"[0-9a-z-]{1,64}")


class Engine:
    def __init__(
        self,
        settings: Settings,
        equipment: Equipment,
        contributions: Contributions,
        on_joined: Callable[[], None],
    ):
        self.resting = ""
        """Why it starts nothing, if so."""
        self.runs = 0
        """How many it has started."""
        self._contributions = contributions
        self._settings = settings
        self._equipment = equipment
        self._uplink, self._spool = equipment.uplink, equipment.spool
        self._on_joined = on_joined
        self._held: dict[str, Attempt] = {}
        """Waiting, running, or ended and not yet acknowledged."""
        self._waiting: OrderedDict[Attempt, None] = OrderedDict()
        self._running: dict[Attempt, tuple[Run, asyncio.Task[provider_pb2.Ending]]] = {}
        self._convoys = Convoys()
        self._stopping: set[Attempt] = set()
        self._free_mb = settings.memory_mb
        self._faults_in_a_row = 0
        self._leaving = False
        self._patience: asyncio.TimerHandle | None = None
        self._changed = asyncio.Event()

    @property
    def running(self) -> int:
        return len(self._running)

    def resume(self) -> None:
        """Go on with what the spool holds, whether or not the server can be reached."""
        for attempt in self._spool.recover():
            _log.info("Found attempt %s in the spool.", attempt.id)
            self._hold(attempt)
        self._start_waiting()

    def rest(self, why: str) -> None:
        """Freeze all work and ask for no more. With no reason, go on."""
        rested, self.resting = bool(self.resting), why
        self._uplink.rest(why)
        if bool(why) == rested:
            return
        self._equipment.hosts.rest(bool(why))  # An idle host may have threads too.
        for attempt, (run, task) in self._running.items():
            if not why:
                attempt.thaw()
            elif run.host:
                attempt.freeze()
            else:
                task.cancel()  # Still fetching or starting, so there is nothing to lose.
            self._uplink.report(attempt, 0)
        self._start_waiting()

    def stop_all(self) -> None:
        """Each task is asked for a checkpoint, from which it can go on elsewhere."""
        for attempt in list(self._held.values()):
            self._stop(attempt)

    async def hand_back(self) -> None:
        """Stop all work, and wait a while for the server to take it."""
        self._leaving = True
        self._uplink.leave()
        self.stop_all()
        with suppress(TimeoutError):
            async with asyncio.timeout(
                self._settings.grace_seconds + self._settings.upload_seconds
            ):
                while self._running or (self._held and self._uplink.connected):
                    self._changed.clear()
                    await self._changed.wait()

    async def close(self) -> None:
        self._leaving = True
        tasks = [task for _, task in self._running.values()]
        for attempt in list(self._running):
            self._kill(attempt)
        await asyncio.gather(*tasks, return_exceptions=True)
        await self._equipment.hosts.close()
        await self._spool.flush(due_by=float("inf"))

    # What the uplink calls

    def held(self) -> Collection[Attempt]:
        return self._held.values()

    def on_connected(self, welcome: provider_pb2.Welcome) -> None:
        self._on_joined()
        if self._leaving:
            self._uplink.leave()
        for attempt in self._held.values():
            if attempt.started or attempt.ending:
                attempt.align_output(welcome.printed.get(attempt.id, 0))
                attempt.mark_untold()
                self._uplink.report(attempt, 0)
        self._start_waiting()

    def on_disconnected(self) -> None:
        self._changed.set()

    def on_orders(self, orders: provider_pb2.WorkResponse) -> None:
        for attempt_id in orders.forget:
            if attempt := self._held.pop(attempt_id, None):
                self._forget(attempt)
        for assignment in orders.assignments:
            if assignment.attempt_id not in self._held and _is_well_named(assignment):
                self._hold(Attempt(assignment))
        for attempt_id in orders.stop:
            if attempt := self._held.get(attempt_id):
                self._stop(attempt)
        if orders.release:
            self._equipment.hosts.release(list(orders.release))
        self._start_waiting()
        self._changed.set()

    # The life of an attempt

    def _hold(self, attempt: Attempt) -> None:
        self._held[attempt.id] = attempt
        if attempt.ending is None:
            self._waiting[attempt] = None
            if self._leaving or attempt.assignment.memory_mb > self._settings.memory_mb:
                self._stop(attempt)

    def _start_waiting(self) -> None:
        slots = 0 if self._leaving or self.resting else self._settings.slots
        while len(self._running) < slots and (attempt := next(self._unbooked(), None)):
            if attempt.assignment.memory_mb > self._free_mb:
                break
            self._free_mb -= attempt.assignment.memory_mb
            self._note_start(attempt)
            run = Run(attempt, self._equipment)
            share = len(self._waiting) // slots
            if followers := self._convoys.book(attempt, self._unbooked(), share):
                seconds = self._convoys.seconds_each(attempt.assignment.job_id)
                run.followers = Convoy(followers, seconds, partial(self._go_on, run), self._unbook)
            task = asyncio.create_task(self._perform(run))
            task.add_done_callback(partial(self._after_run, run))
            self._running[attempt] = run, task
            self._uplink.report(attempt)
        if self._waiting and self._patience is None and self._uplink.connected:
            left = next(iter(self._waiting)).received_at + _PATIENCE_SECONDS - time.monotonic()
            self._patience = asyncio.get_running_loop().call_later(left, self._lose_patience)

    def _unbooked(self) -> Iterator[Attempt]:
        return filterfalse(self._convoys.booked.__contains__, self._waiting)

    def _unbook(self, attempts: list[Attempt]) -> None:
        self._convoys.booked.difference_update(attempts)
        self._start_waiting()

    def _note_start(self, attempt: Attempt) -> None:
        del self._waiting[attempt]
        attempt.started = True
        self.runs += 1

    def _go_on(self, run: Run, ending: Ending, at: float, follower: Attempt) -> bool:
        """A host has completed its task and begun the one that follows, if that is still wanted."""
        if self.resting or follower not in self._waiting:
            return False
        completed, earlier_cpu_seconds = run.attempt, run.earlier_cpu_seconds
        self._convoys.booked.remove(follower)
        self._note_start(follower)
        run.go_on(ending, at, follower)
        self._running[follower] = self._running.pop(completed)
        self._conclude(completed, earlier_cpu_seconds, wire_ending(ending))
        return True

    def _lose_patience(self) -> None:
        self._patience = None
        if self._uplink.connected:
            overdue = time.monotonic() - _PATIENCE_SECONDS
            for attempt in [each for each in self._waiting if each.received_at <= overdue]:
                self._stop(attempt)
            self._start_waiting()

    async def _perform(self, run: Run) -> provider_pb2.Ending:
        try:
            ending = await run.perform()
        except Exception as error:
            unforeseen = not isinstance(error, OSError)
            _log.error("Cannot run attempt %s: %s", run.attempt.id, error, exc_info=unforeseen)
            # Rest with the slot taken, or a broken machine would race through the whole queue.
            self._faults_in_a_row += 1
            await asyncio.sleep(min(self._faults_in_a_row**2 / 4, _LONGEST_REST_SECONDS))
            return provider_error(error)
        self._faults_in_a_row = 0
        return ending

    def _after_run(self, run: Run, task: asyncio.Task[provider_pb2.Ending]) -> None:
        attempt = run.attempt
        del self._running[attempt]
        self._stopping.discard(attempt)
        attempt.thaw()
        self._free_mb += attempt.assignment.memory_mb
        ending = STOPPED if task.cancelled() else task.result()
        self._conclude(attempt, run.earlier_cpu_seconds, ending)
        if run.cpu_seconds:
            self._convoys.learn(attempt.assignment.job_id, run.tasks, run.cpu_seconds)
        if run.followers:
            run.followers.shorten(0)
        self._start_waiting()
        self._changed.set()

    def _conclude(
        self, attempt: Attempt, earlier_cpu_seconds: float, ending: provider_pb2.Ending
    ) -> None:
        self._contributions.add(
            attempt.assignment.owner,
            attempt.cpu_seconds - earlier_cpu_seconds,
            completed=ending.outcome == common_pb2.OUTCOME_COMPLETED,
        )
        if self._held.get(attempt.id) is attempt:
            self._end(attempt, ending)
        else:
            self._forget(attempt)

    def _end(self, attempt: Attempt, ending: provider_pb2.Ending) -> None:
        attempt.ending = ending
        plenty = len(self._waiting) > 2 * (self._uplink.unreported - len(self._running))
        self._uplink.report(attempt, _GATHER_SECONDS if self._waiting and plenty else 0)
        if attempt.started:
            self._spool.save(attempt, _UNSPOOLED_SECONDS if self._uplink.connected else 0)

    def _stop(self, attempt: Attempt) -> None:
        if attempt in self._waiting:
            del self._waiting[attempt]
            self._end(attempt, STOPPED if attempt.started else RETURNED)
        elif attempt in self._running:
            run, task = self._running[attempt]
            attempt.thaw()
            if not run.host:
                task.cancel()
            elif attempt not in self._stopping:
                self._stopping.add(attempt)
                run.host.stop(self._settings.grace_seconds)

    def _kill(self, attempt: Attempt) -> None:
        run, task = self._running[attempt]
        if run.host:
            run.host.kill()
        else:
            task.cancel()

    def _forget(self, attempt: Attempt) -> None:
        """For one that is running, this is called again when it has died."""
        self._waiting.pop(attempt, None)
        if attempt in self._running:
            self._kill(attempt)
        self._uplink.forget(attempt)
        self._spool.discard(attempt)


def _is_well_named(assignment: provider_pb2.Assignment) -> bool:
    """Its ID and its digests become file names, so not even the server is taken at its word."""
    digests, parameters = [assignment.code.digest], assignment.spec.parameters
    if parameters.HasField("element"):
        digests.append(parameters.element.digest)
    for files in (assignment.elements, assignment.wheels):
        if files:  # To iterate over none costs protobuf an exception.
            digests += [each.digest for each in files]
    return bool(_ATTEMPT_ID.fullmatch(assignment.attempt_id)) and all(map(is_digest, digests))
