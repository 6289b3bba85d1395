"""The way in to a grid."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack
from typing import Any, Self

from frontier import DataElementID, Task
from frontier.wire.invite import BadInvite, Invite
from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk import _records, _submission
from frontier_sdk._admin import Admin
from frontier_sdk._elements import Source
from frontier_sdk._errors import FrontierError, NotFound
from frontier_sdk._executor.executor import GridExecutor
from frontier_sdk._handle import TaskHandle
from frontier_sdk._job import Job
from frontier_sdk._local import LocalGrid
from frontier_sdk._records import Provider
from frontier_sdk._runnable import Foreign
from frontier_sdk._session import Session
from frontier_sdk._submission import Parameters

What = type[Task] | Foreign

_TASK_ID = re.compile(r"([0-9a-f]{16})-([0-9]{1,9})")


class Client:
    """A connection to a grid. It may be shared between threads."""

    def __init__(self, url: str | None = None) -> None:
        """`url` is an invite. Without one, the environment's FRONTIER_URL is used."""
        url = url or os.environ.get("FRONTIER_URL")
        if not url:
            raise FrontierError(
                "No grid was named. Pass an invite, set FRONTIER_URL, or use Client.local()."
            )
        try:
            self._session = session = Session(Invite.parse(str(url)))
        except BadInvite as error:
            raise FrontierError(str(error)) from None
        try:
            session.call(session.stub.Identify, pb.IdentifyRequest())
        except BaseException:
            session.close()
            raise

    @classmethod
    def local(cls, providers: int = 2, slots: int = 1) -> Self:
        """A client of a real grid on this machine, which is gone when the client closes."""
        with ExitStack() as stack:
            grid = stack.enter_context(LocalGrid(providers, slots))
            client = cls(grid.url)
            client._session.owned.push(stack.pop_all())
        return client

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self._session.connection.invite.where}>"

    @property
    def url(self) -> str:
        """The invite, with which another process can join. It is a secret."""
        return self._session.connection.invite.url

    @property
    def admin(self) -> Admin:
        """What only an admin's invite may do."""
        return Admin(self._session.connection)

    def close(self) -> None:
        """Submitted tasks go on without the client, unless its grid is a local one."""
        self._session.close()

    def submit(self, what: What, parameters: Parameters = None, **options: Any) -> TaskHandle:
        """Submit one task, and return once it is stored. docs/client.md lists the options."""
        recipe = _submission.make_recipe(what, options, self._session.elements, lone=True)
        tasks = [_submission.encode(recipe.prepare, parameters)]
        job_id = self._session.submitter.create(recipe, tasks)
        return TaskHandle(self._session, job_id, 0, {})

    def map(self, what: What, parameter_sets: Iterable[Parameters], **options: Any) -> Job:
        """Submit a task for each set of parameters, or none of them if any set is refused."""
        recipe = _submission.make_recipe(what, options, self._session.elements, lone=False)
        tasks = _submission.encode_all(recipe.prepare, parameter_sets)
        return Job(self._session, self._session.submitter.create(recipe, tasks), recipe.prepare)

    def executor(self, **options: Any) -> Executor:
        """Runs plain functions on the grid, with the options of `submit`. See docs/executor.md."""
        return GridExecutor(self._session, options)

    def upload(self, data: Source) -> DataElementID:
        """Store bytes, the file at a `Path`, or the rest of a binary file, for tasks to read."""
        return self._session.elements.upload(data)

    def task(self, id: str) -> TaskHandle:
        match = _TASK_ID.fullmatch(str(id).strip())
        if match is None:
            raise NotFound(
                f"{repr(id)[:80]} is not a task's ID. One looks like 5f3a09c2e417b86d-0."
            )
        request = pb.GetTaskRequest(job_id=match[1], index=int(match[2]))
        self._session.call(self._session.stub.GetTask, request)
        return TaskHandle(self._session, request.job_id, request.index, {})

    def job(self, id: str) -> Job:
        request = pb.GetJobRequest(job_id=ascii(str(id).strip()[:80])[1:-1])
        found = self._session.call(self._session.stub.GetJob, request).job
        return Job(self._session, found.id, description=found)

    def jobs(self) -> list[Job]:
        """This owner's jobs or, for an admin, everyone's. The oldest is first."""
        return list(self._jobs(id_prefix=""))

    def providers(self) -> list[Provider]:
        """Those that are connected, by name."""
        stub = self._session.stub
        pages = self._session.connection.collect(stub.ListProviders, pb.ListProvidersRequest())
        providers = [_records.read_provider(each) for page in pages for each in page.providers]
        return sorted(providers, key=lambda provider: (provider.name, provider.id))

    def _jobs(self, id_prefix: str) -> Iterator[Job]:
        request = pb.ListJobsRequest(id_prefix=id_prefix)
        while (page := self._session.call(self._session.stub.ListJobs, request)).jobs:
            yield from (Job(self._session, each.id, description=each) for each in page.jobs)
            request.cursor = page.cursor
