"""Watching running attempts: timeouts, deadlines that will be missed, and stragglers.

Each attempt is looked at again after a quarter of its age, so a long one costs few looks. Moves and
backups use only slots that nothing in the queue wants, need a clear gain, and are few for a task.
"""

from __future__ import annotations

import math
from dataclasses import replace

from frontier.scheduler import attempts, endings, voting, waiting
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Attempt, Ending, Outcome
from frontier.scheduler.pool import Provider

CLEAR_GAIN = 1.5
MAX_DEADLINE_MOVES = 3
MAX_BACKUPS = 3
STRAGGLER_FACTOR = 2
STRAGGLER_SECONDS = 5.0
"""No attempt is a straggler before this age."""
HUNG_SECONDS = 60.0
HUNG_GAPS = 10
"""Progress has hung when it stands still for both `HUNG_SECONDS` and this many usual gaps."""

_MEASURE_SECONDS = 1.5
_LONGEST_LOOK_SECONDS = 300.0
_STOP_SECONDS = 30.0
"""For a timed-out attempt to hand back its checkpoint."""


def check(grid: Grid, attempt: Attempt) -> None:
    age = grid.now.monotonic - attempt.gauge.since
    again = min(max(age / 4, 1.0), _LONGEST_LOOK_SECONDS)
    grid.pace_checks.set(attempt, grid.now.monotonic + again)
    if not grid.pool[attempt.provider_id].connected:
        return  # It may have finished long ago. Its lease decides.
    if attempt.started_at is None:
        # An engine starts or returns its work at once. This one has sat on it.
        if age > 2 * grid.lease_seconds:
            endings.end_attempt(grid, attempt, Ending(Outcome.PROVIDER_ERROR))
        return
    left = endings.seconds_left(grid, attempt)
    if left is not None and left < 1e-6:
        _time_out(grid, attempt, overdue=-left)
        return
    if left is not None:
        grid.pace_checks.set_no_later(attempt, grid.now.monotonic + left)
    if age < _MEASURE_SECONDS:
        return
    rate = _rate_of(grid, attempt)
    if rate:
        attempt.replica.task.job.experience.rates[attempt.provider_id] = rate
    if attempt.replica.twin():
        _give_way(grid, attempt)
    elif not _hurry(grid, attempt, rate) and _straggles(grid, attempt, rate, age):
        _back_up(grid, attempt, rate)


def _time_out(grid: Grid, attempt: Attempt, overdue: float) -> None:
    replica = attempt.replica
    attempts.request_stop(grid, attempt, endings.TIMEOUT)
    attempt.stop_reason = endings.TIMEOUT  # Even if it was being stopped already.
    grid.changes.tasks[replica.task] = None
    last_round = replica.timeouts >= replica.task.job.spec.options.max_timeouts
    if last_round or overdue > _STOP_SECONDS:
        endings.end_attempt(grid, attempt, Ending(Outcome.TIMED_OUT))


def _rate_of(grid: Grid, attempt: Attempt) -> float:
    """Progress in a second. The wait for its next step counts only once that step is overdue."""
    gauge = attempt.gauge
    until = max(gauge.advanced_at, grid.now.monotonic - gauge.longest_gap)
    gained = attempt.progress - gauge.since_progress
    return gained / (until - gauge.since) if gained > 0 and until > gauge.since else 0.0


def _total_of(attempt: Attempt) -> float | None:
    replica = attempt.replica
    usual = replica.task.job.experience.final_progress
    return replica.total or (usual if usual > attempt.progress else None)


def _fastest_spare(grid: Grid, attempt: Attempt, rate: float) -> tuple[Provider, float] | None:
    """The spare provider where the replica should run fastest, and at what rate."""
    job = attempt.replica.task.job
    here = grid.pool[attempt.provider_id]
    # A provider that gives its task half a core is half as fast as it says.
    gauge = attempt.gauge
    seconds = gauge.reported_at - gauge.since
    share = (attempt.cpu_seconds - gauge.since_cpu_seconds) / seconds if seconds else 1.0
    share = min(max(share, 0.05), 1.0)
    rate_per_speed = rate / (here.offer.speed * share)

    def expected(provider: Provider) -> tuple[float, float]:
        speed = provider.offer.speed
        return job.experience.rates.get(provider.id, rate_per_speed * speed), speed

    needs = waiting.needs_of(attempt.replica)._replace(avoid=here.id)
    best = max(grid.pool.spare(needs), key=expected, default=None)
    return (best, expected(best)[0]) if best else None


def _hurry(grid: Grid, attempt: Attempt, rate: float) -> bool:
    """Move an attempt that will miss its deadline, if somewhere is clearly faster."""
    replica, total = attempt.replica, _total_of(attempt)
    task = replica.task
    deadline = task.job.spec.options.end_before
    if deadline is None or total is None or not rate or attempt.stop_reason:
        return False
    staying = (total - attempt.progress) / rate
    if grid.now.wall + staying <= deadline or task.deadline_moves >= MAX_DEADLINE_MOVES:
        return False
    fastest = _fastest_spare(grid, attempt, rate)
    # A task that has never logged a checkpoint may well start again from nothing.
    to_do = total - (attempt.progress if replica.checkpoint else 0.0)
    if fastest is None or fastest[1] * staying < to_do * CLEAR_GAIN:
        return False
    task.deadline_moves += 1
    attempts.move(grid, replica, fastest[0].id, "deadline")
    return True


def _straggles(grid: Grid, attempt: Attempt, rate: float, age: float) -> bool:
    replica, gauge = attempt.replica, attempt.gauge
    job = replica.task.job
    if job.backlog or age < STRAGGLER_SECONDS or replica.task.backups_made >= MAX_BACKUPS:
        return False
    still = grid.now.monotonic - gauge.advanced_at
    if attempt.progress and still > max(HUNG_SECONDS, HUNG_GAPS * gauge.longest_gap):
        return True
    usual, total = job.experience.task_seconds, _total_of(attempt)
    if usual is None:
        return False
    if total is None:
        return replica.run_seconds + age > STRAGGLER_FACTOR * usual
    staying = (total - attempt.progress) / rate if rate else math.inf
    saved = replica.checkpoint.progress if replica.checkpoint else 0.0
    afresh = usual * (total - saved) / (job.experience.final_progress or total)
    late = rate or age > STRAGGLER_FACTOR * usual
    return bool(late) and staying > max(STRAGGLER_FACTOR * afresh, STRAGGLER_SECONDS)


def _back_up(grid: Grid, attempt: Attempt, rate: float) -> None:
    fastest = _fastest_spare(grid, attempt, rate)
    if fastest is None:
        return
    original = attempt.replica
    task = original.task
    backup = replace(
        original,
        backup=True,
        progress=original.checkpoint.progress if original.checkpoint else 0.0,
        total=None,
        cpu_seconds=dict(original.cpu_seconds),
        move_to="",
        move_from="",
        attempt=None,
    )
    task.replicas.append(backup)
    task.backups_made += 1
    attempts.assign(grid, backup, fastest[0])
    voting.check_if_untrusted(grid, task, fastest[0].owner)


def _give_way(grid: Grid, attempt: Attempt) -> None:
    """Of two twins, the one behind gives up its slot when queued work could use it."""
    twin, provider = attempt.replica.twin(), grid.pool[attempt.provider_id]
    behind = twin is not None and attempt.progress < twin.progress
    if behind and any(provider.suits(needs) for needs in grid.queue.lanes):
        attempts.drop_replica(grid, attempt.replica)
