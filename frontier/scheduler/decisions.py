"""What the scheduler has decided. Changes are stored first; only then are commands sent."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from frontier.scheduler.backlog import Backlog
from frontier.scheduler.model import (
    Attempt,
    Failure,
    Job,
    Payload,
    Precondition,
    Replica,
    Standing,
    State,
    Task,
)
from frontier.scheduler.pool import Provider


class Settings(NamedTuple):
    """What an admin may change while the grid runs."""

    max_tasks_per_provider: int | None = None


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
    outvoted: list[Replica] = field(default_factory=list)
    awaited: list[tuple[str, Precondition]] = field(default_factory=list)
    met: list[tuple[str, Precondition]] = field(default_factory=list)
    """Each with the ID of the job that waits for it, or waited."""
    doomed: list[Job] = field(default_factory=list)
    standings: dict[Standing, None] = field(default_factory=dict)
    providers: dict[Provider, None] = field(default_factory=dict)
    forgotten: list[str] = field(default_factory=list)
    """The IDs of providers that are not expected back."""
    settings: Settings | None = None


@dataclass(frozen=True, slots=True)
class Saved:
    """What a scheduler starts from: the sum of all the changes stored."""

    jobs: Sequence[Job] = ()
    standings: Sequence[Standing] = ()
    providers: Sequence[Provider] = ()
    settings: Settings = field(default_factory=Settings)


class Comparison(NamedTuple):
    """Two results, one at least an element, that the server must read for the scheduler."""

    job_id: str
    task: int
    replicas: tuple[int, int]
    payloads: tuple[Payload, Payload]
    tolerance: float


@dataclass(slots=True)
class Orders:
    """The commands for one provider."""

    start: list[Attempt] = field(default_factory=list)
    stop: list[str] = field(default_factory=list)
    forget: list[str] = field(default_factory=list)
    release: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Commands:
    orders: defaultdict[str, Orders] = field(default_factory=lambda: defaultdict(Orders))
    """By provider ID."""
    hang_up: list[str] = field(default_factory=list)
    """Providers whose lease has ended."""
    compare: list[Comparison] = field(default_factory=list)
    pool_changed: bool = False
    """What tasks are waiting for may be different now."""
