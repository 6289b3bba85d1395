"""Jobs, tasks, replicas and attempts.

A job groups tasks. A task is computed by replicas. A replica is a chain of attempts, each on one
provider and each starting from the replica's latest checkpoint.
"""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from frontier.scheduler.backlog import Backlog
from frontier.scheduler.options import Options


class Now(NamedTuple):
    monotonic: float
    """For leases and waits, so that a jump of the wall clock changes none."""
    wall: float
    """For what people read, or asked for by the calendar."""


class State(enum.IntEnum):
    """The numbers are those of the wire and the store."""

    QUEUED = 1
    ACTIVE = 2
    COMPLETED = 3
    FAILED = 4
    CANCELED = 5

    @property
    def finished(self) -> bool:
        return self >= State.COMPLETED


class Outcome(enum.IntEnum):
    """The numbers are those of the wire, where each is explained, and of the store."""

    COMPLETED = 1
    STOPPED = 2
    POSTPONED = 3
    RECOVERABLE = 4
    EXCEPTION = 5
    CRASHED = 6
    OUT_OF_MEMORY = 7
    RETURNED = 8
    PROVIDER_ERROR = 9
    LOST = 10
    CANCELED = 11


class Element(NamedTuple):
    digest: str
    size: int


Payload = bytes | Element
"""An encoded value, which the scheduler never opens."""


class Checkpoint(NamedTuple):
    task_class: str
    parameters: Payload
    progress: float
    counters: Mapping[str, float]


class Ending(NamedTuple):
    outcome: Outcome
    error: str = ""
    counters: Mapping[str, float] = {}
    cpu_seconds: float = 0.0


class Report(NamedTuple):
    """What a provider says is new about an attempt."""

    attempt_id: str
    sequence: int
    progress: float = 0.0
    total: float | None = None
    run_seconds: float = 0.0
    checkpoint: Checkpoint | None = None
    results: Payload | None = None
    ending: Ending | None = None


class Failure(NamedTuple):
    reason: str
    error: str


class Needs(NamedTuple):
    """What a provider must be, to be given a piece of work."""

    runtime: str
    requires: tuple[str, ...]
    memory_mb: int
    only: str = ""
    """The ID of the one provider that will do."""
    avoid: str = ""
    """The ID of one that will not."""


@dataclass(frozen=True, slots=True)
class JobSpec:
    """What never changes about a job."""

    id: str
    owner: str
    code: Element
    task_class: str
    options: Options


@dataclass(eq=False, slots=True)
class Job:
    """A job with unfinished tasks. The scheduler knows no other."""

    spec: JobSpec
    backlog: Backlog = field(default_factory=Backlog)
    tasks: dict[int, Task] = field(default_factory=dict)
    """Those that have left the backlog and are not finished."""
    task_seconds: float | None = None
    """How long its tasks have lately taken, erring on the long side."""
    turn: int = 0
    """When it was last served, counted in assignments."""
    needs: Needs = field(init=False)

    def __post_init__(self) -> None:
        options = self.spec.options
        self.needs = Needs(options.runtime, options.requires, options.memory_mb)


@dataclass(eq=False, slots=True)
class Task:
    job: Job = field(repr=False)
    index: int
    state: State = State.QUEUED
    progress: float = 0.0
    """The highest yet: watchers do not see a restart."""
    total: float | None = None
    results: Payload | None = None
    failure: Failure | None = None
    counters: Mapping[str, float] | None = None
    """What it adds to its job's, once finished."""
    replicas: list[Replica] = field(default_factory=list)
    attempts_made: int = 0

    @property
    def finished(self) -> bool:
        return self.state.finished


@dataclass(eq=False, slots=True)
class Replica:
    task: Task = field(repr=False)
    number: int
    checkpoint: Checkpoint | None = None
    results: Payload | None = None
    fails: int = 0
    retries: int = 0
    postponements: int = 0
    move_to: str = ""
    move_from: str = ""
    """Wishes for the next attempt, as provider IDs. They yield when they cannot be met."""
    attempt: Attempt | None = None
    lost: Attempt | None = None
    """The last attempt, if it was lost: its provider may yet return with it."""
    queued_as: Needs | None = None


@dataclass(eq=False, slots=True)
class Attempt:
    replica: Replica = field(repr=False)
    number: int
    provider_id: str
    provider_name: str
    owner: str
    """The provider's owner."""
    runtime: str
    memory_mb: int
    start_progress: float
    assigned_at: float
    started_at: float | None = None
    ended_at: float | None = None
    stopping: bool = False
    ending: Ending | None = None
    sequence: int = 0
    """That of the last report taken."""
    weight: int = 0
    """Its share of a slot: see `pool`."""
    id: str = field(init=False)

    def __post_init__(self) -> None:
        task = self.replica.task
        self.id = f"{task.job.spec.id}-{task.index}-{self.number}"
