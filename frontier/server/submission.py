"""Taking a batch of tasks: all of it, or none."""

from __future__ import annotations

import re

from frontier.scheduler.model import Element, Failure, JobSpec, Precondition, State
from frontier.scheduler.tasks import failed_precondition
from frontier.server import client_messages, rights
from frontier.server.ledger import Ledger
from frontier.server.payloads import read_payload
from frontier.server.refusal import Refusal, invalid, no_such
from frontier.store.accounts import Account
from frontier.store.elements import WHOLE_JOB
from frontier.store.jobs import TaskInput
from frontier.store.usage import ROW_BYTES
from frontier.task import limits
from frontier.wheels import matching
from frontier.wire.channels import BATCH_TASKS, MAX_PRECONDITIONS
from frontier.wire.signing import is_signed
from frontier.wire.v1 import client_pb2
from frontier.wire.wheels import read_wheels

_ID = re.compile(r"[0-9a-f]{16}")


def submit(
    account: Account, request: client_pb2.SubmitRequest, ledger: Ledger
) -> client_pb2.SubmitResponse:
    store = ledger.store
    if not (_ID.fullmatch(request.job_id) and _ID.fullmatch(request.batch_id)):
        raise invalid("The IDs of a job and of a batch are 16 hex digits.")
    if len(request.tasks) > BATCH_TASKS:
        raise invalid(f"A batch holds at most {BATCH_TASKS:,} tasks.")
    stored = store.jobs.find(request.job_id)
    if stored.spec.owner != account.owner if stored else not request.HasField("job"):
        raise no_such("job of yours", request.job_id)
    if (
        stored
        and (first := store.jobs.first_index_of(request.job_id, request.batch_id)) is not None
    ):
        return client_pb2.SubmitResponse(first_index=first)

    holdings = _Holdings(ledger, account.owner)
    spec = stored.spec if stored else _read_spec(ledger, account, request, holdings)
    inputs = [_read_input(message, holdings) for message in request.tasks]
    if holdings.missing:
        return client_pb2.SubmitResponse(missing=holdings.missing)

    awaited, doom = ([], stored.doom) if stored else _read_after(ledger, account, request.job)
    ledger.quota.take(account.owner, request.ByteSize() + ROW_BYTES * (2 * len(inputs) + 10))
    uses = []
    if not stored:
        store.jobs.create(spec, request.job.lone, ledger.now.wall)
        uses.append((WHOLE_JOB, spec.code.digest))
        uses += [(WHOLE_JOB, wheel.digest) for wheel in spec.wheels]
    indexes = store.jobs.add_tasks(spec.id, request.batch_id, inputs)
    for index, (parameters, elements) in zip(indexes, inputs, strict=True):
        if elements:
            uses += [(index, element.digest) for element in elements]
        if isinstance(parameters, Element):
            uses.append((index, parameters.digest))
    store.elements.use_as_inputs(spec, uses)
    ledger.scheduler.tasks_submitted(spec, indexes, awaited, doom)
    return client_pb2.SubmitResponse(first_index=indexes.start)


class _Holdings:
    """Looks up an owner's elements, and notes the ones that the owner lacks."""

    def __init__(self, ledger: Ledger, owner: str) -> None:
        self._elements = ledger.store.elements
        self._owner = owner
        self._seen: dict[str, Element] = {}
        self.missing: list[str] = []

    def find(self, digest: str) -> Element:
        if digest not in self._seen:
            element = self._elements.owned(self._owner, digest)
            if element is None:
                self.missing.append(digest)
            self._seen[digest] = element or Element(digest, 0)
        return self._seen[digest]


def _read_spec(
    ledger: Ledger, account: Account, request: client_pb2.SubmitRequest, holdings: _Holdings
) -> JobSpec:
    job = request.job
    if not 0 < len(job.task_class) <= limits.MAX_CLASS_NAME_CHARS:
        raise invalid(f"A task's class is named in 1 to {limits.MAX_CLASS_NAME_CHARS} characters.")
    options = client_messages.read_options(job.options, ledger.now.wall)
    code = holdings.find(job.code_digest)
    if code.size > limits.MAX_CODE_BYTES:
        raise invalid(f"A job's code may take {limits.MAX_CODE_BYTES // limits.MIB} MiB.")
    signature = job.signature
    # Providers check it too. Here it keeps a job from claiming a key, only to be refused by them.
    if job.HasField("signature") and not is_signed(job.code_digest, signature):
        raise invalid("The signature is not that key's on this code.")
    return JobSpec(
        *(request.job_id, account.owner, code, job.task_class, options),
        signer=signature.key,
        signature=signature.proof,
        wheels=_read_wheels(job, options.runtime, holdings),
    )


def _read_wheels(
    job: client_pb2.JobSpec, runtime: str, holdings: _Holdings
) -> tuple[matching.Wheel, ...]:
    wheels = read_wheels(job.wheels)
    if wheels and runtime != matching.RUNTIME:
        raise invalid(f"A job with wheels needs the {matching.RUNTIME} runtime.")
    try:
        matching.check(wheels)
    except matching.BadWheel as error:
        raise invalid(f"Among the job's wheels, {error}.") from None
    for wheel in wheels:
        if holdings.find(wheel.digest).size != wheel.size and not holdings.missing:
            raise invalid(f"The wheel {wheel.filename} does not have the size that the job says.")
    return wheels


def _read_after(
    ledger: Ledger, account: Account, job: client_pb2.JobSpec
) -> tuple[list[Precondition], Failure | None]:
    """What the job must still wait for or, if some of that has failed already, its failure."""
    if len(job.after) > MAX_PRECONDITIONS:
        raise invalid(f"after may name {MAX_PRECONDITIONS:,} things. Name a job, not its tasks.")
    if job.after:
        ledger.save()
    states = {}
    for target in job.after:
        awaited = Precondition(target.job_id[:80], client_messages.index_of(target))
        try:
            states[awaited] = _state_of(ledger, account, awaited)
        except Refusal as absent:
            raise invalid(f"In after: {absent}") from None
    for awaited, state in states.items():
        if state in (State.FAILED, State.CANCELED):
            return [], failed_precondition(awaited, state)
    return [awaited for awaited, state in states.items() if not state.finished], None


def _state_of(ledger: Ledger, account: Account, awaited: Precondition) -> State:
    job_id, index = awaited
    if index is not None:
        return rights.task(ledger, account, job_id, index).state
    if rights.job(ledger, account, job_id).doom:
        return State.FAILED
    unfinished = job_id in ledger.scheduler.grid.jobs
    return ledger.store.tasks.setback(job_id) or (State.ACTIVE if unfinished else State.COMPLETED)


def _read_input(message: client_pb2.TaskInput, holdings: _Holdings) -> TaskInput:
    digests = message.elements
    if len(digests) > limits.MAX_ELEMENTS_PER_TASK:
        raise invalid(f"A task may name {limits.MAX_ELEMENTS_PER_TASK:,} data elements.")
    parameters = read_payload(message.parameters, holdings.find)
    return TaskInput(parameters, list(map(holdings.find, digests)) if digests else ())
