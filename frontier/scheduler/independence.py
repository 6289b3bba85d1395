"""Which owners a replica may go to.

A replica that resumes from a checkpoint believes whoever wrote it. So it is only as honest as every
owner in `Replica.owners`: all who have given it a checkpoint, results, a failure or its vote. Two
replicas are independent when those sets are disjoint, and an owner is kept to one replica of a task
from the moment of assignment.
"""

from __future__ import annotations

from frontier.scheduler.model import Attempt, Replica

NOBODY: frozenset[str] = frozenset()


def rely_on(attempt: Attempt) -> None:
    """Call whenever the replica takes the attempt's word for something."""
    attempt.relied_on = True
    if attempt.owner not in attempt.replica.owners:
        attempt.replica.owners |= {attempt.owner}


def barred(replica: Replica) -> frozenset[str]:
    """The owners who have a hand in another replica of the task."""
    owners = NOBODY
    for other in replica.task.replicas:
        if other.number != replica.number:
            owners |= _claims(other)
    return owners


def kept_within(replica: Replica) -> frozenset[str]:
    """The owners that it must keep to, if any.

    While a sibling has no owner at all, a newcomer is saved for that one. Otherwise the first
    replica could pass through every owner of a small grid, and leave none for the second.
    """
    task = replica.task
    if task.strict:
        return replica.owners
    for other in task.replicas:
        if other.number != replica.number and other.queued_as and not _claims(other):
            return replica.owners
    return NOBODY


def _claims(replica: Replica) -> frozenset[str]:
    return replica.owners | {replica.attempt.owner} if replica.attempt else replica.owners
