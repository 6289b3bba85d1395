"""One attempt that this provider holds, and how much of it the server has been told."""

from __future__ import annotations

import time
from collections.abc import Mapping
from pathlib import Path

from frontier.task.limits import KIB, MAX_OUTPUT_BYTES
from frontier.wire.v1 import common_pb2, provider_pb2
from frontier_provider.sandbox.contract import Ending, Host, Outcome, Spec, StoredValue, Value

_OUTPUT_BYTES_PER_SECOND = 256 * KIB
"""While it runs. Printing more than this costs the network nothing more: only the end is kept."""

_WIRE_OUTCOMES = {each: common_pb2.Outcome.Value(f"OUTCOME_{each.name}") for each in Outcome}

_COMPLETED = provider_pb2.Ending(outcome=common_pb2.OUTCOME_COMPLETED)
RETURNED = provider_pb2.Ending(outcome=common_pb2.OUTCOME_RETURNED)
STOPPED = provider_pb2.Ending(outcome=common_pb2.OUTCOME_STOPPED)


def wire_ending(ending: Ending) -> provider_pb2.Ending:
    if ending.outcome is Outcome.COMPLETED and not (ending.counters or ending.error):
        return _COMPLETED
    return provider_pb2.Ending(
        outcome=_WIRE_OUTCOMES[ending.outcome], error=ending.error, counters=ending.counters
    )


def provider_error(error: object) -> provider_pb2.Ending:
    """Without the path that an `OSError` may name: that is the volunteer's own business."""
    cause = getattr(error, "strerror", None) or error
    return provider_pb2.Ending(outcome=common_pb2.OUTCOME_PROVIDER_ERROR, error=str(cause))


class Attempt:
    def __init__(self, assignment: provider_pb2.Assignment) -> None:
        self.assignment = assignment
        self.id = assignment.attempt_id
        self.received_at = time.monotonic()
        self.started = False
        self.running: tuple[Host, float] | None = None
        """Where, and since when."""
        self.run_seconds = self.cpu_seconds = 0.0
        """Of earlier runs: those that have ended, here or before a reboot."""
        self._frozen_seconds = 0.0
        self._frozen_at: float | None = None
        self.progress = assignment.spec.progress
        self.total: float | None = None
        self.checkpoint: Spec | None = None
        self.results: Value | None = None
        self.ending: provider_pb2.Ending | None = None
        self._output = bytearray()
        self._printed = 0
        self._printed_before_reboot: int | None = None
        self._sequence = 0
        self.mark_untold()

    @property
    def frozen(self) -> bool:
        return self._frozen_at is not None

    def freeze(self) -> None:
        """Hold its host still, and its clock."""
        if self.running and not self.frozen:
            self.running[0].freeze()
            self._frozen_at = time.monotonic()

    def thaw(self) -> None:
        if self._frozen_at is not None:
            self._frozen_seconds += time.monotonic() - self._frozen_at
            self._frozen_at = None
            if self.running:
                self.running[0].thaw()

    def mark_untold(self) -> None:
        """Assume that the server has heard nothing."""
        self._told_checkpoint: Spec | None = None
        self._told_results: Value | None = None
        self._told_output = 0
        self._state_due = self._output_due = 0.0

    def align_output(self, known_to_server: int) -> None:
        """The spool may have missed some output from before a reboot. What is new follows that."""
        remembered, self._printed_before_reboot = self._printed_before_reboot, None
        if remembered is not None and known_to_server > remembered:
            del self._output[: max(0, len(self._output) - (self._printed - remembered))]
            self._printed += known_to_server - remembered

    def add_output(self, data: bytes) -> None:
        self._printed += len(data)
        self._output += data
        del self._output[:-MAX_OUTPUT_BYTES]

    def files(self) -> list[StoredValue]:
        values = self.checkpoint and self.checkpoint.parameters, self.results
        return [value for value in values if isinstance(value, StoredValue)]

    def next_report(self, now: float) -> tuple[provider_pb2.Report, list[StoredValue]]:
        """What is new and due, and the files to upload before sending it."""
        self._sequence += 1
        report = self._outline(now)
        files = []
        ended = self.ending is not None
        state_due = ended or now >= self._state_due
        # A checkpoint never goes ahead of the results posted before it, which a restart keeps.
        results = self.results
        if results is not self._told_results and (state_due or isinstance(results, bytes)):
            files += _write_value(results, report.results)
            self._told_results = results
        if state_due and self.checkpoint is not self._told_checkpoint:
            if report.ending.outcome != common_pb2.OUTCOME_COMPLETED:
                files += _write_spec(self.checkpoint, report.checkpoint)
            self._told_checkpoint = self.checkpoint
        if files or report.HasField("checkpoint"):
            self._state_due = now + self.assignment.checkpoint_interval
        if self._printed > self._told_output and (ended or now >= self._output_due):
            self._write_output(self._told_output, report)
            self._told_output = self._printed
            self._output_due = now + len(report.output) / _OUTPUT_BYTES_PER_SECOND
        return report, files

    def seconds_until_state_due(self) -> float:
        """Checkpoints and large results go to the server once in a `checkpoint_interval`."""
        return max(0.0, self._state_due - time.monotonic())

    def held_back_until(self) -> float | None:
        """When something that the last report left out falls due."""
        due = []
        if self.checkpoint is not self._told_checkpoint or self.results is not self._told_results:
            due.append(self._state_due)
        if self._printed > self._told_output:
            due.append(self._output_due)
        return min(due, default=None)

    def snapshot(self) -> provider_pb2.Report:
        """Everything, for the spool."""
        report = self._outline(time.monotonic())
        _write_value(self.results, report.results)
        _write_spec(self.checkpoint, report.checkpoint)
        self._write_output(0, report)
        return report

    @classmethod
    def restore(
        cls, assignment: provider_pb2.Assignment, snapshot: provider_pb2.Report, folder: Path
    ) -> Attempt:
        """The reverse of `snapshot`, with large values in `folder`."""
        attempt = cls(assignment)
        attempt.started = True
        attempt.run_seconds, attempt.cpu_seconds = snapshot.run_seconds, snapshot.cpu_seconds
        attempt.progress = snapshot.progress
        attempt.total = snapshot.total if snapshot.HasField("total") else None
        attempt._printed = snapshot.output_offset
        attempt.add_output(snapshot.output)
        attempt._printed_before_reboot = attempt._printed
        if snapshot.HasField("results"):
            attempt.results = _read_value(snapshot.results, folder)
        if snapshot.HasField("checkpoint"):
            saved = snapshot.checkpoint
            attempt.checkpoint = read_spec(saved, _read_value(saved.parameters, folder))
        # One that was only stopped may as well go on here, if the server still wants it.
        if snapshot.HasField("ending") and snapshot.ending.outcome != common_pb2.OUTCOME_STOPPED:
            attempt.ending = snapshot.ending
        return attempt

    def _outline(self, now: float) -> provider_pb2.Report:
        run_seconds, cpu_seconds = self.run_seconds, self.cpu_seconds
        if self.running:
            host, since = self.running
            run_seconds += (now if self._frozen_at is None else self._frozen_at) - since
            cpu_seconds += max(0.0, host.cpu_seconds)
        return provider_pb2.Report(
            attempt_id=self.id,
            sequence=self._sequence,
            progress=self.progress,
            total=self.total,
            run_seconds=max(0.0, run_seconds - self._frozen_seconds),
            cpu_seconds=cpu_seconds,
            paused=self.frozen or not (self.running or self.ending),
            ending=self.ending,
        )

    def _write_output(self, since: int, report: provider_pb2.Report) -> None:
        first_kept = self._printed - len(self._output)
        report.output_offset = max(since, first_kept)
        report.output = bytes(self._output[report.output_offset - first_kept :])


def read_spec(message: provider_pb2.Spec, parameters: Value) -> Spec:
    counters: Mapping[str, float] = dict(message.counters) if message.counters else {}
    return Spec(message.task_class, parameters, message.progress, counters)


def _read_value(message: common_pb2.Payload, folder: Path) -> Value:
    if message.HasField("element"):
        element = message.element
        return StoredValue(folder / element.digest, element.digest, element.size)
    return message.inline


def _write_value(value: Value | None, message: common_pb2.Payload) -> list[StoredValue]:
    if isinstance(value, StoredValue):
        message.element.digest, message.element.size = value.digest, value.size
        return [value]
    if value is not None:
        message.inline = value
    return []


def _write_spec(spec: Spec | None, message: provider_pb2.Spec) -> list[StoredValue]:
    if spec is None:
        return []
    message.task_class, message.progress = spec.task_class, spec.progress
    message.counters.update(spec.counters)
    return _write_value(spec.parameters, message.parameters)
