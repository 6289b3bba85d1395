"""Tasks whose waiting replicas nobody may run.

Mostly they wait: owners come and go. But three kinds of wait would never end by themselves. The
provider with enough memory may be gone for good. The votes may disagree with no owner left to ask.
And a small grid's owners, though enough for a quorum, may all be bound up in a few replicas.
"""

from __future__ import annotations

from frontier.scheduler import attempts, independence, voting, waiting
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Failure, Replica, Task, Vote

UNTANGLE_SECONDS = 600.0
_LONGEST_LOOK_SECONDS = 60.0


def check(grid: Grid, task: Task) -> None:
    now = grid.now.monotonic
    under_way = task.under_way()
    queued = [replica for replica in under_way if replica.queued_as]
    since = grid.stalled_since.pop(task, now)
    if not queued:
        return
    grid.stall_checks.set(task, now + _LONGEST_LOOK_SECONDS)
    hopeless = [replica for replica in queued if not _is_expected(grid, replica)]
    for replica in hopeless:
        if replica.memory_mb:
            error = f"It needs {replica.memory_mb} MB, and no provider with that has come back."
            voting.cast(grid, replica, Vote(Failure("out_of_memory", error), {}))
            return
    if len(queued) < len(under_way) or None in task.agreements.values():
        return
    if len(hopeless) == len(queued) and len(task.voted()) >= voting.enough_votes(task):
        voting.give_up(grid, task)
    elif not any(_has_a_place(grid, replica) for replica in queued):
        grid.stalled_since[task] = since
        _untangle_if_due(grid, task, now - since)


def _is_expected(grid: Grid, replica: Replica) -> bool:
    needs = waiting.needs_of(replica)._replace(within=independence.NOBODY)
    return any(provider.suits(needs) for provider in grid.pool.expected(grid.now.wall))


def _has_a_place(grid: Grid, replica: Replica) -> bool:
    needs = waiting.needs_of(replica)
    return any(provider.suits(needs) for provider in grid.pool.available())


def _untangle_if_due(grid: Grid, task: Task, stalled_seconds: float) -> None:
    """Start again with one owner to each replica, keeping the votes that rest on one owner.

    It first waits as long as the work to be dropped took, so waiting and dropping each cost at
    most twice what the better of them would have.
    """
    kept = [replica for replica in task.voted() if len(replica.owners) == 1]
    dropped = [replica for replica in task.replicas if replica not in kept]
    if stalled_seconds < max(UNTANGLE_SECONDS, *(replica.run_seconds for replica in dropped)):
        return
    needs = task.job.needs._replace(
        barred=independence.NOBODY.union(*(replica.owners for replica in kept)),
        memory_mb=max(task.job.needs.memory_mb, *(replica.memory_mb for replica in dropped)),
    )
    free = {provider.owner for provider in grid.pool.available() if provider.suits(needs)}
    if not free or len(free) + bool(kept) < task.quorum:
        return
    task.strict = True
    del grid.stalled_since[task]
    for replica in dropped:
        attempts.drop_replica(grid, replica)
    voting.settle(grid, task)
