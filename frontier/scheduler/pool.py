"""The providers: what each offers, how full it is, and whether its lease holds.

A provider's load is the sum of its attempts' weights. An attempt expected to outlast `HORIZON`
weighs a whole slot, and a shorter one weighs in proportion. So long tasks go out one to a slot,
while short ones are prefetched until each slot has about `HORIZON` seconds of work in hand.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from frontier.scheduler.model import Attempt, Needs
from frontier.wheels import matching
from frontier.wheels.matching import Platform

HORIZON_SECONDS = 0.2
SLOT_WEIGHT = 256
MEMORY_SECONDS = 7 * 24 * 3600
"""A provider seen this recently is expected back."""


def weight_of(task_seconds: float | None) -> int:
    if task_seconds is None or task_seconds >= HORIZON_SECONDS:
        return SLOT_WEIGHT
    return math.ceil(task_seconds / HORIZON_SECONDS * SLOT_WEIGHT) or 1


@dataclass(frozen=True, slots=True)
class Offer:
    name: str
    slots: int
    memory_mb: int
    runtimes: Mapping[str, Mapping[str, str]]
    """For each runtime, best first, the versions of its packages."""
    tags: frozenset[str] = frozenset()
    speed: float = 1.0
    """Its own measure of one core, relative to others'. Measured progress overrides it."""
    trusted_keys: frozenset[str] = frozenset()
    """If there are any, it runs only code that one of them has signed."""
    platform: Platform = field(default_factory=Platform)

    def trusts(self, signer: str) -> bool:
        return not self.trusted_keys or signer in self.trusted_keys

    def runtime_for(self, needs: Needs) -> str | None:
        if needs.wheels and not matching.fit(needs.wheels, self.platform):
            return None
        for name, packages in self.runtimes.items():
            if needs.accepts(name) and (
                not needs.requires or all(has(packages, each) for each in needs.requires)
            ):
                return name
        return None


def has(packages: Mapping[str, str], requirement: str) -> bool:
    version = packages.get(_name_in(requirement))
    return version is not None and _allows(requirement, version)


@lru_cache(maxsize=4096)
def _name_in(requirement: str) -> str:
    return canonicalize_name(Requirement(requirement).name)


@lru_cache(maxsize=4096)
def _allows(requirement: str, version: str) -> bool:
    specifier = Requirement(requirement).specifier
    try:
        return not specifier or specifier.contains(Version(version), prereleases=True)
    except ValueError:
        return False


@dataclass(eq=False, slots=True)
class Provider:
    id: str
    owner: str
    offer: Offer
    seen_at: float = 0.0
    """Wall time, to within a day while it is connected."""
    priority: int = 0
    drained: bool = False
    # The rest is not stored.
    quarantined: bool = False
    cap: int | None = None
    connected: bool = False
    leaving: bool = False
    resting: str = ""
    """Why its volunteer wants no work just now."""
    congested: bool = False
    """It has returned prefetched work, and gets no more until it finishes something."""
    heard_at: float = 0.0
    attempts: dict[str, Attempt] = field(default_factory=dict)
    load: int = 0
    reserved_mb: int = 0
    """The memory of its long attempts. The engine fits short ones in between."""

    @property
    def available(self) -> bool:
        return self.connected and not (
            self.leaving or self.resting or self.drained or self.quarantined
        )

    @property
    def has_free_slot(self) -> bool:
        return len(self.attempts) < self.offer.slots

    def suits(self, needs: Needs) -> bool:
        """Whether it could take such work if it had nothing else."""
        return (
            needs.only in ("", self.id)
            and (not needs.within or self.owner in needs.within)
            and self.is_allowed(needs)
            and needs.memory_mb <= self.offer.memory_mb
            and needs.tags <= self.offer.tags
            and self.offer.trusts(needs.signer)
            and self.offer.runtime_for(needs) is not None
        )

    def is_allowed(self, needs: Needs) -> bool:
        return needs.avoid != self.id and self.owner not in needs.barred

    def has_room(self, memory_mb: int = 0) -> bool:
        # Its engine would run prefetched work on its spare slots, so a cap rules prefetch out.
        if self.cap is not None and self.cap < self.offer.slots and len(self.attempts) >= self.cap:
            return False
        return (
            self.load < self.offer.slots * SLOT_WEIGHT
            and self.reserved_mb + memory_mb <= self.offer.memory_mb
            and self.available
            and (not self.congested or self.has_free_slot)
        )


class Pool:
    """Iterating gives the providers that hold a lease."""

    def __init__(self) -> None:
        self.known: dict[str, Provider] = {}
        """With a lease or not."""
        # In the order they were last heard from, so the next lease to end is the first.
        self._leased: OrderedDict[str, Provider] = OrderedDict()
        self.with_room: dict[Provider, None] = {}
        self.opened: dict[Provider, None] = {}
        """Those that have gained room since the last dispatch."""

    def __iter__(self) -> Iterator[Provider]:
        return iter(self._leased.values())

    def __getitem__(self, provider_id: str) -> Provider:
        return self._leased[provider_id]

    def get(self, provider_id: str) -> Provider | None:
        return self._leased.get(provider_id)

    def available(self) -> Iterator[Provider]:
        return (provider for provider in self if provider.available)

    def expected(self, wall: float) -> Iterator[Provider]:
        """Those that may take work some day: here now, or seen lately."""
        for provider in self.known.values():
            recent = provider.connected or wall - provider.seen_at < MEMORY_SECONDS
            if recent and not provider.quarantined:
                yield provider

    def spare(self, needs: Needs) -> Iterator[Provider]:
        """Those that could start such work at once."""
        for provider in self.with_room:
            free = provider.has_free_slot and provider.has_room(needs.memory_mb)
            if free and provider.suits(needs):
                yield provider

    def longest_silent(self) -> Provider | None:
        return next(iter(self), None)

    def renew(self, provider: Provider, monotonic: float) -> None:
        provider.heard_at = monotonic
        self._leased[provider.id] = provider
        self._leased.move_to_end(provider.id)

    def end_lease(self, provider: Provider) -> None:
        provider.connected = False
        self.reconsider(provider)
        del self._leased[provider.id]

    def hold(self, provider: Provider, attempt: Attempt) -> None:
        provider.attempts[attempt.id] = attempt
        provider.load += attempt.weight
        if attempt.weight == SLOT_WEIGHT:
            provider.reserved_mb += attempt.memory_mb
        if not provider.has_room():
            self.with_room.pop(provider, None)

    def release(self, provider: Provider, attempt: Attempt) -> None:
        del provider.attempts[attempt.id]
        provider.load -= attempt.weight
        if attempt.weight == SLOT_WEIGHT:
            provider.reserved_mb -= attempt.memory_mb
        self.reconsider(provider)

    def reconsider(self, provider: Provider) -> None:
        """Call after any change that may alter whether it has room."""
        if provider.has_room():
            self.with_room[provider] = self.opened[provider] = None
        else:
            self.with_room.pop(provider, None)
            self.opened.pop(provider, None)
