"""Joining a grid, and finding a job or a task from the start of its ID."""

from __future__ import annotations

import re
from itertools import islice
from typing import Annotated

import typer

from frontier_sdk import Client, InvalidSpec, Job, NotFound, TaskHandle
from frontier_sdk._tally import Tally
from frontier_sdk.cli._output import one_line

Url = Annotated[
    str | None,
    typer.Option("--url", envvar="FRONTIER_URL", metavar="URL", help="Your invite to the grid."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Id = Annotated[
    str, typer.Argument(metavar="ID", help="A job (5f3a…) or a task (5f3a…-7). 5f3a will do.")
]
TaskId = Annotated[
    str, typer.Argument(metavar="ID", help="A task, such as 5f3a-7, or a job that has only one.")
]

_ID = re.compile(r"([0-9a-f]{1,16})(?:-([0-9]{1,9}))?")
_CANDIDATES_SHOWN = 10


def connect(url: str | None) -> Client:
    if not url:
        raise InvalidSpec("No grid was named. Set FRONTIER_URL to your invite, or give --url.")
    return Client(url)


def find(client: Client, text: str) -> Job | TaskHandle:
    match = _ID.fullmatch(text.strip().lower())
    if match is None:
        shown = "An invite" if "://" in text else repr(text[:80])
        raise InvalidSpec(
            f"{shown} is not an ID. A job's looks like 5f3a09c2e417b86d, and a task's like "
            "5f3a09c2e417b86d-0. `frontier jobs` lists them."
        )
    prefix, index = match.groups()
    jobs = list(islice(client._jobs(prefix), _CANDIDATES_SHOWN + 1))
    if not jobs:
        raise NotFound(f"No job of yours has an ID that starts with {prefix}. See `frontier jobs`.")
    if len(jobs) > 1:
        lines = [f"  {job.id}  {one_line(job.name)}" for job in jobs[:_CANDIDATES_SHOWN]]
        lines += ["  and more"] * (len(jobs) > _CANDIDATES_SHOWN)
        raise InvalidSpec("\n".join([f"{prefix} starts several IDs. Give more of one:", *lines]))
    return jobs[0] if index is None else client.task(f"{jobs[0].id}-{index}")


def narrow(found: Job | TaskHandle) -> Job | TaskHandle:
    """A job with one task stands for that task."""
    if isinstance(found, Job) and tally_of(found).total == 1:
        return next(iter(found.tasks), found)
    return found


def find_task(client: Client, text: str) -> TaskHandle:
    found = narrow(find(client, text))
    if isinstance(found, Job):
        raise InvalidSpec(
            f"Job {found.id} has {tally_of(found).total:,} tasks. Name one, as in {found.id}-0."
        )
    return found


def tally_of(job: Job) -> Tally:
    """As it was when the job was found."""
    return Tally.of(job._describe())
