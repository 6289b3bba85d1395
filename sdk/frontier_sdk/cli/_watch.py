"""`frontier watch`, and the wait that `submit` and `results` share with it."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import typer
from rich import progress
from rich.console import Console
from rich.table import Column

from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk import Job, NotFound, State, TaskHandle
from frontier_sdk._deadline import NEVER, Deadline
from frontier_sdk._tally import Tally
from frontier_sdk.cli._exits import Exit
from frontier_sdk.cli._grid import Id, Json, Url, connect, find, narrow
from frontier_sdk.cli._inspect import task_fields
from frontier_sdk.cli._output import amount, one_line, print_json, tell

_TALLY_SECONDS = 0.5
_LINE_SECONDS = 5


class _Step(NamedTuple):
    state: State
    done: float
    total: float | None
    words: str
    phase: object
    """When this changes, a plain line is due at once."""
    fields: dict[str, Any]


def watch(id: Id, url: Url = None, as_json: Json = False) -> None:
    """Follow a job or a task to its end. With --json, each change is a line.

    Exits with 0 if all completed, and with 3 if not. Ctrl-C leaves the work running.
    """
    with connect(url) as client:
        found = find(client, id)
        state = wait(found, as_json=as_json)
        if state is State.FAILED and not as_json:
            task = narrow(found)
            error = task.status().error if isinstance(task, TaskHandle) else None
            tell(error or f"`frontier results {found.id}` has the errors.")
    raise typer.Exit(Exit.OK if state is State.COMPLETED else Exit.TASK_FAILED)


def wait(found: Job | TaskHandle, *, as_json: bool = False, is_local: bool = False) -> State:
    """Show progress, on standard error unless it is JSON, and return the final state."""
    try:
        target = narrow(found)
        steps = _job_steps(target) if isinstance(target, Job) else _task_steps(target)
        if as_json:
            shown = _as_json(steps)
        else:
            shown = _as_bar(steps) if sys.stderr.isatty() else _as_lines(steps)
        state = State.QUEUED
        for step in shown:
            state = step.state
        return state
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(
            "Stopped. The local grid is gone, and the job with it."
            if is_local
            else f"The work goes on. Attach with `frontier watch {found.id}`, or end it with "
            f"`frontier cancel {found.id}`."
        )
        raise


def _task_steps(task: TaskHandle) -> Iterator[_Step]:
    for status in task.watch():
        words = str(status.state) + f" ({status.reason})" * bool(status.reason)
        done, total = status.progress, status.total
        if status.state is State.COMPLETED:
            done = total = 1
        elif done or total:
            words += f", at {amount(done, total)}"
        words += f", waiting for {status.waiting_for}" * bool(status.waiting_for)
        phase = status.state, status.waiting_for
        yield _Step(status.state, done, total, words, phase, task_fields(task, status))


def _job_steps(job: Job) -> Iterator[_Step]:
    session, last = job._session, None
    with session.tracker.inbox(job._target(), only_finished=True) as inbox:
        while True:
            request = pb.GetJobRequest(job_id=job.id)
            tally = Tally.of(session.call(session.stub.GetJob, request, NEVER).job)
            why = _waiting_for(job, tally)
            if (tally, why) != last:
                last, state = (tally, why), tally.state
                words = f"{tally.finished:,}/{tally.total:,}: {tally}"
                words += f", waiting for {why}" * bool(why)
                fields = {"job": job.id, "state": str(state), "tasks": tally.total}
                fields |= {**tally._asdict(), "waiting_for": why}
                yield _Step(state, tally.finished, tally.total, words, (state, why), fields)
            if tally.state.finished:
                return
            # The stream tells of endings but not of starts, so it only cuts the pause short.
            pause, unfinished = Deadline(_TALLY_SECONDS), tally.total - tally.finished
            while unfinished > 0 and pause.left() and (update := inbox.get(pause)):
                unfinished -= len(update.statuses)


def _waiting_for(job: Job, tally: Tally) -> str | None:
    """When nothing runs, the reason of the last task, which is the last to start."""
    if tally.queued and not tally.active:
        with suppress(NotFound):
            request = pb.GetTaskRequest(job_id=job.id, index=tally.total - 1)
            reply = job._session.call(job._session.stub.GetTask, request, NEVER)
            return reply.status.waiting_for or None
    return None


def _as_json(steps: Iterable[_Step]) -> Iterator[_Step]:
    for step in steps:
        print_json(step.fields)
        yield step


def _as_lines(steps: Iterable[_Step]) -> Iterator[_Step]:
    phase, due = None, 0.0
    for step in steps:
        if step.phase != phase or time.monotonic() >= due:
            phase, due = step.phase, time.monotonic() + _LINE_SECONDS
            tell(one_line(step.words))
        yield step


def _as_bar(steps: Iterable[_Step]) -> Iterator[_Step]:
    with progress.Progress(
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
        progress.TextColumn("{task.description}", markup=False, table_column=Column()),
        console=Console(stderr=True),
        redirect_stdout=False,
    ) as bar:
        row = bar.add_task("", total=None)
        for step in steps:
            bar.update(row, completed=step.done, total=step.total, description=one_line(step.words))
            yield step
