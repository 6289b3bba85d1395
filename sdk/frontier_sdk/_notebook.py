"""Jobs and tasks as HTML. A notebook asks for it unbidden, so it is quick and never raises."""

from __future__ import annotations

import json
from html import escape

from frontier.json_values import to_jsonable
from frontier.task import codec
from frontier.text import inert
from frontier.wire.v1 import client_pb2 as pb
from frontier.wire.v1 import common_pb2
from frontier_sdk._deadline import Deadline
from frontier_sdk._errors import FrontierError
from frontier_sdk._records import STATES
from frontier_sdk._session import Session
from frontier_sdk._tally import Tally

_ROWS = 10
_CELL_CHARS = 200


def job_html(session: Session, job_id: str) -> str:
    try:
        job = session.call(session.stub.GetJob, pb.GetJobRequest(job_id=job_id), Deadline(0)).job
        request = pb.ExportRequest(job_id=job_id, limit=_ROWS)
        tasks = session.call(session.stub.Export, request, Deadline(0)).tasks
    except FrontierError as error:
        return _frame(f"Job {job_id}", _text(str(error)))
    tally = Tally.of(job)
    body = bar_html(tally.finished, tally.total, str(tally))
    if tasks:
        rows = [
            (
                str(t.status.index),
                str(STATES[t.status.state]),
                _glimpse(t.parameters),
                _end(t.status),
            )
            for t in tasks
        ]
        body += _table(("task", "state", "parameters", "results"), rows)
    if tally.total > len(tasks):
        body += f"and {tally.total - len(tasks):,} more"
    return _frame(f"Job {job_id}: {job.name or job.task_class.rpartition(':')[2]}", body)


def task_html(session: Session, job_id: str, index: int) -> str:
    title, request = f"Task {job_id}-{index}", pb.GetTaskRequest(job_id=job_id, index=index)
    try:
        status = session.call(session.stub.GetTask, request, Deadline(0)).status
    except FrontierError as error:
        return _frame(title, _text(str(error)))
    words = str(STATES[status.state])
    if status.waiting_for:
        words += f", waiting for {status.waiting_for}"
    if status.state == pb.STATE_COMPLETED:
        body = bar_html(1, 1, words)
    elif status.total:
        body = bar_html(status.progress, status.total, words)
    else:
        body = _text(words + f", at {status.progress:,.10g}" * bool(status.progress))
    if detail := status.error or _glimpse(status.results):
        body += f"<pre>{escape(inert(detail))}</pre>"
    return _frame(title, body)


def bar_html(done: float, total: float, words: str) -> str:
    return f'<progress value="{done}" max="{total or 1}"></progress> {_text(words)}'


def _frame(title: str, body: str) -> str:
    # These classes keep MathJax from reading a stranger's $ signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{_text(title)}</b><br>{body}</div>'


def _table(headings: tuple[str, ...], rows: list[tuple[str, str, str, str]]) -> str:
    def line(tag: str, cells: tuple[str, ...]) -> str:
        joined = "".join(f'<{tag} style="text-align:left">{_text(c)}</{tag}>' for c in cells)
        return f"<tr>{joined}</tr>"

    return f"<table>{line('th', headings)}{''.join(line('td', row) for row in rows)}</table>"


def _end(status: pb.TaskStatus) -> str:
    return status.error.strip().rpartition("\n")[2] or _glimpse(status.results)


def _glimpse(payload: common_pb2.Payload) -> str:
    if payload.HasField("element"):
        return f"({payload.element.size:,} bytes)"
    if not payload.inline:
        return ""
    try:
        return _shorten(json.dumps(to_jsonable(codec.decode(payload.inline)), ensure_ascii=False))
    except codec.BadValue:
        return "(unreadable)"


def _shorten(text: str) -> str:
    return text if len(text) <= _CELL_CHARS else f"{text[: _CELL_CHARS - 1]}…"


def _text(text: str) -> str:
    return escape(inert(_shorten(text)))
