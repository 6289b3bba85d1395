"""Making replicas, putting them on providers, and taking them off."""

from __future__ import annotations

from frontier.scheduler import releases, waiting
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Attempt, Ending, Gauge, Outcome, Replica, Task
from frontier.scheduler.pool import Provider, weight_of

FIRST_PACE_CHECK_SECONDS = 2.0


def new_replica(task: Task) -> Replica:
    """The caller queues or assigns it."""
    replica = Replica(task, task.replicas_made)
    task.replicas_made += 1
    task.replicas.append(replica)
    return replica


def drop_replica(grid: Grid, replica: Replica) -> None:
    halt(grid, replica)
    replica.task.replicas.remove(replica)
    waiting.refile_siblings(grid, replica.task)
    grid.changes.tasks[replica.task] = None


def halt(grid: Grid, replica: Replica) -> None:
    """Take it out of the queue or off its provider."""
    waiting.dequeue(grid, replica)
    _give_up_lost(grid, replica)
    if replica.attempt:
        detach(grid, replica.attempt, Ending(Outcome.CANCELED))


def assign(grid: Grid, replica: Replica, provider: Provider) -> None:
    task = replica.task
    runtime = provider.offer.runtime_for(task.job.needs)
    assert runtime is not None
    task.attempts_made += 1
    start_progress = replica.checkpoint.progress if replica.checkpoint else 0.0
    attempt = Attempt(
        replica,
        task.attempts_made,
        provider.id,
        provider.offer.name,
        provider.owner,
        runtime,
        waiting.memory_of(replica),
        start_progress,
        assigned_at=grid.now.wall,
        round=replica.round,
        backup=replica.backup,
        progress=start_progress,
    )
    attach(grid, attempt, provider)
    grid.commands.orders[provider.id].start.append(attempt)
    grid.changes.tasks[task] = None


def attach(grid: Grid, attempt: Attempt, provider: Provider) -> None:
    """Make an attempt its replica's current one."""
    replica, now = attempt.replica, grid.now.monotonic
    waiting.dequeue(grid, replica)
    _give_up_lost(grid, replica)
    replica.attempt = grid.attempts[attempt.id] = attempt
    attempt.weight = weight_of(replica.task.job.experience.attempt_seconds)
    attempt.gauge = Gauge(now, attempt.progress, attempt.cpu_seconds, now, now, paused=True)
    grid.pool.hold(provider, attempt)
    if replica.task.job.spec.options.recycle:
        releases.job_placed(grid, replica.task.job, provider.id)
    grid.pace_checks.set(attempt, now + FIRST_PACE_CHECK_SECONDS)
    if len(replica.task.replicas) > 1:
        waiting.refile_siblings(grid, replica.task)


def revive(grid: Grid, attempt: Attempt, provider: Provider) -> None:
    """Give a lost attempt back to its provider, which has returned before anyone replaced it."""
    attempt.ending = attempt.ended_at = None
    _book_time(attempt, -1)
    attach(grid, attempt, provider)
    grid.changes.tasks[attempt.replica.task] = grid.changes.attempts[attempt] = None


def request_stop(grid: Grid, attempt: Attempt, reason: str) -> None:
    if not attempt.stop_reason:
        attempt.stop_reason = reason
        grid.commands.orders[attempt.provider_id].stop.append(attempt.id)
        grid.changes.tasks[attempt.replica.task] = None


def move(grid: Grid, replica: Replica, to: str, reason: str) -> None:
    """Have it resume on the provider of that ID or, with none, on any other."""
    replica.move_to = to
    grid.changes.tasks[replica.task] = None
    if replica.attempt:
        replica.move_from = replica.attempt.provider_id
        request_stop(grid, replica.attempt, reason)
    else:
        waiting.enqueue(grid, replica)


def detach(grid: Grid, attempt: Attempt, ending: Ending) -> None:
    attempt.ending = ending
    attempt.ended_at = max(grid.now.wall, attempt.started_at or 0.0)
    replica = attempt.replica
    replica.attempt = None
    if ending.outcome is not Outcome.COMPLETED:
        replica.progress = replica.checkpoint.progress if replica.checkpoint else 0.0
    if attempt.owner not in replica.owners:
        replica.total = None  # Its owner is free now to tell a sibling the same.
    _book_time(attempt, +1)
    del grid.attempts[attempt.id]
    grid.pace_checks.cancel(attempt)
    grid.pool.release(grid.pool[attempt.provider_id], attempt)
    grid.commands.orders[attempt.provider_id].forget.append(attempt.id)
    grid.changes.tasks[attempt.replica.task] = grid.changes.attempts[attempt] = None


def _book_time(attempt: Attempt, sign: int) -> None:
    replica = attempt.replica
    # An attempt that left nothing behind must not use up the timeout of those that follow.
    if not attempt.relied_on:
        return
    replica.run_seconds += sign * attempt.run_seconds
    if attempt.cpu_seconds:
        so_far = replica.cpu_seconds.get(attempt.owner, 0.0)
        replica.cpu_seconds[attempt.owner] = so_far + sign * attempt.cpu_seconds


def _give_up_lost(grid: Grid, replica: Replica) -> None:
    if replica.lost:
        del grid.lost[replica.lost.id]
        replica.lost = None
