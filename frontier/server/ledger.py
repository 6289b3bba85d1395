"""The scheduler and the store, kept in step. Only the keeper's thread touches a ledger."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

from grpc import StatusCode

from frontier.scheduler.core import Scheduler
from frontier.scheduler.decisions import Commands
from frontier.scheduler.model import Now
from frontier.server import work_messages
from frontier.server.audience import Audience
from frontier.server.link import Link
from frontier.server.refusal import Refusal
from frontier.store.store import Store

Delivery = Callable[[], None]
"""Something to do on the event loop, once the step is committed."""


def read_clocks() -> Now:
    return Now(time.monotonic(), time.time())


class Ledger:
    def __init__(self, store: Store, lease_seconds: float) -> None:
        self.store = store
        self.scheduler = Scheduler(read_clocks(), lease_seconds, store.unfinished_jobs())
        self.links: dict[str, Link] = {}
        """The current stream of each connected provider."""
        self.audience = Audience()
        self._deliveries: list[Delivery] = []

    @property
    def now(self) -> Now:
        return self.scheduler.grid.now

    def after_commit(self, delivery: Delivery) -> None:
        self._deliveries.append(delivery)

    def save(self) -> None:
        """Write the scheduler's changes so far. Call before touching rows that it may have."""
        changes = self.scheduler.take_changes()
        self.store.save(changes)
        self.audience.note(changes)

    def conclude(self) -> list[Delivery]:
        """End a step, inside its transaction."""
        commands = self.scheduler.decide()
        self.save()
        self._send(commands)
        self._deliveries += self.audience.deliveries(self.scheduler, commands.pool_changed)
        deliveries, self._deliveries = self._deliveries, []
        return deliveries

    def start_over(self, why: Refusal) -> list[Delivery]:
        """Forget a step that was not committed, exactly as a restart would.

        Providers are cut off, so that they greet again and send again what was not stored.
        """
        self.scheduler = Scheduler(
            read_clocks(), self.scheduler.lease_seconds, self.store.unfinished_jobs()
        )
        self.audience.forget_news()
        self._deliveries = []
        links, self.links = self.links, {}
        return [partial(link.close, why) for link in links.values()]

    def _send(self, commands: Commands) -> None:
        for provider_id, orders in commands.orders.items():
            if link := self.links.get(provider_id):
                self.after_commit(partial(link.send, work_messages.orders(orders, self.store.jobs)))
        for provider_id in commands.hang_up:
            if self.scheduler.grid.pool.get(provider_id) is None and provider_id in self.links:
                why = Refusal(StatusCode.UNAVAILABLE, "The provider was silent for a whole lease.")
                self.after_commit(partial(self.links.pop(provider_id).close, why))
