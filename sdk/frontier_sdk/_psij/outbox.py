"""Submitting in batches, with each task's ID known before it is stored.

PSI/J jobs with the same options share a lane: a Frontier job to which only this outbox adds. The
server numbers a job's tasks in order, so the next ID can be told by counting.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from frontier.task import codec
from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk import Program, _submission
from frontier_sdk._batcher import Batcher
from frontier_sdk._deadline import Deadline
from frontier_sdk._errors import NotFound
from frontier_sdk._options import write_after, write_options
from frontier_sdk._session import Session

_log = logging.getLogger("frontier_sdk")

MARK = "psij"
"""The attribute by which a lane is told from its owner's other jobs."""

PROBE_SECONDS = 2
"""How long a caller waits for a server that is away, before it is told to try again later."""

_LAUNCHER = Path(__file__).with_name("run.sh")
_TRUSTED_SECONDS = 1
"""For so long after an answer, the server is taken to be there, and the lane to exist."""


@dataclass(eq=False)
class _Lane:
    recipe: _submission.Recipe
    job_id: str
    count: int = 0
    trust: Deadline = field(default_factory=lambda: Deadline(_TRUSTED_SECONDS))
    retired: bool = False
    error: Exception | None = None


class Ticket(NamedTuple):
    id: str
    stored: Future[str]
    """Gives the ID again, once the server has the task."""


class _Parcel(NamedTuple):
    lane: _Lane
    task: codec.Encoded
    ticket: Ticket


class Outbox:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._lock = threading.Lock()
        self._lanes: dict[bytes, _Lane] = {}
        self._batcher = Batcher[_Parcel](
            self._send, self._stored, self._failed, key=lambda parcel: parcel.lane
        )

    def put(self, parameters: Mapping[str, Any], options: Mapping[str, Any]) -> Ticket:
        """Raises `FrontierError` if nothing was submitted."""
        with self._lock:
            lane = self._lane_for(options)
            task = _submission.encode(lane.recipe.prepare, parameters)
            ticket = Ticket(f"{lane.job_id}-{lane.count}", Future())
            self._batcher.put(_Parcel(lane, task, ticket))
            lane.count += 1
        return ticket

    def flush(self) -> None:
        self._batcher.flush()

    def close(self) -> None:
        self._batcher.close()

    def _lane_for(self, options: Mapping[str, Any]) -> _Lane:
        spec = pb.JobSpec(options=write_options(options), after=write_after(options.get("after")))
        key = spec.SerializeToString(deterministic=True)
        lane = self._lanes.get(key)
        if lane is None or lane.retired or not self._exists(lane):
            lane = self._lanes[key] = self._open(options)
        return lane

    def _exists(self, lane: _Lane) -> bool:
        if not lane.trust.left():
            request = pb.GetJobRequest(job_id=lane.job_id)
            try:
                self._session.call(self._session.stub.GetJob, request, Deadline(PROBE_SECONDS))
            except NotFound:
                return False
            lane.trust = Deadline(_TRUSTED_SECONDS)
        return True

    def _open(self, options: Mapping[str, Any]) -> _Lane:
        session = self._session
        session.call(session.stub.Identify, pb.IdentifyRequest(), Deadline(PROBE_SECONDS))
        marked = {**options, "attributes": {**(options.get("attributes") or {}), MARK: "1"}}
        recipe = _submission.make_recipe(Program(_LAUNCHER), marked, session.elements, lone=False)
        return _Lane(recipe, session.submitter.create(recipe, []))

    def _send(self, parcels: list[_Parcel]) -> Iterator[int]:
        lane = parcels[0].lane
        if lane.error:
            raise lane.error  # Stored now, these would take the IDs of those that failed.
        return self._session.submitter.add_all(lane.job_id, [each.task for each in parcels])

    def _stored(self, parcel: _Parcel, index: int) -> None:
        lane, _, ticket = parcel
        lane.trust = Deadline(_TRUSTED_SECONDS)
        task_id = f"{lane.job_id}-{index}"
        if task_id != ticket.id:
            lane.retired = True
            _log.warning("Another program added to its job, so %s is now %s.", ticket.id, task_id)
        ticket.stored.set_result(task_id)

    def _failed(self, parcel: _Parcel, error: Exception) -> None:
        parcel.lane.retired, parcel.lane.error = True, error
        parcel.ticket.stored.set_exception(error)
