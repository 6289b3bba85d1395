"""Checking tasks, and sending them in batches."""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from frontier import Task
from frontier.task import codec
from frontier.task.limits import INLINE_BYTES
from frontier.wire.channels import BATCH_BYTES, BATCH_TASKS, batches
from frontier.wire.v1 import client_pb2
from frontier.wire.wheels import write_wheels
from frontier_sdk._code import CannotShip
from frontier_sdk._code.wheels import LocalWheel
from frontier_sdk._connection import Connection
from frontier_sdk._deadline import Deadline
from frontier_sdk._elements import Elements
from frontier_sdk._errors import FrontierError, InvalidSpec, NotFound, ServerUnavailable
from frontier_sdk._input_files import InputFiles
from frontier_sdk._options import write_after, write_options
from frontier_sdk._runnable import Foreign, Prepare, for_class
from frontier_sdk._signing import Signer

Parameters = Mapping[str, Any] | None

_LEAST_SIZE = BATCH_BYTES // BATCH_TASKS + 1
"""Counted for even the smallest task, so that a batch is within both limits."""

_TRIES = 5
"""Each missing element is sent once, unless another program removes it in between."""


class Recipe(NamedTuple):
    """What it takes to make a job, and to check more tasks for it."""

    job: client_pb2.JobSpec
    code: bytes
    prepare: Prepare
    wheels: tuple[LocalWheel, ...] = ()


def make_recipe(what: object, options: Mapping[str, Any], elements: Elements, lone: bool) -> Recipe:
    if isinstance(what, Foreign):
        runnable = what._runnable(options, InputFiles(elements.upload))
    elif isinstance(what, type) and issubclass(what, Task):
        try:
            runnable = for_class(what, _as_list(options.get("include")), options)
        except CannotShip as error:
            raise InvalidSpec(f"Cannot ship {what.__name__}: {error}") from None
    else:
        raise InvalidSpec(
            f"{repr(what)[:80]} is not a task. Pass a subclass of frontier.Task (the class "
            "itself), Wasm(path) or Program(source)."
        )
    job = client_pb2.JobSpec(
        code_digest=runnable.digest,
        task_class=runnable.task_class,
        options=write_options(runnable.options),
        lone=lone,
        after=write_after(options.get("after")),
        wheels=write_wheels(each.wheel for each in runnable.wheels),
    )
    return Recipe(job, runnable.code, runnable.prepare, runnable.wheels)


def _as_list(include: Any) -> list[Any]:
    if isinstance(include, Iterable) and not isinstance(include, str):
        return list(include)
    return [] if include is None else [include]


def encode(prepare: Prepare | None, parameters: Parameters, where: str = "") -> codec.Encoded:
    """With no `prepare`, as for a job attached by ID, they are checked only when the task runs."""
    parameters = {} if parameters is None else parameters
    if not isinstance(parameters, Mapping):
        kind = type(parameters).__name__
        raise InvalidSpec(f"{where}Parameters are a dict of names and values, not {kind}.")
    try:
        return codec.encode(prepare(parameters) if prepare else parameters)
    except ValueError as error:
        raise InvalidSpec(f"{where}{error}") from None


def encode_all(prepare: Prepare, parameter_sets: Iterable[Parameters]) -> list[codec.Encoded]:
    if isinstance(parameter_sets, Mapping) or not isinstance(parameter_sets, Iterable):
        raise InvalidSpec("map() takes a list of parameter dicts. For one task, use submit().")
    return [
        encode(prepare, parameters, f"Parameter set {number}: ")
        for number, parameters in enumerate(parameter_sets)
    ]


class Submitter:
    def __init__(self, connection: Connection, elements: Elements, signer: Signer) -> None:
        self._connection = connection
        self._elements = elements
        self._signer = signer

    def create(self, recipe: Recipe, tasks: list[codec.Encoded]) -> str:
        """Make a job, and return its ID. If that fails part of the way, none of it stays."""
        recipe.job.signature.CopyFrom(self._signer.sign(recipe.job.code_digest))
        job_id = secrets.token_hex(8)
        stored = False
        try:
            for batch in list(batches(tasks, _size_of)) or [[]]:
                self._send(job_id, batch, None if stored else recipe)
                stored = True
        except (FrontierError, KeyboardInterrupt) as error:
            # A batch may have been stored though it got no answer, or its repeat a refusal.
            unanswered = isinstance(error, KeyboardInterrupt | ServerUnavailable)
            if not self._withdraw(job_id) and (stored or unanswered):
                error.add_note(f"Part of the job may be stored as {job_id}. Remove it if it is.")
            raise
        return job_id

    def add(self, job_id: str, task: codec.Encoded) -> int:
        """Returns the task's index."""
        return self._send(job_id, [task])

    def add_all(self, job_id: str, tasks: list[codec.Encoded]) -> Iterator[int]:
        """Each task's index, as its batch is stored."""
        for batch in batches(tasks, _size_of):
            first = self._send(job_id, batch)
            yield from range(first, first + len(batch))

    def _withdraw(self, job_id: str) -> bool:
        request = client_pb2.RemoveRequest(target=client_pb2.Target(job_id=job_id))
        try:
            self._connection.call(self._connection.stub.Remove, request, Deadline(0))
        except FrontierError as error:
            return isinstance(error, NotFound)
        return True

    def _send(self, job_id: str, tasks: list[codec.Encoded], recipe: Recipe | None = None) -> int:
        request = client_pb2.SubmitRequest(
            job_id=job_id, job=recipe and recipe.job, batch_id=secrets.token_hex(8)
        )
        at_hand = {recipe.job.code_digest: recipe.code} if recipe else {}
        wheels = {each.wheel.digest: each.path for each in recipe.wheels} if recipe else {}
        for data, elements in tasks:
            message = request.tasks.add(elements=elements or None)
            if len(data) <= INLINE_BYTES:
                message.parameters.inline = data
            else:
                digest = message.parameters.element.digest = hashlib.sha256(data).hexdigest()
                at_hand[digest] = data
        for _ in range(_TRIES):
            response = self._connection.call(self._connection.stub.Submit, request)
            if not response.missing:
                return response.first_index
            for digest in response.missing:
                if digest in at_hand:
                    self._elements.send(at_hand[digest])
                elif digest in wheels:
                    if self._elements.upload(wheels[digest]).digest != digest:
                        raise InvalidSpec(f"{wheels[digest]} has just changed. Submit again.")
                else:
                    self._elements.send_again(digest)
        raise FrontierError("The job's elements are removed as fast as they are sent. Try again.")


def _size_of(task: codec.Encoded) -> int:
    size = min(len(task.data), INLINE_BYTES) + 70 * len(task.elements)
    return max(size, _LEAST_SIZE)
