"""When a task's replicas amount to an answer.

A replica's ending is its vote, be it results or a failure. The first vote that `quorum` replicas
share decides the task. With `2 * quorum - 1` votes allowed, fewer than `quorum` dishonest owners
can neither forge an answer nor prevent one, since each has a hand in one replica at most.
"""

from __future__ import annotations

from collections.abc import Iterable
from statistics import median_low

from frontier.scheduler import attempts, memory, reputation, tasks, waiting
from frontier.scheduler.agreement import agree
from frontier.scheduler.decisions import Comparison
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Failure, Replica, State, Task, Vote
from frontier.scheduler.options import ADAPTIVE
from frontier.task.codec import EMPTY

SPARE_VOTES = 2
"""Allowed beyond `enough_votes`, if there are owners to cast them."""


def enough_votes(task: Task) -> int:
    return max(2 * task.quorum - 1, task.job.spec.options.replicas or 0)


def cast(grid: Grid, replica: Replica, vote: Vote) -> None:
    task = replica.task
    attempts.halt(grid, replica)
    if twin := replica.twin():
        attempts.drop_replica(grid, twin)
    replica.vote = vote
    grid.changes.tasks[task] = None
    if _is_unchecked(task) and (vote.failure or not reputation.all_trusted(grid, replica.owners)):
        task.quorum = 2
    if task.quorum == len(task.replicas) == 1 and not vote.failure:
        _accept_alone(grid, task, replica, vote)
    else:
        settle(grid, task)


def check_if_untrusted(grid: Grid, task: Task, owner: str) -> None:
    """Under an adaptive quorum, start the second replica as soon as it is known to be needed."""
    if _is_unchecked(task) and not reputation.all_trusted(grid, [owner]):
        task.quorum = 2
        settle(grid, task)


def settle(grid: Grid, task: Task) -> None:
    """Finish the task if its votes decide it, or else see that enough replicas are under way."""
    voted = task.voted()
    camps = camps_among(grid, voted)
    if None in task.agreements.values():
        return
    for replica, camp in zip(voted, camps, strict=True):
        if len(camp) >= task.quorum:
            if memory.ran_out(replica) and (memory_mb := memory.for_task(grid, task)):
                _start_larger(grid, task, camp, memory_mb)
            else:
                _decide(grid, task, replica, camp)
            return
    lacking = task.quorum - max(map(len, camps), default=0)
    if len(voted) + lacking > enough_votes(task) + SPARE_VOTES:
        give_up(grid, task)
        return
    for _ in range(lacking - len({replica.number for replica in task.under_way()})):
        waiting.enqueue(grid, attempts.new_replica(task))
        grid.changes.tasks[task] = None
    waiting.refile_siblings(grid, task)


def camps_among(grid: Grid, voted: list[Replica]) -> list[list[Replica]]:
    """For each, those that agree with it."""
    return [[other for other in voted if _agree(grid, replica, other)] for replica in voted]


def give_up(grid: Grid, task: Task) -> None:
    error = (
        f"{len(task.voted())} independent replicas ended, and no {task.quorum} of them alike. If "
        "the task is random, seed it; if its reals vary between machines, set a tolerance."
    )
    tasks.finish(grid, task, State.FAILED, Failure("no_quorum", error))


def show_progress(task: Task, replica: Replica) -> None:
    """Watchers see what a quorum of replicas has reached, so that no liar can run ahead."""
    progress: float | None = replica.progress
    total = replica.total
    if task.quorum > 1:
        progress = _vouched_for(task, ((each, each.progress) for each in task.replicas))
        total = _vouched_for(task, ((each, each.total) for each in task.replicas))
    task.progress = max(task.progress, progress or 0.0)
    if total is not None:
        task.total = total


def _vouched_for(task: Task, claims: Iterable[tuple[Replica, float | None]]) -> float | None:
    """The most that a quorum of replicas claim. Twins count once."""
    highest: dict[int, float] = {}
    for replica, amount in claims:
        if amount is not None:
            highest[replica.number] = max(amount, highest.get(replica.number, amount))
    return sorted(highest.values())[-task.quorum] if len(highest) >= task.quorum else None


def _is_unchecked(task: Task) -> bool:
    return task.quorum == 1 and task.job.spec.options.quorum == ADAPTIVE


def _agree(grid: Grid, first: Replica, second: Replica) -> bool | None:
    """None while the server compares them."""
    if first is second:
        return True
    assert first.vote
    assert second.vote
    failures = first.vote.failure, second.vote.failure
    if failures[0] or failures[1]:
        return bool(failures[0] and failures[1] and failures[0].reason == failures[1].reason)
    task, pair = first.task, (min(first.number, second.number), max(first.number, second.number))
    if pair not in task.agreements:
        one, other = (EMPTY if each.results is None else each.results for each in (first, second))
        spec = task.job.spec
        if isinstance(one, bytes) and isinstance(other, bytes):
            task.agreements[pair] = agree(one, other, spec.options.tolerance)
        elif one == other:
            task.agreements[pair] = True
        else:
            task.agreements[pair] = None
            comparison = Comparison(spec.id, task.index, pair, (one, other), spec.options.tolerance)
            grid.commands.compare.append(comparison)
    return task.agreements[pair]


def _start_larger(grid: Grid, task: Task, ran_out: list[Replica], memory_mb: int) -> None:
    task.memory_mb = max(task.memory_mb, memory_mb)
    for replica in ran_out:
        attempts.drop_replica(grid, replica)
    settle(grid, task)


def _accept_alone(grid: Grid, task: Task, replica: Replica, vote: Vote) -> None:
    """What `settle` comes to for most tasks, at a fifth of its cost."""
    task.counters, task.results, task.total = vote.counters, replica.results, replica.total
    task.progress = max(task.progress, replica.progress)
    tasks.finish(grid, task, State.COMPLETED)
    reputation.credit(grid, replica, confirmed=False)


def _decide(grid: Grid, task: Task, winner: Replica, camp: list[Replica]) -> None:
    assert winner.vote
    failure = winner.vote.failure
    # Within a tolerance agreement is not transitive: a near miss is neither credited nor blamed.
    losers = [each for each in task.voted() if not any(_agree(grid, each, ally) for ally in camp)]
    counted = [each.vote.counters for each in camp if each.vote]
    task.counters = {
        name: median_low(each[name] for each in counted)
        for name in winner.vote.counters
        if all(name in each for each in counted)
    }
    task.results = winner.results
    task.progress = max(task.progress, min(each.progress for each in camp))
    task.total = _vouched_for(task, ((each, each.total) for each in camp))
    tasks.finish(grid, task, State.FAILED if failure else State.COMPLETED, failure)
    if not failure:
        for replica in camp:
            reputation.credit(grid, replica, confirmed=len(camp) > 1)
    for replica in losers:
        reputation.blame(grid, replica)
