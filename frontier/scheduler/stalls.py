"""Tasks whose waiting replicas nobody may run.

Mostly they wait: owners come and go. But three kinds of wait would never end by themselves. The
provider with enough memory may be gone for good. The votes may disagree with no owner left to ask.
And a small grid's owners, though enough for a quorum, may all be bound up in a few replicas.
"""

from __future__ import annotations

from frontier.scheduler import attempts, independence, memory, tasks, voting, waiting
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Failure, Replica, State, Task, Vote
from frontier.scheduler.pool import Provider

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
            voting.cast(grid, replica, Vote(_no_memory(replica), {}))
            return
    if len(queued) < len(under_way) or None in task.agreements.values():
        return
    if len(hopeless) == len(queued) and _fail_if_beyond_help(grid, task):
        return
    if not any(_has_a_place(grid, replica) for replica in queued):
        grid.stalled_since[task] = since
        _untangle_if_due(grid, task, now - since)


def _fail_if_beyond_help(grid: Grid, task: Task) -> bool:
    """For a task whose waiting replicas suit no provider that is expected."""
    expected = memory.large_enough(task, grid.pool.expected(grid.now.wall))
    voted = task.voted()
    ran_out = [replica for replica in voted if memory.ran_out(replica)]
    # Having been left only small machines is neither a disagreement nor a lack of memory.
    if (ran_out or task.memory_mb) and _can_untangle(grid, task, expected):
        return False
    if len(voted) >= voting.enough_votes(task):
        voting.give_up(grid, task)
    elif task.memory_mb and len(voted) - len(ran_out) < task.quorum:
        tasks.finish(grid, task, State.FAILED, _no_memory(task.under_way()[0]))
    return task.finished


def _no_memory(replica: Replica) -> Failure:
    needed_mb = waiting.memory_of(replica)
    return Failure(memory.REASON, f"It needs {needed_mb} MB, and no provider with that is left.")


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
    here = memory.large_enough(task, grid.pool.available())
    dropped = [replica for replica in task.replicas if not _is_kept(replica, here)]
    if stalled_seconds < max(UNTANGLE_SECONDS, *(replica.run_seconds for replica in dropped)):
        return
    if not _can_untangle(grid, task, here):
        return
    task.strict = True
    del grid.stalled_since[task]
    for replica in dropped:
        attempts.drop_replica(grid, replica)
    voting.settle(grid, task)


def _can_untangle(grid: Grid, task: Task, providers: list[Provider]) -> bool:
    """Whether these providers' owners would then be enough to end the task, one way or another."""
    kept = [replica for replica in task.replicas if _is_kept(replica, providers)]
    free = {provider.owner for provider in providers}
    free.difference_update(*(replica.owners for replica in kept))
    agreed = max(map(len, voting.camps_among(grid, kept)), default=0)
    lacking = min(task.quorum - agreed, voting.enough_votes(task) - len(kept))
    return len(free) >= max(lacking, 1)


def _is_kept(replica: Replica, providers: list[Provider]) -> bool:
    if replica.vote is None or len(replica.owners) > 1:
        return False
    # An owner who ran out of memory has another say if it now has a larger machine.
    return not memory.ran_out(replica) or not any(
        each.owner in replica.owners and each.offer.memory_mb > replica.too_little_mb
        for each in providers
    )
