"""Opening and finishing tasks, and what holds a job's backlog back.

    backlog -> QUEUED -> ACTIVE -> COMPLETED | FAILED | CANCELED

A backlog is in the queue only when its job awaits no other, its start time has come, and its owner
is within the quota.
"""

from __future__ import annotations

from frontier.scheduler import attempts, releases, waiting
from frontier.scheduler.backlog import Backlog
from frontier.scheduler.decisions import EndedBacklog
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Failure, Job, Precondition, State, Task
from frontier.scheduler.options import ADAPTIVE

SPOT_CHECK_RATE = 0.1

_EXPIRED = Failure("expired", "It did not finish before its end_before.")


def admit(grid: Grid, job: Job) -> None:
    """Take in a job that is new to this scheduler."""
    grid.jobs[job.spec.id] = job
    releases.job_began(grid, job)
    if job.spec.options.end_before is not None:
        grid.deadlines.set(job, job.spec.options.end_before)
    for awaited in job.awaited:
        grid.dependants.setdefault(awaited.job_id, {}).setdefault(awaited.task, []).append(job)


def offer_backlog(grid: Grid, job: Job) -> None:
    """Queue the backlog, or arrange to when it may start."""
    if job.doom:
        finish_job(grid, job, State.FAILED, job.doom)
    elif not job.backlog:
        _retire_if_done(grid, job)
    elif not (job.awaited or job.spec.owner in grid.full_owners):
        if job.opens_at is None:
            job.opens_at = _draw_opening(grid, job)
        if job.opens_at > grid.now.wall:
            grid.openings.set(job, job.opens_at)
        else:
            grid.queue.add(job.needs, job, job)


def is_held(grid: Grid, job: Job) -> bool:
    return bool(job.awaited) or job in grid.openings or job.spec.owner in grid.full_owners


def open_task(grid: Grid, job: Job, index: int) -> Task:
    """Take a task out of the backlog. The caller queues or assigns its first replica."""
    options = job.spec.options
    job.backlog.remove(index)
    if not job.backlog or options.start_offset:
        grid.queue.discard(job.needs, job, job)
    task = job.tasks[index] = Task(job, index, quorum=options.quorum)
    if options.start_offset:
        job.opens_at = None
        offer_backlog(grid, job)
    if options.quorum == ADAPTIVE:
        # Drawn now and told to nobody: a provider cannot tell a spot check from any other task.
        task.quorum = 2 if grid.random.random() < SPOT_CHECK_RATE else 1
    for _ in range(max(options.replicas or 1, task.quorum)):
        attempts.new_replica(task)
    for replica in task.replicas[1:]:
        waiting.enqueue(grid, replica)
    grid.changes.tasks[task] = None
    return task


def finish(grid: Grid, task: Task, state: State, failure: Failure | None = None) -> None:
    if state is not State.COMPLETED and task.quorum > 1:
        task.results = None  # Interim results were one replica's word.
    task.state, task.failure = state, failure
    for replica in task.replicas:
        if replica.vote is None:
            attempts.halt(grid, replica)
    task.replicas = []
    grid.stall_checks.cancel(task)
    grid.stalled_since.pop(task, None)
    grid.changes.tasks[task] = None
    job = task.job
    del job.tasks[task.index]
    if grid.dependants:
        _tell_dependants(grid, job, task.index, state)
        if state is not State.COMPLETED:
            _tell_dependants(grid, job, None, state)
    if not job.tasks:
        _retire_if_done(grid, job)


def finish_job(grid: Grid, job: Job, state: State, failure: Failure | None = None) -> None:
    """End all that is unfinished in a job, without opening its backlog."""
    if job.backlog:
        grid.changes.backlogs.append(EndedBacklog(job.spec.id, job.backlog, state, failure))
        grid.queue.discard(job.needs, job, job)
        job.backlog = Backlog()
    for index in list(grid.dependants.get(job.spec.id, ())):
        _tell_dependants(grid, job, index, state)
    for task in list(job.tasks.values()):
        finish(grid, task, state, failure)
    _retire_if_done(grid, job)


def forget_job(grid: Grid, job: Job) -> None:
    """For one that is being removed, and so will wait for nothing any more."""
    job.awaited.clear()
    finish_job(grid, job, State.CANCELED)


def expire(grid: Grid, job: Job) -> None:
    finish_job(grid, job, State.FAILED, _EXPIRED)


def failed_precondition(awaited: Precondition, state: State) -> Failure:
    how = "was canceled" if state is State.CANCELED else "failed"
    return Failure("precondition", f"It was to run after {awaited}, which {how}.")


def release_dependants(grid: Grid) -> None:
    while grid.decided:
        job, awaited, state = grid.decided.popleft()
        if awaited not in job.awaited:
            continue
        if state is State.COMPLETED:
            del job.awaited[awaited]
            grid.changes.met.append((job.spec.id, awaited))
        else:
            job.awaited.clear()
            job.doom = failed_precondition(awaited, state)
            grid.changes.doomed.append(job)
        offer_backlog(grid, job)


def _tell_dependants(grid: Grid, job: Job, index: int | None, state: State) -> None:
    by_task = grid.dependants.get(job.spec.id)
    if by_task and index in by_task:
        awaited = Precondition(job.spec.id, index)
        grid.decided.extend((dependant, awaited, state) for dependant in by_task.pop(index))
        if not by_task:
            del grid.dependants[job.spec.id]


def _retire_if_done(grid: Grid, job: Job) -> None:
    if not (job.tasks or job.backlog or job.awaited) and grid.jobs.get(job.spec.id) is job:
        del grid.jobs[job.spec.id]
        releases.job_ended(grid, job)
        grid.openings.cancel(job)
        grid.deadlines.cancel(job)
        _tell_dependants(grid, job, None, State.COMPLETED)


def _draw_opening(grid: Grid, job: Job) -> float:
    """The earliest of as many random moments, in what is left of the window, as there are tasks."""
    options = job.spec.options
    start = options.start_after or 0.0
    if not options.start_offset:
        return start
    begin, end = max(start, grid.now.wall), start + options.start_offset
    if begin >= end:
        return start
    return end - (end - begin) * float(grid.random.random() ** (1 / job.backlog.count()))
