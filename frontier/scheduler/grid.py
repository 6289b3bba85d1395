"""All of the scheduler's state, for the functions that act on it."""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import dataclass, field
from random import Random

from frontier.scheduler.decisions import Changes, Commands, Settings
from frontier.scheduler.model import Attempt, Job, Now, Precondition, Replica, Standing, State, Task
from frontier.scheduler.pool import Pool
from frontier.scheduler.queue import Queue
from frontier.scheduler.timers import Timers


@dataclass(slots=True)
class Grid:
    now: Now
    lease_seconds: float
    random: Random
    settings: Settings
    pool: Pool = field(default_factory=Pool)
    standings: dict[str, Standing] = field(default_factory=dict)
    jobs: dict[str, Job] = field(default_factory=dict)
    queue: Queue = field(default_factory=Queue)
    attempts: dict[str, Attempt] = field(default_factory=dict)
    """Those that a provider holds, by ID."""
    lost: dict[str, Attempt] = field(default_factory=dict)
    """Lost attempts that nothing has replaced yet, by ID."""
    wishful: dict[Replica, None] = field(default_factory=dict)
    """Queued replicas whose lane depends on who is in the pool."""
    dependants: dict[str, dict[int | None, list[Job]]] = field(default_factory=dict)
    """The jobs that wait, by the job and the task that they wait for."""
    decided: deque[tuple[Job, Precondition, State]] = field(default_factory=deque)
    """Dependants yet to be told. A queue, since a chain of them may be longer than the stack."""
    jobs_by_code: Counter[str] = field(default_factory=Counter)
    hosts_of: dict[str, dict[str, None]] = field(default_factory=dict)
    """These two are for `releases`."""
    full_owners: set[str] = field(default_factory=set)
    """Those past their quota, whose backlogs wait. Not stored."""
    stalled_since: dict[Task, float] = field(default_factory=dict)
    expelled: list[Attempt] = field(default_factory=list)
    """Those to take from owners who have just been quarantined."""

    # On the monotonic clock.
    postponed: Timers[Replica] = field(default_factory=Timers)
    pace_checks: Timers[Attempt] = field(default_factory=Timers)
    stall_checks: Timers[Task] = field(default_factory=Timers)
    # On the wall clock.
    openings: Timers[Job] = field(default_factory=Timers)
    deadlines: Timers[Job] = field(default_factory=Timers)

    changes: Changes = field(default_factory=Changes)
    commands: Commands = field(default_factory=Commands)
