"""The scheduler's events. Each method is named for what happened.

A step is `advance(now)`, any number of events, then `decide()`. The caller stores the changes and
only then sends the commands. If it cannot store them, it drops this scheduler and restores another.
An event that raises `Impossible` has changed nothing.
"""

from __future__ import annotations

from collections.abc import Iterable
from random import Random

from frontier.scheduler import (
    attempts,
    endings,
    explain,
    membership,
    pace,
    reputation,
    stalls,
    tasks,
    voting,
    waiting,
)
from frontier.scheduler.decisions import Changes, Commands, Comparison, Saved, Settings
from frontier.scheduler.dispatch import dispatch
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import (
    Attempt,
    Failure,
    Job,
    JobSpec,
    Now,
    Precondition,
    Report,
    State,
    Task,
)
from frontier.scheduler.pool import Offer, Provider

_CENSUS_SECONDS = 3600


class Impossible(ValueError):
    pass


class Scheduler:
    def __init__(self, now: Now, lease_seconds: float, saved: Saved, random: Random) -> None:
        """The providers of the saved attempts get a fresh lease."""
        self.grid = grid = Grid(now, lease_seconds, random, saved.settings)
        self.lease_seconds = lease_seconds
        self._next_census = now.monotonic + _CENSUS_SECONDS
        grid.standings = {standing.owner: standing for standing in saved.standings}
        for provider in saved.providers:
            membership.enrol(grid, provider)
        for job in saved.jobs:
            tasks.admit(grid, job)
        for job in saved.jobs:
            tasks.offer_backlog(grid, job)
            for task in list(job.tasks.values()):
                self._restore(task)

    # Time

    def advance(self, now: Now) -> None:
        # A server that was itself frozen or busy heard nobody, and must not hold that against them.
        if now.monotonic - self.grid.now.monotonic > self.lease_seconds / 2:
            for provider in list(self.grid.pool):
                self.grid.pool.renew(provider, now.monotonic)
        self.grid.now = now

    def next_step(self) -> float:
        """The monotonic time by which the caller must step again, even with no event."""
        grid = self.grid
        monotonic, wall = grid.now
        silent = grid.pool.longest_silent()
        # A millisecond late, so that rounding cannot wake the caller before the wall time.
        by_calendar = min(grid.openings.next_due(), grid.deadlines.next_due()) - wall + 1e-3
        return min(
            monotonic + min(self.lease_seconds / 4, max(0.0, by_calendar)),
            (silent.heard_at if silent else monotonic) + self.lease_seconds,
            grid.postponed.next_due(),
            grid.pace_checks.next_due(),
            grid.stall_checks.next_due(),
        )

    def decide(self) -> Commands:
        grid = self.grid
        monotonic, wall = grid.now
        while silent := grid.pool.longest_silent():
            if monotonic < silent.heard_at + self.lease_seconds:
                break
            membership.lose(grid, silent)
        if monotonic >= self._next_census:
            self._next_census = monotonic + _CENSUS_SECONDS
            membership.forget_the_long_gone(grid)
        for job in grid.deadlines.take_due(wall):
            tasks.expire(grid, job)
        for job in grid.openings.take_due(wall):
            tasks.offer_backlog(grid, job)
            grid.commands.pool_changed = True  # What its tasks wait for is different now.
        for replica in grid.postponed.take_due(monotonic):
            waiting.enqueue(grid, replica)
        self._place_work()
        # These come second because a slot is spare only once the queue has had its pick.
        if min(grid.pace_checks.next_due(), grid.stall_checks.next_due()) <= monotonic:
            for attempt in grid.pace_checks.take_due(monotonic):
                pace.check(grid, attempt)
            for task in grid.stall_checks.take_due(monotonic):
                stalls.check(grid, task)
            self._place_work()
        commands, grid.commands = grid.commands, Commands()
        for orders in commands.orders.values():
            orders.start = [attempt for attempt in orders.start if attempt.ending is None]
        return commands

    def take_changes(self) -> Changes:
        changes, self.grid.changes = self.grid.changes, Changes()
        return changes

    # Clients

    def tasks_submitted(
        self,
        spec: JobSpec,
        indexes: range,
        awaited: Iterable[Precondition] = (),
        doom: Failure | None = None,
    ) -> None:
        """A new job comes with the unfinished work that it runs after, or with its `doom`."""
        grid = self.grid
        job = grid.jobs.get(spec.id)
        if job is None:
            job = Job(spec, awaited=dict.fromkeys(awaited), doom=doom)
            grid.changes.awaited += [(spec.id, each) for each in job.awaited]
            if doom:
                grid.changes.doomed.append(job)
            tasks.admit(grid, job)
        job.backlog.extend(indexes)
        if spec.options.end_before is not None:
            grid.deadlines.set(job, spec.options.end_before)
        tasks.offer_backlog(grid, job)

    def job_canceled(self, job_id: str) -> None:
        if job := self.grid.jobs.get(job_id):
            tasks.finish_job(self.grid, job, State.CANCELED)

    def job_removed(self, job_id: str) -> None:
        if job := self.grid.jobs.get(job_id):
            tasks.forget_job(self.grid, job)

    def task_canceled(self, job_id: str, index: int) -> None:
        job = self.grid.jobs.get(job_id)
        if job and index in job.backlog:
            tasks.open_task(self.grid, job, index)
        if job and index in job.tasks:
            tasks.finish(self.grid, job.tasks[index], State.CANCELED)

    def migration_requested(self, job_id: str, index: int, to: str = "") -> None:
        """Of several replicas, the first that may go there moves."""
        grid = self.grid
        job = grid.jobs.get(job_id)
        if job is None or not (index in job.tasks or (to and index in job.backlog)):
            return
        target = self.find_provider(to) if to else None
        if target and not (target.available and target.suits(job.needs)):
            raise Impossible(f"Provider {to!r} takes no work, or lacks what this task needs.")
        if index in job.backlog:
            if tasks.is_held(grid, job):
                raise Impossible("The task may not start yet. Move it once it runs.")
            waiting.enqueue(grid, tasks.open_task(grid, job, index).replicas[0])
        replicas = sorted(job.tasks[index].under_way(), key=lambda each: each.attempt is None)
        if target:
            if any(each.attempt and each.attempt.provider_id == target.id for each in replicas):
                return
            replicas = [each for each in replicas if target.suits(waiting.needs_of(each))]
            if not replicas:
                raise Impossible(
                    f"Provider {to!r} has too little memory, or its owner has a hand in another "
                    "replica of this task. Choose another."
                )
        if replicas:
            attempts.move(grid, replicas[0], target.id if target else "", "requested")

    def quota_reached(self, owner: str, reached: bool) -> None:
        """Its tasks that have been begun go on either way."""
        grid = self.grid
        (grid.full_owners.add if reached else grid.full_owners.discard)(owner)
        for job in [job for job in grid.jobs.values() if job.spec.owner == owner]:
            grid.queue.discard(job.needs, job, job)
            tasks.offer_backlog(grid, job)
        grid.commands.pool_changed = True  # What its tasks wait for is different now.

    def waiting_for(self, job_id: str, index: int) -> str:
        return explain.waiting_for(self.grid, job_id, index)

    def active_in(self, job_id: str) -> int:
        job = self.grid.jobs.get(job_id)
        return sum(task.state is State.ACTIVE for task in job.tasks.values()) if job else 0

    def results_compared(self, comparison: Comparison, alike: bool) -> None:
        if task := self.awaiting(comparison):
            task.agreements[comparison.replicas] = alike
            voting.settle(self.grid, task)

    def awaiting(self, comparison: Comparison) -> Task | None:
        """The task that still waits for this comparison, if any."""
        job = self.grid.jobs.get(comparison.job_id)
        task = job.tasks.get(comparison.task) if job else None
        return task if task and task.agreements.get(comparison.replicas, False) is None else None

    # Providers

    def provider_connected(
        self, provider_id: str, owner: str, offer: Offer, held: Iterable[str] = ()
    ) -> None:
        if not membership.make_room_for(self.grid, provider_id, owner):
            raise Impossible(
                f"{owner} has {membership.MAX_PER_OWNER:,} providers at work, which is the limit. "
                "Ask the operator for an invite in another name."
            )
        membership.join(self.grid, provider_id, owner, offer, held)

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
            elif report.sequence > attempt.sequence and not provider.quarantined:
                endings.take_report(grid, attempt, report)

    def provider_leaving(self, provider_id: str) -> None:
        if provider := self.grid.pool.get(provider_id):
            provider.leaving = True
            membership.changed(self.grid, provider)

    def provider_rested(self, provider_id: str, why: str) -> None:
        """It keeps what it holds, and gets no more until `why` is empty again."""
        provider = self.grid.pool.get(provider_id)
        if provider and provider.resting != why:
            provider.resting = why
            membership.changed(self.grid, provider)

    def provider_disconnected(self, provider_id: str) -> None:
        """It keeps its attempts until its lease ends: it may be computing still."""
        if provider := self.grid.pool.get(provider_id):
            provider.connected = False
            membership.changed(self.grid, provider)

    def provider_expelled(self, provider_id: str) -> None:
        """Its invite was revoked, so it is not expected back."""
        if provider := self.grid.pool.get(provider_id):
            membership.lose(self.grid, provider)
            provider.seen_at = 0.0
            self.grid.changes.providers[provider] = None

    def attempt(self, attempt_id: str) -> Attempt | None:
        """The attempt of that ID, while a provider holds it."""
        return self.grid.attempts.get(attempt_id)

    # Admins

    def provider_drained(self, name: str, drained: bool) -> None:
        membership.drain(self.grid, self.find_provider(name), drained)

    def provider_ranked(self, name: str, priority: int) -> None:
        provider = self.find_provider(name)
        provider.priority = priority
        self.grid.changes.providers[provider] = None

    def quarantine_lifted(self, owner: str) -> None:
        if owner not in self.grid.standings:
            raise Impossible(f"No owner named {owner!r} has a record. See owners().")
        reputation.lift_quarantine(self.grid, owner)

    def settings_changed(self, settings: Settings) -> None:
        self.grid.settings = self.grid.changes.settings = settings
        for provider in self.grid.pool.known.values():
            provider.cap = settings.max_tasks_per_provider
            membership.changed(self.grid, provider)

    def find_provider(self, name: str) -> Provider:
        """By ID or by name. Of several with one name, a connected one is meant."""
        named = [p for p in self.grid.pool.known.values() if name in (p.id, p.offer.name)]
        found = [provider for provider in named if provider.connected] or named
        if not found:
            raise Impossible(f"No provider is named {name!r}. Give one from the list of providers.")
        if len(found) > 1:
            raise Impossible(f"Several providers are named {name!r}. Give the ID of one.")
        return found[0]

    def _place_work(self) -> None:
        membership.take_from_quarantined(self.grid)
        tasks.release_dependants(self.grid)
        if self.grid.commands.pool_changed:
            waiting.review_wishes(self.grid)
        dispatch(self.grid)

    def _restore(self, task: Task) -> None:
        grid = self.grid
        for replica in task.under_way():
            if attempt := replica.attempt:
                provider = grid.pool.known[attempt.provider_id]
                grid.pool.renew(provider, grid.now.monotonic)
                attempts.attach(grid, attempt, provider)
                continue
            if replica.lost:
                grid.lost[replica.lost.id] = replica.lost
            waiting.enqueue(grid, replica)
        if task.voted():
            voting.settle(grid, task)  # Any comparison that was under way must be asked for again.
