"""What must be true of a run, as functions of what was seen. Each gives the breaches, in words."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import psutil

_LASTING = (
    *("lock", "address", "authority.pem", "authority.crt", "frontier.db"),
    *("invite", "provider.toml", "status.json", "status.lock", "contributions.json"),
    *("grid-*/joined", "grid-*/machine-id", "cache/" + "[0-9a-f]" * 64),
)
"""What a server or a provider keeps when it has no work. The cache has a bound of its own."""


@dataclass
class Record:
    """One acknowledged job. An outcome is a task's results, or its error as a string."""

    id: str
    answers: list
    """The right results, by index."""
    steps: int
    watched: list = field(default_factory=list)
    """(index, outcome) for each ending that the submitter saw."""
    stored: dict | None = None
    """Outcomes by index, as another client read them later. None for a task that has not ended."""
    counters: dict | None = None


def check_job(record):
    stored, seen = record.stored or {}, Counter(index for index, _ in record.watched)
    watched = dict(record.watched)
    for index, answer in enumerate(record.answers):
        task = f"task {record.id}-{index}"
        if index not in stored:
            yield f"lost: {task} is not on the server"
        elif stored[index] is None:
            yield f"stuck: {task} {'is unfinished again' if seen[index] else 'never ended'}"
        elif not seen[index]:
            yield f"stuck: {task} ended, but its watcher never heard"
        elif seen[index] > 1:
            yield f"doubled: {task} ended {seen[index]} times"
        elif watched[index] != stored[index]:
            yield f"doubled: {task} ended as {watched[index]!s:.200}, then {stored[index]!s:.200}"
        elif stored[index] != answer:
            yield f"wrong: {task} gave {stored[index]!s:.2000}"
    for index in sorted({*stored, *seen}.difference(range(len(record.answers)))):
        yield f"doubled: task {record.id}-{index} was never submitted"
    if record.counters != (right := {"steps": record.steps, "tasks": len(record.answers)}):
        yield f"miscounted: job {record.id} has {record.counters}, not {right}"


def check_listing(listed, allowed):
    for job_id in sorted(set(listed) - set(allowed)):
        yield f"doubled: job {job_id} is stored, though it was removed or never acknowledged"


def check_files(data_dir):
    lasting = {path for pattern in _LASTING for path in data_dir.glob(pattern)}
    found = {data_dir / folder / name for folder, _, names in os.walk(data_dir) for name in names}
    found.update(data_dir.glob("grid-*/spool/*"), data_dir.glob("scratch/*"))
    for path in sorted(found - lasting):
        yield f"left: {path}"


def check_processes(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                yield f"left: process {process.pid}, {' '.join(process.cmdline()):.200}"


def check_log(name, log):
    if (start := log.find("Traceback")) >= 0:
        yield f"crashed: {name} logged {log[start : start + 3000]}"
