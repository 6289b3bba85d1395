"""All of the scheduler's state, for the functions that act on it."""

from __future__ import annotations

from dataclasses import dataclass, field

from frontier.scheduler.decisions import Changes, Commands
from frontier.scheduler.model import Attempt, Job, Now, Replica
from frontier.scheduler.pool import Pool
from frontier.scheduler.queue import Queue
from frontier.scheduler.timers import Timers


@dataclass(slots=True)
class Grid:
    now: Now
    jobs: dict[str, Job] = field(default_factory=dict)
    attempts: dict[str, Attempt] = field(default_factory=dict)
    """Those that a provider holds, by ID."""
    lost: dict[str, Attempt] = field(default_factory=dict)
    """Lost attempts that nothing has replaced yet, by ID."""
    wishful: dict[Replica, None] = field(default_factory=dict)
    """Queued replicas whose lane depends on who is in the pool."""
    pool: Pool = field(default_factory=Pool)
    queue: Queue = field(default_factory=Queue)
    timers: Timers = field(default_factory=Timers)
    changes: Changes = field(default_factory=Changes)
    commands: Commands = field(default_factory=Commands)
