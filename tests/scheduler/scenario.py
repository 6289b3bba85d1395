"""Drives the scheduler by hand: each call is one step, after which its invariants are checked."""

import itertools
import random

from frontier.scheduler.core import Scheduler
from frontier.scheduler.decisions import Saved
from frontier.scheduler.model import Checkpoint, Element, Ending, JobSpec, Now, Outcome, Report
from frontier.scheduler.options import Options
from frontier.scheduler.pool import Offer
from frontier.task.codec import encode
from tests.scheduler.invariants import check_bookkeeping, check_independence

LEASE = 30
EPOCH = 1_000_000.0


class Scenario:
    def __init__(self):
        self.now = Now(0.0, EPOCH)
        self.scheduler = Scheduler(self.now, LEASE, Saved(), random.Random(0))
        self.grid = self.scheduler.grid
        self.tasks = {}
        """Every task that has left its backlog, by job and index."""
        self.started = []
        """Every attempt, in the order of assignment."""
        self.ended_backlogs = []
        self._sequence = itertools.count(1)

    def step(self):
        self.commands = self.scheduler.decide()
        changes = self.scheduler.take_changes()
        self.tasks |= {(task.job.spec.id, task.index): task for task in changes.tasks}
        self.ended_backlogs += changes.backlogs
        self.started += [each for orders in self.commands.orders.values() for each in orders.start]
        check_bookkeeping(self.grid)
        check_independence(self.grid)

    def submit(self, job, count=1, owner="researcher", after=(), **options):
        spec = JobSpec(job, owner, Element("c" * 64, 1), "module:Task", Options(**options))
        spec.options.check()
        self.scheduler.tasks_submitted(spec, range(count), after)
        self.step()
        return spec

    def connect(self, name, owner=None, slots=1, memory_mb=4096, packages=None, held=(), **more):
        offer = Offer(name, slots, memory_mb, {"process": packages or {}}, **more)
        self.scheduler.provider_connected(name, owner or name, offer, held)
        self.step()

    def disconnect(self, name):
        self.scheduler.provider_disconnected(name)
        self.step()

    def holding(self, name):
        provider = self.grid.pool.get(name)
        return list(provider.attempts.values()) if provider else []

    def on(self, name):
        """The one attempt that a provider holds."""
        (attempt,) = self.holding(name)
        return attempt

    def report(self, attempt, progress=0.0, checkpoint=None, sequence=None, **news):
        if checkpoint is not None:
            checkpoint = Checkpoint("module:Task", checkpoint, progress, {})
        sequence = sequence or next(self._sequence)
        report = Report(attempt.id, sequence, progress, checkpoint=checkpoint, **news)
        self.scheduler.provider_reported(attempt.provider_id, [report])
        self.step()

    def end(self, attempt, outcome=Outcome.COMPLETED, error="", run_seconds=1.0, **news):
        ending = Ending(outcome, error, news.pop("counters", {}))
        self.report(attempt, ending=ending, run_seconds=run_seconds, **news)

    def answer(self, name, **results):
        attempt = self.on(name)
        self.end(attempt, progress=attempt.progress, results=encode(results).data, cpu_seconds=1.0)

    def lose(self, name):
        self.disconnect(name)
        self.wait(LEASE + 1)

    def work(self, seconds, total=None, **rates):
        """Each named provider reports every second, gaining its rate in progress on a full core."""
        for _ in range(seconds):
            self.wait(1)
            for name, rate in rates.items():
                for each in self.holding(name):
                    self.report(
                        each,
                        each.progress + rate,
                        checkpoint=b"state",
                        total=total,
                        run_seconds=each.run_seconds + 1,
                        cpu_seconds=each.cpu_seconds + 1,
                    )

    def wait(self, seconds, wall_jump=0.0):
        """Let time pass as the server does, with heartbeats from the providers still connected."""
        end = self.now.monotonic + seconds
        while True:
            passed = min(end, self.scheduler.next_step()) - self.now.monotonic
            self.now = Now(self.now.monotonic + passed, self.now.wall + passed + wall_jump)
            wall_jump = 0.0
            self.scheduler.advance(self.now)
            for provider in [each for each in self.grid.pool if each.connected]:
                self.scheduler.provider_reported(provider.id)
            self.step()
            if self.now.monotonic >= end:
                return

    def task(self, job, index=0):
        return self.tasks[job, index]

    def why(self, job, index=0):
        return self.scheduler.waiting_for(job, index)
