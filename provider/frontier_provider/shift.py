"""When a provider on borrowed time leaves: at its deadline, or once it is of no use."""

from __future__ import annotations

import asyncio
import enum
import time
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # Whoever only reads a `Reason` need not load the engine.
    from frontier_provider.engine import Engine
    from frontier_provider.uplink import Uplink

_LOOK_SECONDS = 0.1
_OFFER_SECONDS = 1.0
"""A server that has work for a provider has offered some by then."""


class Reason(enum.StrEnum):
    TIME_UP = "time_up"
    NO_WORK = "no_work"
    NO_SERVER = "no_server"
    STOPPED = "stopped"


class Shift:
    def __init__(self, deadline: float, idle_seconds: float) -> None:
        """`deadline` is on the clock of `time.monotonic`."""
        self._deadline, self._idle_seconds = deadline, idle_seconds
        self.reason = Reason.STOPPED
        self.runs = 0
        self.running = 0
        """How many tasks it had to interrupt."""
        self.complaint = ""

    async def work(self, engine: Engine, uplink: Uplink, stop: asyncio.Event) -> None:
        """Return when it is time to hand the work back, with the attributes saying why."""
        # Time without a server says nothing of its queue, so each has a clock of its own.
        unoffered_since = cut_off_since = time.monotonic()
        while True:
            now, worked = time.monotonic(), engine.runs != self.runs
            self.runs, self.running, self.complaint = engine.runs, engine.running, uplink.complaint
            if worked or engine.held() or not uplink.connected:
                unoffered_since = now
            if worked or engine.running or uplink.connected:
                cut_off_since = now
            if stop.is_set():
                return
            if reason := self._judge(now, now - unoffered_since, now - cut_off_since):
                self.reason = reason
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _LOOK_SECONDS)

    def _judge(self, now: float, unoffered_seconds: float, cut_off_seconds: float) -> Reason | None:
        if unoffered_seconds >= self._idle_seconds:
            return Reason.NO_WORK
        if cut_off_seconds >= self._idle_seconds:
            return Reason.NO_SERVER
        if now < self._deadline:
            return None
        if cut_off_seconds and self.complaint:
            return Reason.NO_SERVER
        # Or shifts that are shorter than the idle time would follow one another for ever.
        if not self.runs and unoffered_seconds >= _OFFER_SECONDS:
            return Reason.NO_WORK
        return Reason.TIME_UP
