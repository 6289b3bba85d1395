"""The messages of ClientService, to and from the scheduler's and the store's terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from google.protobuf.message import Message

from frontier.scheduler.core import Scheduler
from frontier.scheduler.model import Task
from frontier.scheduler.options import BadOption, Options
from frontier.scheduler.pool import Provider
from frontier.server.payloads import write_payload
from frontier.server.refusal import invalid
from frontier.store.history import AttemptRecord
from frontier.store.jobs import JobRecord
from frontier.store.tasks import Status
from frontier.wire.v1 import client_pb2


def read_options(message: client_pb2.Options, now: float) -> Options:
    """The message's fields and the options have the same names; what is unset has its default."""
    given = _fields_of(message)
    if given.get("start_offset"):
        given.setdefault("start_after", now)
    options = Options(**given)
    try:
        options.check()
    except BadOption as error:
        raise invalid(str(error)) from None
    return options


def _fields_of(message: Message) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for field, value in message.ListFields():
        if isinstance(value, Mapping):
            value = dict(value)
        elif field.is_repeated:
            value = tuple(value)
        elif isinstance(value, Message):
            value = _fields_of(value)
        given[field.name] = value
    return given


def index_of(target: client_pb2.Target) -> int | None:
    return target.index if target.HasField("index") else None


def job(record: JobRecord, scheduler: Scheduler) -> client_pb2.Job:
    spec = record.spec
    by_state = record.tally.by_state(scheduler.active_in(spec.id))
    counts: dict[str, Any] = {state.name.lower(): count for state, count in by_state.items()}
    return client_pb2.Job(
        id=spec.id,
        owner=spec.owner,
        name=spec.options.name,
        attributes=spec.options.attributes,
        task_class=spec.task_class,
        created_at=record.created_at,
        **counts,
    )


def status(status: Status | Task, waiting_for: str = "") -> client_pb2.TaskStatus:
    message = client_pb2.TaskStatus()
    message.index = status.index if isinstance(status, Task) else status.task
    message.state = status.state  # type: ignore[assignment]
    message.progress = status.progress
    if status.total is not None:
        message.total = status.total
    if waiting_for:
        message.waiting_for = waiting_for
    if status.results is not None:
        write_payload(status.results, message.results)
    if status.failure:
        message.reason, message.error = status.failure
    return message


def attempt(record: AttemptRecord, output: bytes) -> client_pb2.Attempt:
    flags: dict[str, Any] = {"backup": bool(record.backup), "outvoted": bool(record.outvoted)}
    return client_pb2.Attempt(**{**record._asdict(), **flags}, output=output)


def provider(provider: Provider) -> client_pb2.Provider:
    offer = provider.offer
    return client_pb2.Provider(
        id=provider.id,
        name=offer.name,
        owner=provider.owner,
        slots=offer.slots,
        memory_mb=offer.memory_mb,
        runtimes=offer.runtimes,
        running=sum(each.started_at is not None for each in provider.attempts.values()),
        tags=sorted(offer.tags),
        speed=offer.speed,
        priority=provider.priority,
        drained=provider.drained,
        quarantined=provider.quarantined,
        resting=provider.resting,
    )
