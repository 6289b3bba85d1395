"""The messages of a provider's stream, to and from the scheduler's terms.

Nothing a provider sends passes here unbounded.
"""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable, Mapping
from itertools import groupby, islice

from frontier.scheduler.decisions import Orders
from frontier.scheduler.model import Attempt, Checkpoint, Element, Ending, JobSpec, Outcome, Report
from frontier.scheduler.options import MAX_MEMORY_MB, BadOption, check_tags
from frontier.scheduler.pool import Offer
from frontier.server.payloads import read_payload, write_payload
from frontier.server.refusal import invalid
from frontier.store.jobs import Jobs, TaskInput
from frontier.task import limits
from frontier.wheels.matching import Platform
from frontier.wire.channels import BATCH_BYTES, batches
from frontier.wire.signing import is_key_name
from frontier.wire.v1 import common_pb2, provider_pb2
from frontier.wire.wheels import write_wheels

MAX_SLOTS = 1024
MAX_TRUSTED_KEYS = 1000
MAX_NAME_CHARS = 100

_MACHINE_ID = re.compile(r"[0-9a-f]{8,32}")
_RUNTIME = re.compile(r"[a-z]{1,20}")
_MAX_RUNTIMES = 8
_PYTHON_VERSION = re.compile(r"[0-9]{1,3}(\.[0-9]{1,3}){2}")
_WHEEL_TAG = re.compile(r"[a-z0-9_-]{1,64}")
_MAX_WHEEL_TAGS = 300
_LEAST_SPEED = 1e-4
_MAX_PACKAGES, _MAX_PACKAGE_CHARS = 2000, 100
_MAX_COUNT = 1e200  # So that no sum of counters overflows.
_MAX_OFFSET = 2**62
_SERVERS_OUTCOMES = (Outcome.LOST, Outcome.CANCELED, Outcome.TIMED_OUT)
_PROVIDERS_OUTCOMES = {
    int(outcome): outcome for outcome in Outcome if outcome not in _SERVERS_OUTCOMES
}


def read_offer(hello: provider_pb2.Hello) -> Offer:
    if not _MACHINE_ID.fullmatch(hello.machine_id):
        raise invalid("A provider's first message must be a greeting with its machine ID.")
    if not (0 < len(hello.name) <= MAX_NAME_CHARS and hello.name.isprintable()):
        raise invalid(f"A provider's --name must be 1 to {MAX_NAME_CHARS} printable characters.")
    if not (0 < hello.slots <= MAX_SLOTS and 0 < hello.memory_mb <= MAX_MEMORY_MB):
        raise invalid(f"A provider has 1 to {MAX_SLOTS} slots, and 1 to {MAX_MEMORY_MB} MB.")
    runtimes = {runtime.name: _packages(runtime) for runtime in hello.runtimes}
    if len(runtimes) > _MAX_RUNTIMES or not all(map(_RUNTIME.fullmatch, runtimes)):
        raise invalid("The provider's list of runtimes is malformed.")
    try:
        check_tags(hello.tags)
    except BadOption as error:
        raise invalid(str(error)) from None
    speed = hello.speed if _LEAST_SPEED <= hello.speed <= 1 / _LEAST_SPEED else 1.0
    tags, keys = frozenset(hello.tags), frozenset(hello.trusted_keys)
    if len(keys) > MAX_TRUSTED_KEYS or not all(map(is_key_name, keys)):
        raise invalid(
            f"A provider lists up to {MAX_TRUSTED_KEYS} keys, as `frontier key` prints them."
        )
    platform = _platform(hello.platform)
    return Offer(hello.name, hello.slots, hello.memory_mb, runtimes, tags, speed, keys, platform)


def read_report(message: provider_pb2.Report, find: Callable[[str], Element]) -> Report:
    """`find` gives an element that the attempt has uploaded."""
    if message.output_offset > _MAX_OFFSET:
        raise invalid("The offset of its output is absurd.")
    checkpoint = _checkpoint(message.checkpoint, find) if message.HasField("checkpoint") else None
    return Report(
        message.attempt_id,
        message.sequence,
        _amount(message.progress),
        _amount(message.total) if message.HasField("total") else None,
        _amount(message.run_seconds),
        checkpoint,
        read_payload(message.results, find) if message.HasField("results") else None,
        _ending(message.ending) if message.HasField("ending") else None,
        _amount(message.cpu_seconds),
        message.paused,
    )


def orders(orders: Orders, jobs: Jobs) -> list[provider_pb2.WorkResponse]:
    responses = [provider_pb2.WorkResponse()]
    size = 0
    for job, attempts in groupby(orders.start, lambda attempt: attempt.replica.task.job):
        indexes = {attempt: attempt.replica.task.index for attempt in attempts}
        inputs, shared = jobs.inputs_of(job.spec.id, indexes.values()), _shared_by(job.spec)
        for attempt, index in indexes.items():
            if size >= BATCH_BYTES:
                responses.append(provider_pb2.WorkResponse())
                size = 0
            assignment = responses[-1].assignments.add()
            assignment.CopyFrom(shared)
            _write_assignment(attempt, inputs[index], assignment)
            size += assignment.ByteSize()
    # These go first, to free the slots that the assignments are for.
    for field, attempt_ids in (
        ("stop", orders.stop),
        ("forget", orders.forget),
        ("release", orders.release),
    ):
        first, *more = list(batches(attempt_ids, lambda each: len(each) + 4)) or [[]]
        getattr(responses[0], field).extend(first)
        responses += [provider_pb2.WorkResponse(**{field: ids}) for ids in more]  # type: ignore[arg-type]
    return responses


def _shared_by(job: JobSpec) -> provider_pb2.Assignment:
    message = provider_pb2.Assignment(owner=job.owner, job_id=job.id, job_name=job.label)
    message.code.digest, message.code.size = job.code
    message.checkpoint_interval = job.options.checkpoint_interval
    message.spec.task_class = job.task_class
    if job.signer:
        message.signature.key, message.signature.proof = job.signer, job.signature
    if job.wheels:
        message.wheels.extend(write_wheels(job.wheels))
    if job.options.recycle:
        message.recycle.CopyFrom(common_pb2.Recycle(**job.options.recycle))
    return message


def _write_assignment(attempt: Attempt, given: TaskInput, message: provider_pb2.Assignment) -> None:
    parameters, elements = given
    message.attempt_id = attempt.id
    message.runtime = attempt.runtime
    message.memory_mb = attempt.memory_mb
    for digest, size in elements:
        message.elements.add(digest=digest, size=size)
    spec = message.spec
    if checkpoint := attempt.replica.checkpoint:
        spec.task_class, parameters, spec.progress, counters = checkpoint
        spec.counters.update(counters)
    write_payload(parameters, spec.parameters)


def _packages(runtime: provider_pb2.Runtime) -> dict[str, str]:
    """An absurd one is left out: a version of thousands of digits cannot even be compared."""
    return {
        sys.intern(name): sys.intern(version)
        for name, version in islice(runtime.packages.items(), _MAX_PACKAGES)
        if max(len(name), len(version)) <= _MAX_PACKAGE_CHARS
    }


def _platform(message: provider_pb2.Platform) -> Platform:
    """A provider with a malformed one can still do all work that has no wheels."""
    if not _PYTHON_VERSION.fullmatch(message.python_version):
        return Platform()
    pythons, systems = (
        tuple(filter(_WHEEL_TAG.fullmatch, tags[:_MAX_WHEEL_TAGS]))
        for tags in (message.pythons, message.systems)
    )
    return Platform(message.python_version, pythons, systems, message.room_bytes)


def _amount(value: float) -> float:
    if not 0 <= value < math.inf:
        raise invalid(f"It holds {value} where an amount belongs.")
    return value


def _counters(counters: Mapping[str, float]) -> dict[str, float]:
    if len(counters) > limits.MAX_COUNTERS or any(
        len(name) > limits.MAX_COUNTER_NAME_CHARS or math.isnan(amount)
        for name, amount in counters.items()
    ):
        raise invalid("Its counters are past their limits.")
    return {name: max(-_MAX_COUNT, min(amount, _MAX_COUNT)) for name, amount in counters.items()}


def _checkpoint(message: provider_pb2.Spec, find: Callable[[str], Element]) -> Checkpoint:
    if not 0 < len(message.task_class) <= limits.MAX_CLASS_NAME_CHARS:
        raise invalid("Its checkpoint names no class.")
    parameters = read_payload(message.parameters, find)
    return Checkpoint(
        message.task_class, parameters, _amount(message.progress), _counters(message.counters)
    )


def _ending(message: provider_pb2.Ending) -> Ending:
    outcome = _PROVIDERS_OUTCOMES.get(message.outcome)
    if outcome is None:
        raise invalid("Its outcome is not one that a provider may give.")
    error, counters = message.error[-limits.MAX_ERROR_CHARS :], message.counters
    return Ending(outcome, error, _counters(counters) if counters else {})
