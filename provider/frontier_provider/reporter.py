"""The sending half of one connection: reports in batches, and heartbeats when there are none."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import IO

from frontier.wire.channels import batches
from frontier.wire.transfer import Transfers
from frontier.wire.v1.common_pb2 import Element
from frontier.wire.v1.provider_pb2 import Report, WorkRequest
from frontier_provider.attempt import Attempt, provider_error
from frontier_provider.sandbox.contract import StoredValue

Transfer = Callable[[Callable[[Transfers], None]], Awaitable[None]]


class Reporter:
    def __init__(self, heartbeat_seconds: float, transfer: Transfer) -> None:
        self._heartbeat_seconds = heartbeat_seconds
        self._transfer = transfer
        self._news: dict[Attempt, float] = {}
        """When each attempt's next report may go."""
        self._uploads: dict[Attempt, asyncio.Task[None]] = {}
        self._uploaded: list[Report] = []
        self._leaving = False
        self._resting: str | None = None
        self._wake = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._deadline = math.inf

    @property
    def unreported(self) -> int:
        return len(self._news)

    def report(self, attempt: Attempt, within_seconds: float) -> None:
        self._news[attempt] = 0.0
        self._send_within(within_seconds)

    def forget(self, attempt: Attempt) -> None:
        self._news.pop(attempt, None)
        if upload := self._uploads.pop(attempt, None):
            upload.cancel()

    def leave(self) -> None:
        self._leaving = True
        self._send_within(0)

    def rest(self, why: str) -> None:
        self._resting = why
        self._send_within(0)

    async def run(self, write: Callable[[WorkRequest], Awaitable[None]]) -> None:
        try:
            while True:
                self._send_within(self._heartbeat_seconds)
                await self._wake.wait()
                self._wake.clear()
                self._deadline = math.inf
                for reports in list(batches(self._take_reports(), Report.ByteSize)) or [[]]:
                    leaving, self._leaving = self._leaving, False
                    resting, self._resting = self._resting, None
                    await write(WorkRequest(reports=reports, leaving=leaving, resting=resting))
        finally:
            for upload in self._uploads.values():
                upload.cancel()

    def _send_within(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        if deadline < self._deadline:
            self._deadline = deadline
            if self._timer:
                self._timer.cancel()
            if seconds > 0:
                self._timer = asyncio.get_running_loop().call_later(seconds, self._wake.set)
            else:
                self._wake.set()

    def _take_reports(self) -> list[Report]:
        now = time.monotonic()
        reports, self._uploaded = self._uploaded, []
        for attempt, due in list(self._news.items()):
            # Reports go in order, so one that waits for its upload holds back the next.
            if attempt in self._uploads:
                continue
            if due <= now:
                del self._news[attempt]
                report, files = attempt.next_report(now)
                if files:
                    self._start_upload(attempt, report, files)
                else:
                    reports.append(report)
                if (later := attempt.held_back_until()) is None:
                    continue
                due = self._news[attempt] = later
            self._send_within(due - now)
        return reports

    def _start_upload(self, attempt: Attempt, report: Report, values: list[StoredValue]) -> None:
        # Opened at once, since the spool deletes a value when the task has replaced it.
        opened = ExitStack()
        try:
            files = {value: opened.enter_context(value.path.open("rb")) for value in values}
        except OSError as error:
            opened.close()
            self._send_uploaded(_in_place_of(report, error))
            return
        upload = self._uploads[attempt] = asyncio.create_task(self._upload(attempt, report, files))
        upload.add_done_callback(lambda _: opened.close())

    async def _upload(
        self, attempt: Attempt, report: Report, files: Mapping[StoredValue, IO[bytes]]
    ) -> None:
        try:
            for value, file in files.items():
                element = Element(digest=value.digest, size=value.size)
                await self._transfer(
                    partial(Transfers.upload, element=element, file=file, attempt_id=attempt.id)
                )
        except OSError as error:
            report = _in_place_of(report, error)
        del self._uploads[attempt]
        self._send_uploaded(report)

    def _send_uploaded(self, report: Report) -> None:
        self._uploaded.append(report)
        self._send_within(0)


def _in_place_of(report: Report, error: OSError) -> Report:
    """Give up an attempt whose checkpoint or results cannot be delivered."""
    return Report(
        attempt_id=report.attempt_id, sequence=report.sequence, ending=provider_error(error)
    )
