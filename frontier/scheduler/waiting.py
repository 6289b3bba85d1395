"""Putting replicas in the queue, in the lane that says where they may run."""

from __future__ import annotations

from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Needs, Replica


def enqueue(grid: Grid, replica: Replica) -> None:
    """Queue a replica, or move it to the lane that now fits."""
    needs = _needs_of(grid, replica)
    if needs == replica.queued_as:
        return
    dequeue(grid, replica)
    replica.queued_as = needs
    grid.queue.add(needs, replica.task.job, replica)
    if replica.move_to or replica.move_from:
        grid.wishful[replica] = None


def enqueue_later(grid: Grid, replica: Replica, seconds: float) -> None:
    grid.timers.set(replica, grid.now.monotonic + seconds, lambda: enqueue(grid, replica))


def dequeue(grid: Grid, replica: Replica) -> None:
    grid.timers.cancel(replica)
    if replica.queued_as is not None:
        grid.queue.discard(replica.queued_as, replica.task.job, replica)
        grid.wishful.pop(replica, None)
        replica.queued_as = None


def review_wishes(grid: Grid) -> None:
    for replica in list(grid.wishful):
        enqueue(grid, replica)


def _needs_of(grid: Grid, replica: Replica) -> Needs:
    needs = replica.task.job.needs
    if replica.move_to:
        wanted = grid.pool.get(replica.move_to)
        if wanted and wanted.available and wanted.suits(needs):
            return needs._replace(only=wanted.id)
    if replica.move_from:
        elsewhere = needs._replace(avoid=replica.move_from)
        if any(provider.suits(elsewhere) for provider in grid.pool.available()):
            return elsewhere
    return needs
