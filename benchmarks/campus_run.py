"""One job on a simulated campus: model desktops, the real scheduler, and a virtual clock.

Desktops act at exact times, and the scheduler hears of it at its next step. Heartbeats are left
out: its lease is endless, and it is told of a silent desktop when the real lease would have ended.
"""

from __future__ import annotations

import enum
import heapq
import itertools
import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import NamedTuple

import campus_trace
from campus_trace import HOUR, MINUTE, Span

from frontier.scheduler.core import Scheduler
from frontier.scheduler.decisions import Saved
from frontier.scheduler.model import (
    Attempt,
    Checkpoint,
    Element,
    Ending,
    JobSpec,
    Now,
    Outcome,
    Payload,
    Report,
    State,
)
from frontier.scheduler.options import Options
from frontier.scheduler.pool import Offer
from frontier.server.app import DEFAULT_LEASE_SECONDS

SUBMITTED_AT = 9 * HOUR
TASKS_PER_DESKTOP = 4
TASK_HOURS = (2, 6)
STEP_SECONDS = 15.0
START_SECONDS = 20.0
CHECKPOINT_INTERVAL_SECONDS = 10 * MINUTE
SAVE_SECONDS = 2.0
TRANSFER_SECONDS = 5.0

_TASK_CLASS = "campus:Task"
_SECONDS = struct.Struct("d")


class Arm(enum.Enum):
    MIGRATION = "Migration"
    LOCAL = "Local checkpoints"
    NONE = "No checkpoints"


@dataclass(slots=True)
class Ledger:
    """Desktop-seconds."""

    idle: float = 0.0
    """All that the trace offered."""
    spare: float = 0.0
    """Idle with no task, and none in the queue."""
    waiting: float = 0.0
    """Idle with no task, though the queue had one."""
    handover: float = 0.0
    """Saving and sending a last checkpoint, when the user is already back."""
    overhead: float = 0.0
    """Starting, fetching and saving, with the handovers."""
    computed: float = 0.0
    lost: float = 0.0
    """Computed, and in no checkpoint when the desktop left."""
    useful: float = 0.0
    """Computed, and part of an accepted result."""

    @property
    def donated(self) -> float:
        return self.idle - self.spare + self.handover

    @property
    def duplicated(self) -> float:
        return self.computed - self.useful - self.lost


class Result(NamedTuple):
    ledger: Ledger
    finish_hours: list[float]
    """Of each task, from submission, in ascending order."""


class Work(NamedTuple):
    progress: float = 0.0
    """In seconds of a desktop of speed 1."""
    seconds: float = 0.0
    """What that took. It travels in checkpoints and results, so only work that is kept counts."""


@dataclass(slots=True)
class Run:
    """A stretch of an attempt: a start-up, then computing and saving in turn."""

    attempt: Attempt
    base: Work
    speed: float
    save_seconds: float
    began: float
    computes_from: float

    def computed(self, now: float) -> float:
        cycles, rest = divmod(max(0.0, now - self.computes_from), self._cycle_seconds)
        return cycles * CHECKPOINT_INTERVAL_SECONDS + min(rest, CHECKPOINT_INTERVAL_SECONDS)

    def saved(self, now: float) -> float:
        cycles = max(0.0, now - self.computes_from) // self._cycle_seconds
        return cycles * CHECKPOINT_INTERVAL_SECONDS

    def after(self, seconds: float) -> Work:
        return Work(self.base.progress + seconds * self.speed, self.base.seconds + seconds)

    def reaches(self, progress: float) -> float:
        seconds = (progress - self.base.progress) / self.speed
        saves = seconds // CHECKPOINT_INTERVAL_SECONDS
        return self.computes_from + seconds + saves * self.save_seconds

    @property
    def _cycle_seconds(self) -> float:
        return CHECKPOINT_INTERVAL_SECONDS + self.save_seconds


@dataclass(slots=True)
class Desktop:
    offer: Offer
    spans: Iterator[Span] = field(repr=False)
    idle: bool = False
    run: Run | None = None
    parked: tuple[Attempt, Work] | None = None
    """A task with a local checkpoint, waiting for this desktop."""


class Campus:
    def __init__(self, arm: Arm, desktops: int, seed: int) -> None:
        self._arm = arm
        self._now = SUBMITTED_AT
        self._scheduler = Scheduler(Now(self._now, self._now), math.inf, Saved(), Random(seed))
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._sequence = itertools.count(1)
        self._ledger = Ledger()
        self._finish_hours: list[float] = []
        self._idle_desktops = self._busy_desktops = 0
        self._work_is_queued = True
        random = Random(seed)
        tasks = range(desktops * TASKS_PER_DESKTOP)
        self._totals = [random.uniform(*TASK_HOURS) * HOUR for _ in tasks]
        options = Options(checkpoint_interval=CHECKPOINT_INTERVAL_SECONDS)
        spec = JobSpec("job", "researcher", Element("c" * 64, 1), _TASK_CLASS, options)
        self._scheduler.tasks_submitted(spec, tasks)
        self._desktops: dict[str, Desktop] = {}
        for number in range(desktops):
            speed, spans = campus_trace.desktop(seed, number)
            offer = Offer(str(number), 1, 4096, {"process": {}}, speed=speed)
            desktop = self._desktops[offer.name] = Desktop(offer, spans)
            self._await_span(desktop)

    def finish_job(self) -> Result:
        while len(self._finish_hours) < len(self._totals):
            self._step(self._now + STEP_SECONDS)
        ledger = self._ledger
        # One side comes from counting idle desktops, the other from what each run did.
        assert math.isclose(ledger.donated, ledger.computed + ledger.overhead + ledger.waiting)
        return Result(ledger, self._finish_hours)

    # The clock and the server

    def _at(self, moment: float, action: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self._events, (moment, next(self._sequence), partial(action, *arguments)))

    def _pass_time(self, until: float) -> None:
        seconds, self._now = until - self._now, until
        self._ledger.idle += self._idle_desktops * seconds
        unused = (self._idle_desktops - self._busy_desktops) * seconds
        if self._work_is_queued:
            self._ledger.waiting += unused
        else:
            self._ledger.spare += unused

    def _step(self, until: float) -> None:
        scheduler = self._scheduler
        scheduler.advance(Now(until, until))
        while self._events[0][0] <= until:
            moment, _, action = heapq.heappop(self._events)
            self._pass_time(moment)
            action()
        self._pass_time(until)
        self._report_progress()
        for name, orders in scheduler.decide().orders.items():
            assert not orders.stop, "Nothing here has a deadline, a timeout or a drain."
            desktop = self._desktops[name]
            if desktop.run and desktop.run.attempt.id in orders.forget:
                self._halt(desktop)
            if orders.start and desktop.idle:
                (attempt,) = orders.start
                self._start(desktop, attempt)
        for task in scheduler.take_changes().tasks:
            if task.finished:
                assert task.state is State.COMPLETED, task.failure
                self._ledger.useful += _seconds_in(task.results)
                self._finish_hours.append((until - SUBMITTED_AT) / HOUR)
        self._work_is_queued = bool(scheduler.grid.queue.lanes)

    def _report_progress(self) -> None:
        """Real providers report all the time. These do so just before it can matter."""
        grid = self._scheduler.grid
        if any(job.backlog for job in grid.jobs.values()):
            return  # Nothing is a straggler yet.
        for attempt in list(grid.pace_checks.take_due(self._now)):
            grid.pace_checks.set(attempt, self._now)
            run = self._desktops[attempt.provider_id].run
            if run and run.computes_from < self._now:
                self._scheduler.provider_reported(attempt.provider_id, [self._news(run)])

    # The desktops

    def _await_span(self, desktop: Desktop) -> None:
        span = next(each for each in desktop.spans if each.end > self._now)
        self._at(max(span.begin, self._now), self._arrive, desktop)
        self._at(span.end, self._leave, desktop, span.abrupt)

    def _arrive(self, desktop: Desktop) -> None:
        desktop.idle = True
        self._idle_desktops += 1
        parked, desktop.parked = desktop.parked, None
        name, held = desktop.offer.name, [parked[0].id] if parked else []
        self._scheduler.provider_connected(name, name, desktop.offer, held)
        if parked:
            self._start(desktop, *parked)

    def _leave(self, desktop: Desktop, abrupt: bool) -> None:
        desktop.idle = False
        self._idle_desktops -= 1
        self._await_span(desktop)
        name, run = desktop.offer.name, desktop.run
        delay, last_word = DEFAULT_LEASE_SECONDS if abrupt else 0.0, None
        if not abrupt:
            self._scheduler.provider_leaving(name)
        if run:
            self._halt(desktop)
            kept, handover = self._salvage(run, abrupt)
            self._ledger.lost += run.computed(self._now) - kept
            self._ledger.handover += handover
            self._ledger.overhead += handover
            delay += handover
            if self._arm is Arm.LOCAL:
                desktop.parked = run.attempt, run.after(kept)
            elif abrupt:  # What it had sent before it fell silent.
                self._scheduler.provider_reported(name, [self._news(run)])
            else:
                last_word = self._news(run, kept)._replace(ending=Ending(Outcome.STOPPED))
        self._at(self._now + delay, self._vanish, desktop, last_word)

    def _salvage(self, run: Run, abrupt: bool) -> tuple[float, float]:
        """The seconds of computing that outlive a departure, and those spent on saving them."""
        computed = run.computed(self._now)
        if self._arm is Arm.NONE or not computed:
            return 0.0, 0.0
        sending = TRANSFER_SECONDS if self._arm is Arm.MIGRATION else 0.0
        if abrupt:
            return run.saved(self._now - sending), 0.0
        return computed, SAVE_SECONDS + sending

    def _vanish(self, desktop: Desktop, last_word: Report | None) -> None:
        name = desktop.offer.name
        if last_word:
            self._scheduler.provider_reported(name, [last_word])
        if desktop.parked:
            self._scheduler.provider_disconnected(name)  # The endless lease keeps its task for it.
        else:
            self._scheduler.provider_expelled(name)  # As at the end of a lease.

    def _start(self, desktop: Desktop, attempt: Attempt, local: Work | None = None) -> None:
        assert desktop.run is None
        base, ready = local or Work(), self._now + START_SECONDS
        if checkpoint := attempt.replica.checkpoint:
            base = Work(checkpoint.progress, _seconds_in(checkpoint.parameters))
            ready += TRANSFER_SECONDS
        save_seconds = 0.0 if self._arm is Arm.NONE else SAVE_SECONDS
        run = desktop.run = Run(attempt, base, desktop.offer.speed, save_seconds, self._now, ready)
        self._busy_desktops += 1
        self._at(ready, self._announce, desktop, run)
        self._at(run.reaches(self._total_of(run)), self._complete, desktop, run)

    def _announce(self, desktop: Desktop, run: Run) -> None:
        if desktop.run is run:
            self._scheduler.provider_reported(desktop.offer.name, [self._news(run)])

    def _complete(self, desktop: Desktop, run: Run) -> None:
        if desktop.run is run:
            self._halt(desktop)
            work = run.after(run.computed(self._now))
            assert math.isclose(work.progress, self._total_of(run))
            report = self._news(run)._replace(
                results=_SECONDS.pack(work.seconds), ending=Ending(Outcome.COMPLETED)
            )
            self._scheduler.provider_reported(desktop.offer.name, [report])

    def _halt(self, desktop: Desktop) -> None:
        run, desktop.run = desktop.run, None
        assert run
        self._busy_desktops -= 1
        computed = run.computed(self._now)
        self._ledger.computed += computed
        self._ledger.overhead += self._now - run.began - computed

    def _news(self, run: Run, saved: float | None = None) -> Report:
        """With the checkpoint made after `saved` seconds, or else the last to have been sent."""
        computed = run.computed(self._now)
        work = run.after(computed)
        if saved is None:
            saved = run.saved(self._now - TRANSFER_SECONDS)
        checkpoint = None
        if saved and self._arm is Arm.MIGRATION:
            kept = run.after(saved)
            checkpoint = Checkpoint(_TASK_CLASS, _SECONDS.pack(kept.seconds), kept.progress, {})
        # With local checkpoints, one attempt has all of a task's runs.
        seconds = work.seconds if self._arm is Arm.LOCAL else computed
        return Report(
            run.attempt.id,
            next(self._sequence),
            work.progress,
            self._total_of(run),
            run_seconds=seconds,
            cpu_seconds=seconds,
            checkpoint=checkpoint,
        )

    def _total_of(self, run: Run) -> float:
        return self._totals[run.attempt.replica.task.index]


def _seconds_in(payload: Payload | None) -> float:
    assert isinstance(payload, bytes)
    return float(_SECONDS.unpack(payload)[0])
