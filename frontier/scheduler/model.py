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
from frontier.scheduler.options import PYTHON_RUNTIMES, Options
from frontier.wheels.matching import Wheel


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
        return self >= _FIRST_FINAL_STATE


_FIRST_FINAL_STATE = State.COMPLETED  # Looking up an enum's member is slow.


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
    TIMED_OUT = 12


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
    cpu_seconds: float = 0.0
    paused: bool = False


class Failure(NamedTuple):
    reason: str
    error: str


class Vote(NamedTuple):
    """How a replica ended. If it completed, its results are what it votes for."""

    failure: Failure | None
    counters: Mapping[str, float]


class Needs(NamedTuple):
    """What a provider must be, to be given a piece of work."""

    runtime: str
    requires: tuple[str, ...]
    memory_mb: int
    tags: frozenset[str]
    prefer: str
    signer: str = ""
    """The key that signed its code."""
    only: str = ""
    """The ID of the one provider that will do."""
    avoid: str = ""
    """The ID of one that will not."""
    barred: frozenset[str] = frozenset()
    """Owners whose providers will not do."""
    within: frozenset[str] = frozenset()
    """If there are any, the only owners whose providers will."""
    wheels: tuple[Wheel, ...] = ()

    def accepts(self, runtime: str) -> bool:
        return runtime in PYTHON_RUNTIMES if self.runtime == "auto" else runtime == self.runtime


class Precondition(NamedTuple):
    job_id: str
    task: int | None
    """None for the whole job."""

    def __str__(self) -> str:
        return f"job {self.job_id}" if self.task is None else f"task {self.job_id}-{self.task}"


@dataclass(frozen=True, slots=True)
class JobSpec:
    """What never changes about a job."""

    id: str
    owner: str
    code: Element
    task_class: str
    options: Options
    signer: str = ""
    signature: bytes = b""
    wheels: tuple[Wheel, ...] = ()

    @property
    def label(self) -> str:
        return self.options.name or self.task_class.rpartition(":")[2]


@dataclass(slots=True)
class Experience:
    """What a job's attempts have shown so far. It guides guesses only, and is not stored."""

    attempt_seconds: float | None = None
    """How long one has lately taken to complete, erring on the long side."""
    task_seconds: float | None = None
    """How long a whole replica has lately taken."""
    final_progress: float = 0.0
    rates: dict[str, float] = field(default_factory=dict)
    """Progress in a second, by provider ID."""


@dataclass(eq=False, slots=True)
class Job:
    """A job with unfinished tasks, or one that waits for others. The scheduler knows no other."""

    spec: JobSpec
    backlog: Backlog = field(default_factory=Backlog)
    tasks: dict[int, Task] = field(default_factory=dict)
    """Those that have left the backlog and are not finished."""
    awaited: dict[Precondition, None] = field(default_factory=dict)
    doom: Failure | None = None
    """Set when a precondition has failed, and with it every task that the job will ever have."""
    opens_at: float | None = None
    """The wall time before which the first task of the backlog may not start."""
    experience: Experience = field(default_factory=Experience)
    turn: int = 0
    """When it was last served, counted in assignments."""
    needs: Needs = field(init=False)

    def __post_init__(self) -> None:
        options = self.spec.options
        self.needs = Needs(
            options.runtime,
            options.requires,
            options.memory_mb,
            frozenset(options.tags),
            options.prefer,
            self.spec.signer,
            wheels=self.spec.wheels,
        )


@dataclass(eq=False, slots=True)
class Task:
    job: Job = field(repr=False)
    index: int
    state: State = State.QUEUED
    progress: float = 0.0
    """The highest that a quorum of replicas has reached: watchers do not see a restart."""
    total: float | None = None
    results: Payload | None = None
    failure: Failure | None = None
    counters: Mapping[str, float] | None = None
    """What it adds to its job's, once finished."""
    quorum: int = 1
    replicas: list[Replica] = field(default_factory=list)
    """Those under way and those that have voted."""
    replicas_made: int = 0
    attempts_made: int = 0
    backups_made: int = 0
    deadline_moves: int = 0
    memory_mb: int = 0
    """The least that any replica gets, once a quorum has run out: see `memory`."""
    strict: bool = False
    """Each replica keeps to its first owner: see `stalls`."""
    agreements: dict[tuple[int, int], bool | None] = field(default_factory=dict)
    """For pairs of replicas that have voted. None while the server compares. Not stored."""

    @property
    def finished(self) -> bool:
        return self.state >= _FIRST_FINAL_STATE

    def under_way(self) -> list[Replica]:
        return [replica for replica in self.replicas if replica.vote is None]

    def voted(self) -> list[Replica]:
        return [replica for replica in self.replicas if replica.vote]


@dataclass(eq=False, slots=True)
class Replica:
    task: Task = field(repr=False)
    number: int
    """A backup has the number of the replica that it copies: the two are twins, with one vote."""
    backup: bool = False
    owners: frozenset[str] = frozenset()
    """Every owner whose word its state rests on: see `independence`."""
    checkpoint: Checkpoint | None = None
    results: Payload | None = None
    progress: float = 0.0
    total: float | None = None
    memory_mb: int = 0
    """Set once it has run out of what its job asked for."""
    too_little_mb: int = 0
    """What it last ran out of."""
    fails: int = 0
    retries: int = 0
    timeouts: int = 0
    pauses: int = 0
    run_seconds: float = 0.0
    """Of its ended attempts."""
    round_began: float = 0.0
    """`run_seconds` at the start of the current round."""
    cpu_seconds: dict[str, float] = field(default_factory=dict)
    """By owner: their credit, if it turns out right."""
    move_to: str = ""
    move_from: str = ""
    """Wishes for the next attempt, as provider IDs. They yield when they cannot be met."""
    vote: Vote | None = None
    attempt: Attempt | None = None
    lost: Attempt | None = None
    """The last attempt, if it was lost: its provider may yet return with it."""
    queued_as: Needs | None = None

    @property
    def round(self) -> int:
        return self.fails + self.retries + self.timeouts

    def twin(self) -> Replica | None:
        for other in self.task.replicas:
            if other.number == self.number and other is not self:
                return other
        return None


@dataclass(slots=True)
class Gauge:
    """Measures an attempt on the monotonic clock. It is not stored, and so starts afresh."""

    since: float
    since_progress: float
    since_cpu_seconds: float
    reported_at: float
    advanced_at: float
    """When its progress last rose."""
    longest_gap: float = 0.0
    paused: bool = False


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
    round: int = 0
    backup: bool = False
    started_at: float | None = None
    ended_at: float | None = None
    progress: float = 0.0
    run_seconds: float = 0.0
    cpu_seconds: float = 0.0
    stop_reason: str = ""
    """Why it was asked to stop, if it was."""
    relied_on: bool = False
    """Whether its replica has taken its word for anything."""
    early_results: Payload | None = None
    """Posted while it is behind its replica's checkpoint. Not stored: it tells them again."""
    ending: Ending | None = None
    sequence: int = 0
    """That of the last report taken."""
    weight: int = 0
    """Its share of a slot: see `pool`."""
    gauge: Gauge = field(init=False)
    id: str = field(init=False)

    def __post_init__(self) -> None:
        task = self.replica.task
        self.id = f"{task.job.spec.id}-{task.index}-{self.number}"


@dataclass(eq=False, slots=True)
class Standing:
    """The record of one owner of providers: see `reputation`."""

    owner: str
    streak: int = 0
    """Results in a row that others have confirmed."""
    confirmed: int = 0
    outvoted: int = 0
    strikes: float = 0.0
    quarantined: bool = False
    credit_seconds: float = 0.0
