"""The commands that only look: `jobs`, `status`, `logs`, `history` and `providers`."""

from __future__ import annotations

import json
import sys
from dataclasses import asdict
from typing import Any

from frontier.json_values import to_jsonable
from frontier.text import inert
from frontier_sdk import Attempt, Job, Provider, Status, TaskHandle
from frontier_sdk.cli import _output as out
from frontier_sdk.cli._grid import Id, Json, TaskId, Url, connect, find, find_task, narrow, tally_of

_RESULT_CHARS = 2000


def jobs(url: Url = None, as_json: Json = False) -> None:
    """List your jobs, oldest first. An admin sees everyone's."""
    with connect(url) as client:
        found = client._jobs("")
        if as_json:
            out.print_json_list(map(_job_fields, found))
        else:
            rows = (
                (j.id, j.name, j.owner, out.local_time(j.created_at), tally_of(j)) for j in found
            )
            out.print_table(("id", "name", "owner", "submitted", "tasks"), rows, "No jobs.")


def status(id: Id, url: Url = None, as_json: Json = False) -> None:
    """Show how a job or a task stands. For a job with one task, both are shown."""
    with connect(url) as client:
        found = find(client, id)
        task = narrow(found)
        fields: dict[str, Any] = {}
        if isinstance(found, Job):
            fields = _job_fields(found) | {"counters": found.counters()}
        if isinstance(task, TaskHandle):
            fields |= task_fields(task, task.status())
    if as_json:
        out.print_json(fields)
        return
    tallied = isinstance(task, Job)
    out.print_fields(
        {
            **{name: fields.get(name) for name in ("job", "task", "name", "owner")},
            "submitted": out.local_time(found.created_at) if isinstance(found, Job) else None,
            "state": fields["state"],
            "tasks": tally_of(task) if isinstance(task, Job) else None,
            "progress": None if tallied else out.amount(fields["progress"], fields["total"]),
            "waiting for": fields.get("waiting_for"),
            **{name: _brief(fields.get(name)) for name in ("attributes", "counters", "results")},
            **{name: fields.get(name) for name in ("reason", "error")},
        }
    )


def logs(id: TaskId, url: Url = None, as_json: Json = False) -> None:
    """Show what a task has printed: the last 1 MiB of each attempt, oldest first."""
    with connect(url) as client:
        attempts = find_task(client, id).history()
    if as_json:
        out.print_json_list(
            {"provider": each.provider, "replica": each.replica, "output": each.output}
            for each in attempts
        )
    else:
        sys.stdout.writelines(inert(each.output.replace("\r\n", "\n")) for each in attempts)


def history(id: TaskId, url: Url = None, as_json: Json = False) -> None:
    """List a task's attempts: where each ran, from what progress, and how it ended."""
    with connect(url) as client:
        attempts = find_task(client, id).history()
    if as_json:
        out.print_json_list({k: v for k, v in asdict(a).items() if k != "output"} for a in attempts)
    else:
        headings = "replica", "provider", "runtime", "started", "cpu", "from", "outcome"
        out.print_table(headings, map(_attempt_row, attempts), "It has not started yet.")


def providers(url: Url = None, as_json: Json = False) -> None:
    """List the connected providers."""
    with connect(url) as client:
        found = client.providers()
    if as_json:
        out.print_json_list(map(asdict, found))
    else:
        headings = "name", "owner", "running", "memory", "runtimes", "tags", "priority", "state"
        out.print_table(headings, map(_provider_row, found), "No provider is connected.")


def task_fields(task: TaskHandle, status: Status) -> dict[str, Any]:
    return {"task": task.id, **vars(status), "state": str(status.state)}


def _job_fields(job: Job) -> dict[str, Any]:
    tally = tally_of(job)
    return {
        "job": job.id,
        "name": job.name,
        "owner": job.owner,
        "created_at": job.created_at,
        "attributes": job.attributes,
        "state": str(tally.state),
        "tasks": tally.total,
        **tally._asdict(),
    }


def _brief(values: dict[str, Any] | None) -> str:
    text = json.dumps(to_jsonable(values), ensure_ascii=False) if values else ""
    return text if len(text) <= _RESULT_CHARS else f"{text[:_RESULT_CHARS]}… (--json has it all)"


def _attempt_row(attempt: Attempt) -> tuple[object, ...]:
    remarks = (
        attempt.stop_reason,
        "backup" * attempt.backup,
        "outvoted" * attempt.outvoted,
        (attempt.error or "").strip().rpartition("\n")[2][:100],
    )
    said = ", ".join(filter(None, remarks))
    return (
        *(attempt.replica, attempt.provider, attempt.runtime, out.local_time(attempt.started_at)),
        *(f"{attempt.cpu_seconds:,.1f} s", out.amount(attempt.start_progress)),
        f"{attempt.outcome} ({said})" if said else attempt.outcome,
    )


def _provider_row(provider: Provider) -> tuple[object, ...]:
    holds = (
        "quarantined" * provider.quarantined,
        "drained" * provider.drained,
        provider.resting and f"resting: {provider.resting}",
    )
    return (
        *(provider.name, provider.owner, f"{provider.running}/{provider.slots}"),
        *(f"{provider.memory_mb:,} MB", ",".join(provider.runtimes), ",".join(provider.tags)),
        provider.priority,
        ", ".join(filter(None, holds)) or ("working" if provider.running else "ready"),
    )
