"""The scheduler's objects as the values of columns.

Records are maps by field name, so that a field added with a default needs no migration.
"""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable
from typing import Any

import msgpack

from frontier.scheduler.model import (
    Attempt,
    Checkpoint,
    Element,
    Failure,
    Payload,
    Replica,
    Task,
    Vote,
)
from frontier.scheduler.options import Options
from frontier.scheduler.pool import Offer
from frontier.wheels.matching import Platform, Wheel

_TASK_FIELDS = (
    "quorum",
    "replicas_made",
    "attempts_made",
    "backups_made",
    "deadline_moves",
    "memory_mb",
    "strict",
)
_REPLICA_FIELDS = (
    *("number", "backup", "progress", "total", "memory_mb", "move_to", "move_from"),
    *("fails", "retries", "timeouts", "pauses", "too_little_mb"),
    *("run_seconds", "round_began", "cpu_seconds"),
)
_ATTEMPT_FIELDS = (
    *("number", "provider_id", "provider_name", "owner", "runtime", "memory_mb", "round", "backup"),
    *("start_progress", "progress", "assigned_at", "started_at", "run_seconds", "cpu_seconds"),
    *("stop_reason", "relied_on"),
)
_OFFER_SETS = ("tags", "trusted_keys")
_OPTION_FIELDS = tuple(field.name for field in dataclasses.fields(Options))


def pack_options(options: Options) -> str:
    return json.dumps({name: getattr(options, name) for name in _OPTION_FIELDS})


def unpack_options(text: str) -> Options:
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in json.loads(text).items()
    }
    return Options(**fields)


def pack_offer(offer: Offer) -> str:
    return json.dumps(
        dataclasses.asdict(offer) | {name: sorted(getattr(offer, name)) for name in _OFFER_SETS}
    )


def unpack_offer(text: str) -> Offer:
    fields = json.loads(text)
    version, pythons, systems, room_bytes = fields.get("platform", Platform())
    fields["platform"] = Platform(version, tuple(pythons), tuple(systems), room_bytes)
    return Offer(**fields | {name: frozenset(fields.get(name, ())) for name in _OFFER_SETS})


def pack_wheels(wheels: Iterable[Wheel]) -> str:
    return json.dumps([wheel._asdict() for wheel in wheels])


def unpack_wheels(text: str) -> tuple[Wheel, ...]:
    return tuple(Wheel(**fields) for fields in json.loads(text))


def pack_payload(payload: Payload) -> bytes:
    return _pack(payload)


def unpack_payload(data: bytes) -> Payload:
    return _payload(msgpack.unpackb(data))


def pack_elements(elements: Iterable[Element]) -> bytes:
    return _pack(list(elements))


def unpack_elements(data: bytes) -> list[Element]:
    return [Element(*each) for each in msgpack.unpackb(data)]


def pack_live(task: Task) -> bytes:
    record = {name: getattr(task, name) for name in _TASK_FIELDS}
    record["replicas"] = [_replica_record(replica) for replica in task.replicas]
    return _pack(record)


def unpack_live(data: bytes, task: Task) -> None:
    """Fill in the rest of a task."""
    record = msgpack.unpackb(data)
    for name in record.keys() & _TASK_FIELDS:
        setattr(task, name, record[name])
    task.replicas = [_replica(task, each) for each in record["replicas"]]


def _pack(value: object) -> bytes:
    data: bytes = msgpack.packb(value)
    return data


def _payload(record: Any) -> Payload:
    return record if isinstance(record, bytes) else Element(*record)


def _replica_record(replica: Replica) -> dict[str, object]:
    record = {name: getattr(replica, name) for name in _REPLICA_FIELDS}
    record["owners"] = sorted(replica.owners)
    if replica.vote:
        record["vote"] = replica.vote._asdict()
    if replica.checkpoint:
        record["checkpoint"] = replica.checkpoint._asdict()
    if replica.results is not None:
        record["results"] = replica.results
    for role, attempt in (("attempt", replica.attempt), ("lost", replica.lost)):
        if attempt:
            record[role] = {name: getattr(attempt, name) for name in _ATTEMPT_FIELDS}
    return record


def _replica(task: Task, record: dict[str, Any]) -> Replica:
    replica = Replica(task, **{name: record[name] for name in _REPLICA_FIELDS if name in record})
    replica.owners = frozenset(record["owners"])
    if vote := record.get("vote"):
        replica.vote = Vote(vote["failure"] and Failure(*vote["failure"]), vote["counters"])
    if saved := record.get("checkpoint"):
        replica.checkpoint = Checkpoint(**saved | {"parameters": _payload(saved["parameters"])})
    if "results" in record:
        replica.results = _payload(record["results"])
    if "attempt" in record:
        replica.attempt = Attempt(replica, **record["attempt"])
    if "lost" in record:
        replica.lost = Attempt(replica, **record["lost"])
    return replica
