"""The scheduler's objects as the values of columns.

Records are maps by field name, so that a field added with a default needs no migration. A field at
its default may be left out, so a default that has been released never changes.
"""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import MISSING
from itertools import compress
from operator import attrgetter, ne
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
_packer = msgpack.Packer()  # Making one costs more than most records do.
_NO_ELEMENTS: bytes = _packer.pack([])
_OFFER_SETS = ("tags", "trusted_keys")
_OPTION_FIELDS = tuple(field.name for field in dataclasses.fields(Options))


class _Fields:
    """Some of a dataclass's fields, as a record that leaves out those at their default."""

    def __init__(self, kind: type, names: tuple[str, ...]) -> None:
        defaults = {
            each.name: each.default if each.default_factory is MISSING else each.default_factory()
            for each in dataclasses.fields(kind)
        }
        self._names, self.values = names, attrgetter(*names)
        self.defaults = tuple(defaults[name] for name in names)

    def of(self, thing: object) -> dict[str, object]:
        values = self.values(thing)
        differing = map(ne, values, self.defaults)
        return dict(compress(zip(self._names, values, strict=True), differing))


_TASK, _REPLICA = _Fields(Task, _TASK_FIELDS), _Fields(Replica, _REPLICA_FIELDS)
_ATTEMPT = _Fields(Attempt, _ATTEMPT_FIELDS)

# The parts that a replica may lack, and how each is written. `_outline` goes by the same list.
_PART_WRITERS: dict[str, Callable[[Any], object]] = {
    "vote": Vote._asdict,
    "checkpoint": Checkpoint._asdict,
    "results": lambda payload: payload,
    "lost": _ATTEMPT.of,
}
_PARTS = _Fields(Replica, tuple(_PART_WRITERS))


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


def pack_elements(elements: Sequence[Element]) -> bytes:
    return _pack(elements) if elements else _NO_ELEMENTS


def unpack_elements(data: bytes) -> list[Element]:
    return [] if data == _NO_ELEMENTS else [Element(*each) for each in msgpack.unpackb(data)]


def pack_live(task: Task) -> bytes:
    record = _TASK.of(task)
    record["replicas"] = list(map(_replica_record, task.replicas))
    return _pack(record)


def pack_each_live(tasks: Iterable[Task]) -> Iterator[bytes]:
    """Tasks that were assigned together mostly have the same record, which is then made once."""
    last, record = None, b""
    for task in tasks:
        if (outline := _outline(task)) is None or outline != last:
            last, record = outline, pack_live(task)
        yield record


def _outline(task: Task) -> object:
    """All that is in the record of a task with one replica and one attempt, or else None."""
    if len(task.replicas) != 1:
        return None
    (replica,) = task.replicas
    if replica.attempt is None or replica.owners or _PARTS.values(replica) != _PARTS.defaults:
        return None
    return _TASK.values(task), _REPLICA.values(replica), _ATTEMPT.values(replica.attempt)


def unpack_live(data: bytes, task: Task) -> None:
    """Fill in the rest of a task."""
    record = msgpack.unpackb(data)
    for name in record.keys() & _TASK_FIELDS:
        setattr(task, name, record[name])
    task.replicas = [_replica(task, each) for each in record["replicas"]]


def _pack(value: object) -> bytes:
    data: bytes = _packer.pack(value)
    return data


def _payload(record: Any) -> Payload:
    return record if isinstance(record, bytes) else Element(*record)


def _replica_record(replica: Replica) -> dict[str, object]:
    record = _REPLICA.of(replica)
    record["owners"] = sorted(replica.owners)
    if replica.attempt:
        record["attempt"] = _ATTEMPT.of(replica.attempt)
    if (parts := _PARTS.values(replica)) != _PARTS.defaults:
        for (name, write), part in zip(_PART_WRITERS.items(), parts, strict=True):
            if part is not None:
                record[name] = write(part)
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
