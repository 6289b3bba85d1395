"""Putting replicas in the queue, in the lane that says where they may run."""

from __future__ import annotations

from frontier.scheduler import independence
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Needs, Replica, Task

FIRST_STALL_CHECK_SECONDS = 1.0


def memory_of(replica: Replica) -> int:
    task = replica.task
    return max(task.job.needs.memory_mb, task.memory_mb, replica.memory_mb)


def needs_of(replica: Replica) -> Needs:
    """What it cannot do without."""
    task = replica.task
    needs = task.job.needs
    if replica.memory_mb or task.memory_mb:
        needs = needs._replace(memory_mb=memory_of(replica))
    if len(task.replicas) > 1:
        barred, within = independence.barred(replica), independence.kept_within(replica)
        needs = needs._replace(barred=barred, within=within)
    return needs


def enqueue(grid: Grid, replica: Replica) -> None:
    _file(grid, replica)
    refile_siblings(grid, replica.task)


def dequeue(grid: Grid, replica: Replica) -> None:
    grid.postponed.cancel(replica)
    if replica.queued_as is not None:
        grid.queue.discard(replica.queued_as, replica.task.job, replica)
        grid.wishful.pop(replica, None)
        replica.queued_as = None


def refile_siblings(grid: Grid, task: Task) -> None:
    """Call when a replica has come, gone, or gained or lost an owner."""
    for replica in task.replicas:
        if replica.queued_as:
            _file(grid, replica)
            if replica.memory_mb or task.memory_mb or len(task.replicas) > 1:
                due = grid.now.monotonic + FIRST_STALL_CHECK_SECONDS
                grid.stall_checks.set_no_later(task, due)


def review_wishes(grid: Grid) -> None:
    for replica in list(grid.wishful):
        _file(grid, replica)


def _file(grid: Grid, replica: Replica) -> None:
    needs = _with_wishes(grid, replica, needs_of(replica))
    if needs != replica.queued_as:
        dequeue(grid, replica)
        replica.queued_as = needs
        grid.queue.add(needs, replica.task.job, replica)
    if replica.move_to or replica.move_from:
        grid.wishful[replica] = None


def _with_wishes(grid: Grid, replica: Replica, needs: Needs) -> Needs:
    if replica.move_to:
        wanted = grid.pool.get(replica.move_to)
        if wanted and wanted.available and wanted.suits(needs):
            return needs._replace(only=wanted.id)
    if replica.move_from:
        elsewhere = needs._replace(avoid=replica.move_from)
        if any(provider.suits(elsewhere) for provider in grid.pool.available()):
            return elsewhere
    return needs
