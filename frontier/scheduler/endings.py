"""What follows each report, and each way that an attempt can end: `_go_on` is the table."""

from __future__ import annotations

from frontier.scheduler import attempts, independence, memory, voting, waiting
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import (
    Attempt,
    Ending,
    Failure,
    Gauge,
    Outcome,
    Replica,
    Report,
    State,
    Vote,
)

TIMEOUT = "timeout"
"""The reason for a stop that ends the round."""

_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 30.0
_CLOCK_SLACK_SECONDS = 1.0
_NOBODYS_FAULT = (Outcome.STOPPED, Outcome.RETURNED, Outcome.LOST, Outcome.PROVIDER_ERROR)
_NOTHING_CLAIMED = (*_NOBODYS_FAULT, Outcome.POSTPONED)


def take_report(grid: Grid, attempt: Attempt, report: Report) -> None:
    attempt.sequence = report.sequence
    ending = report.ending
    if ending is None or ending.outcome is not Outcome.RETURNED:
        _note_time(grid, attempt, report)
        _note_news(grid, attempt, report)
    if ending is not None:
        _learn(grid, attempt, ending)
        end_attempt(grid, attempt, ending)
    elif (left := seconds_left(grid, attempt)) is not None:
        grid.pace_checks.set_no_later(attempt, grid.now.monotonic + left)


def seconds_left(grid: Grid, attempt: Attempt) -> float | None:
    """Until its round times out. None if it has no timeout, or is not running."""
    replica, gauge = attempt.replica, attempt.gauge
    timeout = replica.task.job.spec.options.timeout
    if timeout is None or gauge.paused:
        return None
    running = attempt.run_seconds + grid.now.monotonic - gauge.reported_at
    return timeout - (replica.run_seconds - replica.round_began + running)


def end_attempt(grid: Grid, attempt: Attempt, ending: Ending) -> None:
    replica = attempt.replica
    timeout = replica.task.job.spec.options.timeout
    if attempt.stop_reason == TIMEOUT and timeout is not None:
        spent = replica.run_seconds - replica.round_began + attempt.run_seconds
        # Unless it had finished in time, and only its report was late.
        if spent > timeout or ending.outcome is not Outcome.COMPLETED:
            ending = Ending(
                Outcome.TIMED_OUT, f"It ran for more than {timeout:g} s.", ending.counters
            )
    if ending.outcome not in _NOTHING_CLAIMED:
        independence.rely_on(attempt)
    attempts.detach(grid, attempt, ending)
    twin = replica.twin()
    if twin and ending.outcome is not Outcome.COMPLETED:
        ahead = ending.outcome in _NOBODYS_FAULT and replica.progress > twin.progress
        attempts.drop_replica(grid, twin if ahead else replica)
        if not ahead:
            return
    _go_on(grid, attempt, ending)


def _go_on(grid: Grid, attempt: Attempt, ending: Ending) -> None:
    replica = attempt.replica
    if ending.outcome is Outcome.COMPLETED:
        voting.cast(grid, replica, Vote(None, ending.counters))
        return
    options = replica.task.job.spec.options
    round_before = replica.round
    reason = None
    match ending.outcome:
        case Outcome.POSTPONED:
            replica.round_began = replica.run_seconds
            _pause(grid, replica)
            return
        case Outcome.PROVIDER_ERROR:
            replica.move_from = attempt.provider_id
            _pause(grid, replica)
            return
        case Outcome.EXCEPTION:
            replica.fails += 1
            if replica.fails > options.max_fails:
                reason = "exception"
        case Outcome.RECOVERABLE | Outcome.CRASHED:
            replica.retries += 1
            replica.move_from = attempt.provider_id
            if replica.retries > options.max_retries:
                reason = "crashed" if ending.outcome is Outcome.CRASHED else "exception"
        case Outcome.TIMED_OUT:
            replica.timeouts += 1
            replica.move_from = attempt.provider_id
            if replica.timeouts > options.max_timeouts:
                reason = "timed_out"
        case Outcome.OUT_OF_MEMORY:
            replica.too_little_mb = attempt.memory_mb
            replica.memory_mb = memory.for_replica(grid, replica)
            if not replica.memory_mb:
                reason = memory.REASON
        case Outcome.LOST:
            replica.lost = grid.lost[attempt.id] = attempt
    if reason:
        voting.cast(grid, replica, Vote(Failure(reason, ending.error), ending.counters))
        return
    if replica.round > round_before:
        replica.round_began = replica.run_seconds
    waiting.enqueue(grid, replica)


def _pause(grid: Grid, replica: Replica) -> None:
    seconds = min(_FIRST_PAUSE_SECONDS * 2 ** min(replica.pauses, 20), _LONGEST_PAUSE_SECONDS)
    replica.pauses += 1
    grid.postponed.set(replica, grid.now.monotonic + seconds)
    waiting.refile_siblings(grid, replica.task)


def _note_time(grid: Grid, attempt: Attempt, report: Report) -> None:
    replica, now = attempt.replica, grid.now
    gauge = attempt.gauge
    # Nobody is believed about more time than has passed, by the clock that says more.
    passed = max(
        now.wall - attempt.assigned_at + _CLOCK_SLACK_SECONDS,
        attempt.run_seconds + now.monotonic - gauge.reported_at,
    )
    attempt.run_seconds = min(report.run_seconds, passed)
    attempt.cpu_seconds = min(report.cpu_seconds, passed)
    if attempt.started_at is None:
        attempt.started_at = max(attempt.assigned_at, now.wall - attempt.run_seconds)
        replica.task.state = State.ACTIVE
        if not attempt.stop_reason:
            replica.move_to = replica.move_from = ""
        grid.changes.attempts[attempt] = None
    if gauge.paused and not report.paused:
        # Measure from here: fetching code and data, or a pause, says nothing of its speed.
        moment = now.monotonic
        attempt.gauge = Gauge(moment, report.progress, attempt.cpu_seconds, moment, moment)
    else:
        gauge.reported_at, gauge.paused = now.monotonic, report.paused
        if report.progress > attempt.progress:
            gauge.longest_gap = max(gauge.longest_gap, now.monotonic - gauge.advanced_at)
            gauge.advanced_at = now.monotonic
    attempt.progress = report.progress


def _note_news(grid: Grid, attempt: Attempt, report: Report) -> None:
    replica = attempt.replica
    task = replica.task
    # After a reboot a provider may resume from an older checkpoint than the server has. Its results
    # are then older too, and must not be paired with that checkpoint: they wait till it catches up.
    saved = replica.checkpoint.progress if replica.checkpoint else 0.0
    caught_up = report.ending is not None and report.ending.outcome is Outcome.COMPLETED
    if report.checkpoint and report.checkpoint.progress >= saved:
        independence.rely_on(attempt)
        replica.checkpoint, caught_up = report.checkpoint, True
    if report.results is not None:
        attempt.early_results = report.results
        caught_up = caught_up or report.progress >= saved
    if caught_up and attempt.early_results is not None:
        independence.rely_on(attempt)
        task.results = replica.results = attempt.early_results
        attempt.early_results = None
    # Progress alone ties no owner to a replica, so it counts only while its attempt lasts.
    replica.progress = report.progress
    if report.total is not None:
        replica.total = report.total
    voting.show_progress(task, replica)
    grid.changes.tasks[task] = None


def _learn(grid: Grid, attempt: Attempt, ending: Ending) -> None:
    experience = attempt.replica.task.job.experience
    returned = ending.outcome is Outcome.RETURNED
    grid.pool[attempt.provider_id].congested = returned
    if returned:
        experience.attempt_seconds = None
    elif ending.outcome is Outcome.COMPLETED:
        seconds = attempt.run_seconds
        experience.attempt_seconds = max(seconds, (experience.attempt_seconds or 0.0) / 2)
        whole = attempt.replica.run_seconds + seconds
        usual = whole if experience.task_seconds is None else experience.task_seconds
        experience.task_seconds = usual + (whole - usual) / 4
        experience.final_progress = attempt.progress
        if seconds > 0 and attempt.progress > attempt.start_progress:
            rate = (attempt.progress - attempt.start_progress) / seconds
            experience.rates[attempt.provider_id] = rate
