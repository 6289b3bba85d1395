"""What must hold of the scheduler's state between steps."""

from frontier.scheduler.pool import SLOT_WEIGHT


def check_bookkeeping(grid):
    replicas = [r for job in grid.jobs.values() for t in job.tasks.values() for r in t.replicas]
    assert grid.attempts == {r.attempt.id: r.attempt for r in replicas if r.attempt}
    assert grid.attempts == {a.id: a for p in grid.pool for a in p.attempts.values()}
    assert grid.lost == {r.lost.id: r.lost for r in replicas if r.lost}

    for job in grid.jobs.values():
        assert job.tasks or job.backlog or job.awaited
        assert not any(task.finished or task.index in job.backlog for task in job.tasks.values())
    for replica in replicas:
        assert not (replica.attempt and replica.queued_as)

    for provider in grid.pool:
        held = provider.attempts.values()
        assert provider.load == sum(each.weight for each in held)
        assert provider.reserved_mb == sum(a.memory_mb for a in held if a.weight == SLOT_WEIGHT)
        assert (provider in grid.pool.with_room) == provider.has_room()

    for needs, lane in grid.queue.lanes.items():
        assert lane
        idle = [p.id for p in grid.pool.with_room if p.suits(needs) and p.has_room(needs.memory_mb)]
        assert not idle, f"{idle} have room for work that waits"


def check_independence(grid):
    for job in grid.jobs.values():
        for task in job.tasks.values():
            number_of = {}
            for replica in task.replicas:
                for owner in [
                    *replica.owners,
                    *([replica.attempt.owner] if replica.attempt else []),
                ]:
                    assert number_of.setdefault(owner, replica.number) == replica.number
