"""Every transition of a task, its replicas and their attempts.

    a task      backlog -> QUEUED -> ACTIVE -> COMPLETED | FAILED | CANCELED
    a replica   queued <-> on a provider -> done

`_go_on` holds the table of what follows each way that an attempt can end.
"""

from __future__ import annotations

from frontier.scheduler import waiting
from frontier.scheduler.backlog import Backlog
from frontier.scheduler.decisions import EndedBacklog
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import (
    Attempt,
    Ending,
    Failure,
    Job,
    Outcome,
    Replica,
    Report,
    State,
    Task,
)
from frontier.scheduler.pool import Provider, weight_of

_FIRST_POSTPONEMENT_SECONDS = 0.1
_LONGEST_POSTPONEMENT_SECONDS = 30.0


def open_task(grid: Grid, job: Job, index: int) -> Task:
    """Take a task out of the backlog. The caller queues, assigns or ends its replica."""
    job.backlog.remove(index)
    if not job.backlog:
        grid.queue.discard(job.needs, job, job)
    task = job.tasks[index] = Task(job, index)
    task.replicas.append(Replica(task, 0))
    grid.changes.tasks[task] = None
    return task


def assign(grid: Grid, replica: Replica, provider: Provider) -> None:
    task = replica.task
    needs = replica.queued_as or task.job.needs
    runtime = provider.offer.runtime_for(needs)
    assert runtime is not None
    task.attempts_made += 1
    attempt = Attempt(
        replica,
        task.attempts_made,
        provider_id=provider.id,
        provider_name=provider.offer.name,
        owner=provider.owner,
        runtime=runtime,
        memory_mb=needs.memory_mb,
        start_progress=replica.checkpoint.progress if replica.checkpoint else 0.0,
        assigned_at=grid.now.wall,
    )
    attach(grid, attempt, provider)
    grid.commands.orders[provider.id].start.append(attempt)
    grid.changes.tasks[task] = None


def attach(grid: Grid, attempt: Attempt, provider: Provider) -> None:
    """Make an attempt its replica's current one."""
    replica = attempt.replica
    waiting.dequeue(grid, replica)
    _give_up_lost(grid, replica)
    replica.attempt = grid.attempts[attempt.id] = attempt
    attempt.weight = weight_of(replica.task.job.task_seconds)
    grid.pool.hold(provider, attempt)


def revive(grid: Grid, attempt: Attempt, provider: Provider) -> None:
    """Give a lost attempt back to its provider, which has returned before anyone replaced it."""
    attempt.ending = attempt.ended_at = None
    attach(grid, attempt, provider)
    grid.changes.tasks[attempt.replica.task] = grid.changes.attempts[attempt] = None


def take_report(grid: Grid, attempt: Attempt, report: Report) -> None:
    attempt.sequence = report.sequence
    ending = report.ending
    if ending is None or ending.outcome is not Outcome.RETURNED:
        _note_news(grid, attempt, report)
    if ending is not None:
        _note_pace(grid, attempt, ending, report.run_seconds)
        end_attempt(grid, attempt, ending)


def request_stop(grid: Grid, attempt: Attempt) -> None:
    attempt.stopping = True
    grid.commands.orders[attempt.provider_id].stop.append(attempt.id)
    grid.changes.tasks[attempt.replica.task] = None


def end_attempt(grid: Grid, attempt: Attempt, ending: Ending) -> None:
    _detach(grid, attempt, ending)
    _go_on(grid, attempt, ending)


def finish(grid: Grid, task: Task, state: State, failure: Failure | None = None) -> None:
    task.state, task.failure = state, failure
    for replica in task.replicas:
        waiting.dequeue(grid, replica)
        _give_up_lost(grid, replica)
        if replica.attempt:
            _detach(grid, replica.attempt, Ending(Outcome.CANCELED))
    task.replicas = []
    grid.changes.tasks[task] = None
    del task.job.tasks[task.index]
    _retire_if_done(grid, task.job)


def finish_job(grid: Grid, job: Job, state: State, failure: Failure | None = None) -> None:
    """End all that is unfinished in a job, without opening its backlog."""
    for task in list(job.tasks.values()):
        finish(grid, task, state, failure)
    if job.backlog:
        grid.changes.backlogs.append(EndedBacklog(job.spec.id, job.backlog, state, failure))
        grid.queue.discard(job.needs, job, job)
        job.backlog = Backlog()
        _retire_if_done(grid, job)


def _retire_if_done(grid: Grid, job: Job) -> None:
    if not job.tasks and not job.backlog:
        del grid.jobs[job.spec.id]


def _note_news(grid: Grid, attempt: Attempt, report: Report) -> None:
    replica = attempt.replica
    task = replica.task
    if attempt.started_at is None:
        attempt.started_at = max(attempt.assigned_at, grid.now.wall - report.run_seconds)
        task.state = State.ACTIVE
        if not attempt.stopping:
            replica.move_to = replica.move_from = ""
        grid.changes.attempts[attempt] = None
    # After a reboot a provider may resume from an older checkpoint than the server has.
    new, old = report.checkpoint, replica.checkpoint
    if new and (old is None or new.progress >= old.progress):
        replica.checkpoint = new
    if report.results is not None:
        task.results = replica.results = report.results
    task.progress = max(task.progress, report.progress)
    if report.total is not None:
        task.total = report.total
    grid.changes.tasks[task] = None


def _note_pace(grid: Grid, attempt: Attempt, ending: Ending, run_seconds: float) -> None:
    """Learn how long the job's tasks take, which sets how many are prefetched."""
    job = attempt.replica.task.job
    returned = ending.outcome is Outcome.RETURNED
    grid.pool[attempt.provider_id].congested = returned
    if returned:
        job.task_seconds = None
    elif ending.outcome is Outcome.COMPLETED:
        job.task_seconds = max(run_seconds, (job.task_seconds or 0.0) / 2)


def _detach(grid: Grid, attempt: Attempt, ending: Ending) -> None:
    attempt.ending = ending
    attempt.ended_at = max(grid.now.wall, attempt.started_at or 0.0)
    attempt.replica.attempt = None
    del grid.attempts[attempt.id]
    grid.pool.release(grid.pool[attempt.provider_id], attempt)
    grid.commands.orders[attempt.provider_id].forget.append(attempt.id)
    grid.changes.tasks[attempt.replica.task] = grid.changes.attempts[attempt] = None


def _give_up_lost(grid: Grid, replica: Replica) -> None:
    if replica.lost:
        del grid.lost[replica.lost.id]
        replica.lost = None


def _go_on(grid: Grid, attempt: Attempt, ending: Ending) -> None:
    replica = attempt.replica
    options = replica.task.job.spec.options
    match ending.outcome:
        case Outcome.COMPLETED:
            _conclude(grid, replica, ending, None)
        case Outcome.EXCEPTION if replica.fails >= options.max_fails:
            _conclude(grid, replica, ending, "exception")
        case Outcome.RECOVERABLE if replica.retries >= options.max_retries:
            _conclude(grid, replica, ending, "exception")
        case Outcome.CRASHED if replica.retries >= options.max_retries:
            _conclude(grid, replica, ending, "crashed")
        case Outcome.OUT_OF_MEMORY:
            _conclude(grid, replica, ending, "out_of_memory")
        case Outcome.EXCEPTION:
            replica.fails += 1
            waiting.enqueue(grid, replica)
        case Outcome.RECOVERABLE | Outcome.CRASHED:
            replica.retries += 1
            replica.move_from = attempt.provider_id
            waiting.enqueue(grid, replica)
        case Outcome.POSTPONED:
            seconds = _FIRST_POSTPONEMENT_SECONDS * 2 ** min(replica.postponements, 20)
            replica.postponements += 1
            waiting.enqueue_later(grid, replica, min(seconds, _LONGEST_POSTPONEMENT_SECONDS))
        case Outcome.PROVIDER_ERROR:
            replica.move_from = attempt.provider_id
            waiting.enqueue(grid, replica)
        case Outcome.LOST:
            replica.lost = grid.lost[attempt.id] = attempt
            waiting.enqueue(grid, replica)
        case Outcome.STOPPED | Outcome.RETURNED:
            waiting.enqueue(grid, replica)


def _conclude(grid: Grid, replica: Replica, ending: Ending, reason: str | None) -> None:
    task = replica.task
    task.counters = ending.counters
    if reason is None:
        finish(grid, task, State.COMPLETED)
    else:
        finish(grid, task, State.FAILED, Failure(reason, ending.error))
