"""Keeping each owner's stored bytes within the operator's limit.

What would pass it is refused at the door. The results of tasks that are under way are always
stored, and if those pass it, the owner's other tasks wait.
"""

from __future__ import annotations

import time

from grpc import StatusCode

from frontier.scheduler.core import Scheduler
from frontier.server.refusal import Refusal
from frontier.store.database import Database
from frontier.store.partials import Partials
from frontier.store.usage import Usage

_SHARE_OF_TIME = 0.05
"""The most of the keeper's time that goes on counting one owner's bytes."""

_ADVANCE_SECONDS = 60
"""After a removal a count may come so much early, and the next comes that much later."""


class Quota:
    def __init__(self, limit: int, database: Database, partials: Partials) -> None:
        self._limit = limit
        self._partials = partials
        self._usage = Usage(database)
        self._above = {owner for owner, size in self._usage.ceilings.items() if size > limit}
        """By their ceilings."""
        self._count_after: dict[str, float] = {}
        self._removed: set[str] = set()
        self._counted_above: set[str] = set()
        """By their last count, with nothing removed since."""

    def take(self, owner: str, size: int) -> None:
        """Raises `Refusal` if there is no room."""
        ceilings = self._usage.ceilings
        if ceilings.get(owner, 0) + size > self._limit:
            self._recount_if_due(owner)
        if (held := ceilings.get(owner, 0)) + size > self._limit:
            raise Refusal(
                StatusCode.RESOURCE_EXHAUSTED,
                f"{owner} has {_amount(held)} on the server, and {_amount(size)} more would pass "
                f"the quota of {_amount(self._limit)}. Remove jobs that you no longer need, or ask "
                "the operator to raise --quota-gb. An upload that no job uses counts for a day.",
            )
        self._usage.add(owner, size)

    def add(self, owner: str, size: int) -> None:
        """For what cannot be refused."""
        if self._usage.add(owner, size) > self._limit:
            self._above.add(owner)

    def is_surely_full(self, owner: str) -> bool:
        """A ceiling may be far too high: reason enough to make tasks wait, but not to drop data."""
        return owner in self._counted_above

    def note_removal(self, owner: str) -> None:
        self._removed.add(owner)
        self._counted_above.discard(owner)

    def enforce(self, scheduler: Scheduler) -> None:
        """Call when all the changes so far have been written."""
        for owner in list(self._above):
            self._recount_if_due(owner)
            full = self._usage.ceilings[owner] > self._limit
            if full != (owner in scheduler.grid.full_owners):
                scheduler.quota_reached(owner, full)
            if not full:
                self._above.remove(owner)

    @property
    def in_doubt(self) -> bool:
        return bool(self._above)

    def _recount_if_due(self, owner: str) -> None:
        began, due = time.monotonic(), self._count_after.get(owner, 0)
        if began >= due - (_ADVANCE_SECONDS if owner in self._removed else 0):
            self._removed.discard(owner)
            self._usage.recount(owner, self._partials.promised_by(owner))
            if self._usage.ceilings[owner] > self._limit:
                self._counted_above.add(owner)
            else:
                self._counted_above.discard(owner)
            self._count_after[owner] = max(began, due) + (time.monotonic() - began) / _SHARE_OF_TIME


def _amount(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.2f} MB"
