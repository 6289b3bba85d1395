"""`frontier migrate`, `cancel` and `remove`."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

from frontier_sdk import Job, TaskHandle
from frontier_sdk.cli._exits import Exit
from frontier_sdk.cli._grid import Json, TaskId, Url, connect, find, find_task, tally_of
from frontier_sdk.cli._output import one_line, print_json

_Ids = Annotated[
    list[str], typer.Argument(metavar="ID...", help="Jobs or tasks. The start of an ID will do.")
]


def migrate(
    id: TaskId,
    to: Annotated[
        str | None, typer.Option(metavar="PROVIDER", help="Where to.", show_default="any other")
    ] = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Stop a task, and resume it from its checkpoint on another provider."""
    with connect(url) as client:
        task = find_task(client, id)
        state = task.status().state
        task.migrate(to)
    if as_json:
        print_json({"task": task.id, "requested": not state.finished})
    elif state.finished:
        print(f"Task {task.id} has finished ({state}), so it stays where it is.")
    else:
        print(f"Task {task.id} will move. `frontier history {task.id}` shows where.")


def cancel(ids: _Ids, url: Url = None, as_json: Json = False) -> None:
    """End whatever is unfinished of these jobs and tasks. Results so far are kept."""
    with connect(url) as client:
        found = [find(client, each) for each in ids]
        for each in found:
            each.cancel()
            if not as_json:
                print(f"Canceled what was unfinished of {_name(each)}.")
    if as_json:
        print_json({"canceled": [each.id for each in found]})


def remove(
    ids: _Ids,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask on a terminal.")] = False,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Cancel jobs or tasks, and delete them from the server with their results."""
    with connect(url) as client:
        found = [find(client, each) for each in ids]
        if sys.stdin.isatty() and not yes:
            names = (
                f"{_name(e)}: {tally_of(e)}" if isinstance(e, Job) else _name(e) for e in found
            )
            if not typer.confirm(f"Delete for good {'; '.join(names)}?", err=True):
                raise typer.Exit(Exit.ERROR)
        for each in found:
            each.remove()
            if not as_json:
                print(f"Removed {_name(each)}.")
    if as_json:
        print_json({"removed": [each.id for each in found]})


def _name(found: Job | TaskHandle) -> str:
    if isinstance(found, Job):
        return f"job {found.id} ({one_line(found.name)})"
    return f"task {found.id}"
