"""One order to a host, as the engine follows it: a task, and those that the host goes on to."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from time import monotonic

from frontier_provider.sandbox.channel import CONVOY_SECONDS, Violation
from frontier_provider.sandbox.contract import Ending, Followers, Listener, Outcome, Spec
from frontier_provider.sandbox.grace import Grace
from frontier_provider.sandbox.reports import End, Reports

FROM_THE_START = Spec("", b"")
_LEAST_GATHER_SECONDS = 0.001


class Stint:
    def __init__(
        self,
        spec: Spec,
        elements: Mapping[str, int],
        listener: Listener,
        followers: Followers | None = None,
    ) -> None:
        self.reports = Reports(spec, elements, listener)
        self.began = monotonic()
        """This and `reports` are of the task that the host was last heard to begin."""
        self.followers = followers
        self.done: asyncio.Future[End] = asyncio.get_running_loop().create_future()
        self.reading: asyncio.Task[None] | None = None
        self.grace: Grace | None = None

    def convoy_fields(self) -> tuple[object, ...]:
        """For the order: the followers' parameters, and the time after which none may begin."""
        return (self.followers.parameters(), self.began + CONVOY_SECONDS) if self.followers else ()

    def gather_seconds(self) -> float:
        """A host with tasks to go on to is left unread so long, and then read for all at once."""
        seconds = self.followers.expected_seconds() if self.followers else 0.0
        return seconds if seconds >= _LEAST_GATHER_SECONDS else 0.0

    def go_on(self, at: float, cpu_seconds: float) -> float | None:
        """The host says that it began a follower then, and has used so much since the last.

        Returns the completed task's part of that, or None if the follower is no longer wanted.
        """
        if not self.followers:
            raise Violation("the start of a task that it was not given")
        # The host's word only divides the time between its tasks.
        at = min(max(at, self.began), monotonic())
        cpu_seconds = min(cpu_seconds, at - self.began)
        completed = Ending(Outcome.COMPLETED, "", self.reports.counters, cpu_seconds)
        if self.grace is not None or not self.followers.advance(completed, at):
            return None
        self.reports, self.began = Reports(FROM_THE_START, {}, self.reports.listener), at
        return cpu_seconds

    def release_followers(self) -> None:
        """Call once the convoy's time is over and the host has been heard out."""
        if self.followers:
            self.followers.shorten(1)  # It may have looked at the clock, and not yet told.

    def abandon(self) -> None:
        if self.reading is not None:
            self.reading.cancel()
        if self.grace is not None:
            self.grace.pause()

    def finish(self, end: End | Exception) -> None:
        if self.done.done():  # Its waiter was cancelled.
            return
        if isinstance(end, Exception):
            self.done.set_exception(end)
        else:
            self.done.set_result(end)
