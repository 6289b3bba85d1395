"""What the server tells a client about tasks and providers."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from frontier.wire.v1 import client_pb2, common_pb2


class State(enum.Enum):
    """A task moves only forwards through these. Retries and migrations show in its history."""

    QUEUED = "queued"
    ACTIVE = "active"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELED = "canceled"

    def __str__(self) -> str:
        return self.value

    @property
    def finished(self) -> bool:
        return self not in (State.QUEUED, State.ACTIVE)


STATES = {client_pb2.State.Value(f"STATE_{state.name}"): state for state in State}


@dataclass(frozen=True, kw_only=True)
class Status:
    state: State
    progress: float
    total: float | None
    results: dict[str, Any] | None
    """The latest that the server has: final once the task has completed."""
    reason: str | None
    error: str | None
    waiting_for: str | None
    """Why it is not running, in words."""


@dataclass(frozen=True, kw_only=True)
class Attempt:
    provider: str
    owner: str
    """The provider's."""
    replica: int
    runtime: str
    start_progress: float
    outcome: str
    """`"running"` until it ends."""
    started_at: datetime
    ended_at: datetime | None
    error: str | None
    round: int
    """How many failures and timeouts its replica had had before it."""
    backup: bool
    stop_reason: str | None
    """Why the server stopped it, if it did."""
    outvoted: bool
    cpu_seconds: float
    output: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Provider:
    id: str
    name: str
    owner: str
    slots: int
    memory_mb: int
    runtimes: tuple[str, ...]
    running: int
    tags: tuple[str, ...]
    speed: float
    priority: int
    drained: bool
    quarantined: bool
    resting: str | None
    """Why it wants no work just now, in its own words."""


@dataclass(frozen=True, kw_only=True)
class Owner:
    """The record of one owner of providers. docs/scheduling.md explains each field."""

    name: str
    credit_seconds: float
    confirmed: int
    outvoted: int
    streak: int
    strikes: float
    trusted: bool
    quarantined: bool


def read_time(unix_time: float) -> datetime:
    return datetime.fromtimestamp(unix_time, UTC)


def read_status(message: client_pb2.TaskStatus, results: dict[str, Any] | None) -> Status:
    state = STATES[message.state]
    return Status(
        state=state,
        progress=message.progress,
        total=message.total if message.HasField("total") else None,
        results={} if results is None and state is State.COMPLETED else results,
        reason=message.reason or None,
        error=message.error or None,
        waiting_for=message.waiting_for or None,
    )


def read_attempt(message: client_pb2.Attempt) -> Attempt:
    outcome = common_pb2.Outcome.Name(message.outcome).removeprefix("OUTCOME_").lower()
    return Attempt(
        provider=message.provider,
        owner=message.owner,
        replica=message.replica,
        runtime=message.runtime,
        start_progress=message.start_progress,
        outcome=outcome if message.outcome else "running",
        started_at=read_time(message.started_at),
        ended_at=read_time(message.ended_at) if message.HasField("ended_at") else None,
        error=message.error or None,
        round=message.round,
        backup=message.backup,
        stop_reason=message.stop_reason or None,
        outvoted=message.outvoted,
        cpu_seconds=message.cpu_seconds,
        output=message.output.decode(errors="replace"),
    )


def read_provider(message: client_pb2.Provider) -> Provider:
    return Provider(
        id=message.id,
        name=message.name,
        owner=message.owner,
        slots=message.slots,
        memory_mb=message.memory_mb,
        runtimes=tuple(message.runtimes),
        running=message.running,
        tags=tuple(message.tags),
        speed=message.speed,
        priority=message.priority,
        drained=message.drained,
        quarantined=message.quarantined,
        resting=message.resting or None,
    )
