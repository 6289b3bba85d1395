"""The scheduler's events. Each method is named for what happened.

A step is `advance(now)`, any number of events, then `decide()`. The caller stores the changes and
only then sends the commands. If it cannot store them, it drops this scheduler and restores another.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from frontier.scheduler import explain, lifecycle, waiting
from frontier.scheduler.decisions import Changes, Commands
from frontier.scheduler.dispatch import dispatch
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import (
    Attempt,
    Ending,
    Job,
    JobSpec,
    Now,
    Outcome,
    Report,
    State,
    Task,
)
from frontier.scheduler.pool import Offer, Provider


class CannotMigrate(ValueError):
    pass


class Scheduler:
    def __init__(self, now: Now, lease_seconds: float, jobs: Iterable[Job] = ()) -> None:
        """`jobs` are the unfinished ones from the store. Their providers get a fresh lease."""
        self.grid = Grid(now)
        self.lease_seconds = lease_seconds
        for job in jobs:
            self._restore(job)

    # Time

    def advance(self, now: Now) -> None:
        # A server that was itself frozen or busy heard nobody, and must not hold that against them.
        if now.monotonic - self.grid.now.monotonic > self.lease_seconds / 2:
            for provider in list(self.grid.pool):
                self.grid.pool.renew(provider, now.monotonic)
        self.grid.now = now

    def next_step(self) -> float:
        """The monotonic time by which the caller must step again, even with no event."""
        silent = self.grid.pool.longest_silent()
        lease_end = silent.heard_at + self.lease_seconds if silent else math.inf
        pulse = self.grid.now.monotonic + self.lease_seconds / 4
        return min(pulse, lease_end, self.grid.timers.next_due())

    def decide(self) -> Commands:
        grid = self.grid
        while silent := grid.pool.longest_silent():
            if grid.now.monotonic < silent.heard_at + self.lease_seconds:
                break
            self._lose(silent)
        grid.timers.fire(grid.now.monotonic)
        if grid.commands.pool_changed:
            waiting.review_wishes(grid)
        dispatch(grid)
        commands, grid.commands = grid.commands, Commands()
        return commands

    def take_changes(self) -> Changes:
        changes, self.grid.changes = self.grid.changes, Changes()
        return changes

    # Clients

    def tasks_submitted(self, spec: JobSpec, indexes: range) -> None:
        if indexes:
            job = self.grid.jobs.get(spec.id) or self.grid.jobs.setdefault(spec.id, Job(spec))
            job.backlog.extend(indexes)
            self.grid.queue.add(job.needs, job, job)

    def job_canceled(self, job_id: str) -> None:
        if job := self.grid.jobs.get(job_id):
            lifecycle.finish_job(self.grid, job, State.CANCELED)

    def task_canceled(self, job_id: str, index: int) -> None:
        if task := self._open(job_id, index):
            lifecycle.finish(self.grid, task, State.CANCELED)

    def migration_requested(self, job_id: str, index: int, to: str = "") -> None:
        """Raises `CannotMigrate`, having changed nothing."""
        job = self.grid.jobs.get(job_id)
        if job is None:
            return
        target = self._find_target(job, to).id if to else ""
        task = self._open(job_id, index) if target else job.tasks.get(index)
        if task is None:
            return
        replica = task.replicas[0]
        replica.move_to = target
        self.grid.changes.tasks[task] = None
        if replica.attempt is None:
            waiting.enqueue(self.grid, replica)
        elif replica.attempt.provider_id != target:
            replica.move_from = replica.attempt.provider_id
            lifecycle.request_stop(self.grid, replica.attempt)

    def waiting_for(self, job_id: str, index: int) -> str:
        return explain.waiting_for(self.grid, job_id, index)

    # Providers

    def provider_connected(
        self, provider_id: str, owner: str, offer: Offer, held: Iterable[str] = ()
    ) -> None:
        grid = self.grid
        provider = grid.pool.get(provider_id) or Provider(provider_id, owner, offer)
        provider.offer = offer
        provider.connected, provider.leaving, provider.congested = True, False, False
        grid.pool.renew(provider, grid.now.monotonic)
        # Orders from earlier in this step were meant for a connection that is gone.
        grid.commands.orders.pop(provider_id, None)
        held = dict.fromkeys(held)
        for attempt in [each for each in provider.attempts.values() if each.id not in held]:
            lifecycle.end_attempt(grid, attempt, Ending(Outcome.LOST))
        for attempt_id in held:
            self._reclaim(provider, attempt_id)
        self._pool_changed(provider)

    def provider_reported(self, provider_id: str, reports: Iterable[Report] = ()) -> None:
        """With no reports, a heartbeat."""
        grid = self.grid
        provider = grid.pool.get(provider_id)
        if provider is None:
            return
        grid.pool.renew(provider, grid.now.monotonic)
        for report in reports:
            attempt = provider.attempts.get(report.attempt_id)
            if attempt is None:
                grid.commands.orders[provider_id].forget.append(report.attempt_id)
            elif report.sequence > attempt.sequence:
                lifecycle.take_report(grid, attempt, report)

    def provider_leaving(self, provider_id: str) -> None:
        if provider := self.grid.pool.get(provider_id):
            provider.leaving = True
            self._pool_changed(provider)

    def provider_disconnected(self, provider_id: str) -> None:
        """It keeps its attempts until its lease ends: it may be computing still."""
        if provider := self.grid.pool.get(provider_id):
            provider.connected = False
            self._pool_changed(provider)

    def provider_expelled(self, provider_id: str) -> None:
        if provider := self.grid.pool.get(provider_id):
            self._lose(provider)

    def attempt(self, attempt_id: str) -> Attempt | None:
        """The attempt of that ID, while a provider holds it."""
        return self.grid.attempts.get(attempt_id)

    def _open(self, job_id: str, index: int) -> Task | None:
        job = self.grid.jobs.get(job_id)
        if job is None:
            return None
        if index in job.backlog:
            return lifecycle.open_task(self.grid, job, index)
        return job.tasks.get(index)

    def _find_target(self, job: Job, name: str) -> Provider:
        found = [each for each in self.grid.pool.available() if name in (each.id, each.offer.name)]
        if not found:
            raise CannotMigrate(f"No connected provider is named {name!r}. See providers().")
        if len(found) > 1:
            raise CannotMigrate(f"Several providers are named {name!r}. Give the ID of one.")
        if not found[0].suits(job.needs):
            raise CannotMigrate(f"Provider {name!r} lacks something that this task needs.")
        return found[0]

    def _reclaim(self, provider: Provider, attempt_id: str) -> None:
        lost = self.grid.lost.get(attempt_id)
        if lost and lost.provider_id == provider.id:
            lifecycle.revive(self.grid, lost, provider)
        orders = self.grid.commands.orders[provider.id]
        attempt = provider.attempts.get(attempt_id)
        if attempt is None:
            orders.forget.append(attempt_id)
            return
        attempt.sequence = 0  # It counts from the start again if it has rebooted.
        if attempt.stopping:
            orders.stop.append(attempt_id)

    def _lose(self, provider: Provider) -> None:
        for attempt in list(provider.attempts.values()):
            lifecycle.end_attempt(self.grid, attempt, Ending(Outcome.LOST))
        self.grid.pool.remove(provider)
        self.grid.commands.orders.pop(provider.id, None)
        self.grid.commands.hang_up.append(provider.id)
        self.grid.commands.pool_changed = True

    def _pool_changed(self, provider: Provider) -> None:
        self.grid.pool.reconsider(provider)
        self.grid.commands.pool_changed = True

    def _restore(self, job: Job) -> None:
        grid = self.grid
        grid.jobs[job.spec.id] = job
        if job.backlog:
            grid.queue.add(job.needs, job, job)
        for task in job.tasks.values():
            for replica in task.replicas:
                if attempt := replica.attempt:
                    absent = Offer(attempt.provider_name, slots=0, memory_mb=0, runtimes={})
                    provider = grid.pool.get(attempt.provider_id) or Provider(
                        attempt.provider_id, attempt.owner, absent
                    )
                    grid.pool.renew(provider, grid.now.monotonic)
                    lifecycle.attach(grid, attempt, provider)
                    continue
                if replica.lost:
                    grid.lost[replica.lost.id] = replica.lost
                waiting.enqueue(grid, replica)
