"""Jobs, tasks and attempts as the API's JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from frontier.json_values import to_jsonable
from frontier.scheduler.core import Scheduler
from frontier.scheduler.model import Element, Outcome, Payload, State
from frontier.store.history import AttemptRecord
from frontier.store.jobs import JobRecord
from frontier.store.listing import ListedTask
from frontier.task import codec
from frontier.task.errors import BadValue
from frontier.task.mappings import is_array

Json = dict[str, Any]

_MAX_ITEMS = 200_000


def counts(by_state: Mapping[State, int]) -> Json:
    named = {state.name.lower(): count for state, count in by_state.items()}
    return named | {"total": sum(by_state.values())}


def job(record: JobRecord, scheduler: Scheduler) -> Json:
    spec, tally = record.spec, record.tally
    live = scheduler.grid.jobs.get(spec.id)
    shares = (
        [min(1.0, t.progress / t.total) for t in live.tasks.values() if t.total] if live else []
    )
    done = tally.completed + tally.failed + tally.canceled + sum(shares)
    return {
        "id": spec.id,
        "owner": spec.owner,
        "name": spec.options.name,
        "attributes": dict(spec.options.attributes),
        "task_class": spec.task_class,
        "created_at": record.created_at,
        "tasks": counts(tally.by_state(scheduler.active_in(spec.id))),
        "progress": done / tally.tasks if tally.tasks else 0.0,
    }


def task(listed: ListedTask, record: JobRecord, scheduler: Scheduler) -> Json:
    live_job = scheduler.grid.jobs.get(listed.job_id)
    live = live_job.tasks.get(listed.task) if live_job else None
    replicas = live.replicas if live else []
    return {
        "id": f"{listed.job_id}-{listed.task}",
        "job": listed.job_id,
        "job_name": record.spec.options.name,
        "index": listed.task,
        "state": listed.state.name.lower(),
        "progress": listed.progress,
        "total": listed.total,
        "reason": listed.reason,
        "error": listed.error,
        "providers": [each.attempt.provider_name for each in replicas if each.attempt],
    }


def attempt(record: AttemptRecord, checkpoints: list[tuple[float, float]], printed: int) -> Json:
    return record._asdict() | {
        "outcome": Outcome(record.outcome).name.lower() if record.outcome else None,
        "stop_reason": record.stop_reason or None,
        "error": record.error or None,
        "backup": bool(record.backup),
        "outvoted": bool(record.outvoted),
        "output_bytes": printed,
        "checkpoints": [{"at": at, "progress": progress} for at, progress in checkpoints],
    }


def value(payload: Payload | None) -> Json | None:
    """Results are a provider's word, so they may be anything."""
    if payload is None:
        return None
    too_large = "It is too large to show here. Fetch it with the client."
    if isinstance(payload, Element):
        return {"bytes": payload.size, "omitted": too_large}
    try:
        decoded = codec.decode(payload)
    except BadValue as error:
        return {"bytes": len(payload), "omitted": str(error)}
    if _items_in(decoded) > _MAX_ITEMS:
        return {"bytes": len(payload), "omitted": too_large}
    return {"bytes": len(payload), "value": to_jsonable(decoded)}


def _items_in(decoded: Any) -> int:
    """As JSON, where each byte of an array of many dimensions may be a nest of lists."""
    if isinstance(decoded, dict | list):
        return 1 + sum(map(_items_in, decoded.values() if isinstance(decoded, dict) else decoded))
    return len(decoded.shape) * math.prod(decoded.shape) if is_array(decoded) else 1
