"""How much memory to try next, for a replica or a whole task that has run out.

One replica's word raises only its own allowance, so a liar cannot make a task too large for the
grid. The word of a quorum raises that of every replica.
"""

from __future__ import annotations

from collections.abc import Iterable

from frontier.scheduler import independence, waiting
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Replica, Task
from frontier.scheduler.pool import Provider

REASON = "out_of_memory"


def for_replica(grid: Grid, replica: Replica) -> int:
    """Twice what it had, as far as any provider that may come could give that. 0 if none could."""
    needs = waiting.needs_of(replica)
    # Kept to one owner, it would hold up the whole task while that owner's large machine is away.
    providers = grid.pool.available()
    if not replica.task.strict:
        needs = needs._replace(within=independence.NOBODY)
        providers = grid.pool.expected(grid.now.wall)
    most_mb = max((each.offer.memory_mb for each in providers if each.suits(needs)), default=0)
    return min(2 * replica.too_little_mb, most_mb) if most_mb > replica.too_little_mb else 0


def for_task(grid: Grid, task: Task) -> int:
    """What to start again with, once a quorum has run out. 0 if too few owners have more.

    Its replicas may have stopped short only because the owners with more were bound to a sibling.
    """
    larger = large_enough(task, grid.pool.expected(grid.now.wall))
    if len({provider.owner for provider in larger}) < task.quorum:
        return 0
    return min(2 * _too_little_mb(task), *(provider.offer.memory_mb for provider in larger))


def large_enough(task: Task, providers: Iterable[Provider]) -> list[Provider]:
    """Those that suit the task, and have more than a quorum of its replicas found too little."""
    needs = task.job.needs
    least_mb = max(needs.memory_mb, task.memory_mb, _too_little_mb(task) + 1)
    needs = needs._replace(memory_mb=least_mb)
    return [provider for provider in providers if provider.suits(needs)]


def ran_out(replica: Replica) -> bool:
    """Whether that is its vote."""
    return bool(replica.vote and replica.vote.failure and replica.vote.failure.reason == REASON)


def _too_little_mb(task: Task) -> int:
    claims = sorted({each.number: each.too_little_mb for each in task.replicas}.values())
    return claims[-task.quorum] if len(claims) >= task.quorum else 0
