"""The scheduler and the store, kept in step. Only the keeper's thread touches a ledger."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from random import SystemRandom

from grpc import StatusCode

from frontier.scheduler.core import Scheduler
from frontier.scheduler.decisions import Commands, Comparison
from frontier.scheduler.model import Now
from frontier.server import work_messages
from frontier.server.audience import Audience
from frontier.server.link import Link
from frontier.server.quota import Quota
from frontier.server.refusal import Refusal
from frontier.server.throughput import Throughput
from frontier.store.store import Store

Delivery = Callable[[], None]
"""Something to do on the event loop, once the step is committed."""


def read_clocks() -> Now:
    return Now(time.monotonic(), time.time())


class Ledger:
    def __init__(
        self,
        store: Store,
        lease_seconds: float,
        compare: Callable[[Comparison], None],
        load_quota: Callable[[], Quota],
    ) -> None:
        self.store = store
        self._lease_seconds = lease_seconds
        self._compare = compare
        self._load_quota = load_quota
        self.scheduler, self.quota = self._restore(), load_quota()
        self.links: dict[str, Link] = {}
        """The current stream of each connected provider."""
        self.audience = Audience()
        self.throughput = Throughput()
        """The exception: only the event loop touches it."""
        self._deliveries: list[Delivery] = []

    @property
    def now(self) -> Now:
        return self.scheduler.grid.now

    def after_commit(self, delivery: Delivery) -> None:
        self._deliveries.append(delivery)

    def save(self) -> None:
        """Write the scheduler's changes so far. Call before touching rows that it may have."""
        changes = self.scheduler.take_changes()
        if finished := self.store.save(changes):
            self.after_commit(partial(self.throughput.add, self.now.wall, finished))
        self.audience.note(changes)

    def conclude(self) -> list[Delivery]:
        """End a step, inside its transaction."""
        if self.quota.in_doubt:
            self.save()
            self.quota.enforce(self.scheduler)
        commands = self.scheduler.decide()
        self.save()
        self._deliveries += self.audience.deliveries(self.scheduler, commands.pool_changed)
        self._send(commands)
        deliveries, self._deliveries = self._deliveries, []
        return deliveries

    def start_over(self, why: Refusal) -> list[Delivery]:
        """Forget a step that was not committed, exactly as a restart would.

        Providers are cut off, so that they greet again and send again what was not stored.
        """
        self.scheduler, self.quota = self._restore(), self._load_quota()
        self.audience.forget_news()
        self._deliveries = []
        links, self.links = self.links, {}
        return [partial(link.close, why) for link in links.values()]

    def _restore(self) -> Scheduler:
        saved = self.store.load()
        # The system's randomness, since spot checks must not be foreseeable.
        return Scheduler(read_clocks(), self._lease_seconds, saved, SystemRandom())

    def _send(self, commands: Commands) -> None:
        self._deliveries += [partial(self._compare, each) for each in commands.compare]
        for provider_id, orders in commands.orders.items():
            if link := self.links.get(provider_id):
                self.after_commit(partial(link.send, work_messages.orders(orders, self.store.jobs)))
        for provider_id in commands.hang_up:
            if self.scheduler.grid.pool.get(provider_id) is None and provider_id in self.links:
                why = Refusal(StatusCode.UNAVAILABLE, "The provider was silent for a whole lease.")
                self.after_commit(partial(self.links.pop(provider_id).close, why))
