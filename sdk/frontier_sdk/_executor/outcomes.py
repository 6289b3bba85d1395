"""What a finished task means for its future. Providers wrote it, so none of it is believed."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Any

from frontier.text import inert
from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk._deadline import NEVER
from frontier_sdk._elements import Elements, Unreadable
from frontier_sdk._errors import FrontierError, NotFound, TaskCanceled, TaskFailed
from frontier_sdk._executor.shipped import exceptions, values

Outcome = tuple[Any, Exception | None]
"""What the function returned, or else what to raise."""


def read_outcome(job_id: str, status: pb.TaskStatus, elements: Elements) -> Outcome:
    """Also prints what the function printed."""
    task_id = f"{job_id}-{status.index}"
    if status.removed:
        return None, NotFound(f"Task {task_id} was removed.")
    if status.state == pb.STATE_CANCELED:
        return None, TaskCanceled(f"Task {task_id} was canceled.")
    failure = None
    if status.state == pb.STATE_FAILED:
        failure = TaskFailed(task_id, status.reason, status.error)
        if status.reason != "exception" or not status.HasField("results"):
            return None, failure
    try:
        results = elements.read(status.results, NEVER)
        for stream, text in results.get("printed", ()):
            _print(stream, inert(text))
        if "raised" in results:
            error = exceptions.unpack(results["raised"])
            error.__cause__ = failure or TaskFailed(task_id, "exception", "" + results["traceback"])
            return None, error
        return (None, failure) if failure else (values.unpack(results["value"]), None)
    except FrontierError as error:
        return None, failure or error
    except Exception as error:
        cause = inert(repr(error)[:200])
        return None, failure or Unreadable(f"Task {task_id} gave no function's result: {cause}")


def _print(name: str, text: str) -> None:
    stream = sys.stdout if name == "stdout" else sys.stderr
    # A closed or narrow stream must not cost the result.
    with suppress(AttributeError, OSError, ValueError):
        stream.write(text)
        stream.flush()
