"""What the scheduler has decided. Changes are stored first; only then are commands sent."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from frontier.scheduler.backlog import Backlog
from frontier.scheduler.model import Attempt, Failure, State, Task


class EndedBacklog(NamedTuple):
    """Untouched tasks that all ended alike."""

    job_id: str
    backlog: Backlog
    state: State
    failure: Failure | None


@dataclass(slots=True)
class Changes:
    """Dictionaries serve as ordered sets, so that the same events give the same order."""

    tasks: dict[Task, None] = field(default_factory=dict)
    attempts: dict[Attempt, None] = field(default_factory=dict)
    """Those that have started or ended."""
    backlogs: list[EndedBacklog] = field(default_factory=list)


@dataclass(slots=True)
class Orders:
    """The commands for one provider."""

    start: list[Attempt] = field(default_factory=list)
    stop: list[str] = field(default_factory=list)
    forget: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Commands:
    orders: defaultdict[str, Orders] = field(default_factory=lambda: defaultdict(Orders))
    """By provider ID."""
    hang_up: list[str] = field(default_factory=list)
    """Providers whose lease has ended."""
    pool_changed: bool = False
    """What tasks are waiting for may be different now."""
