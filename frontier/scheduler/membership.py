"""Providers joining, leaving and being set aside."""

from __future__ import annotations

from collections.abc import Iterable

from frontier.scheduler import attempts, endings, independence
from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Ending, Outcome
from frontier.scheduler.pool import MEMORY_SECONDS, Offer, Provider

MAX_PER_OWNER = 10_000

_DAY_SECONDS = 24 * 3600


def enrol(grid: Grid, provider: Provider) -> Provider:
    standing = grid.standings.get(provider.owner)
    provider.quarantined = bool(standing and standing.quarantined)
    provider.cap = grid.settings.max_tasks_per_provider
    grid.pool.known[provider.id] = provider
    return provider


def make_room_for(grid: Grid, provider_id: str, owner: str) -> bool:
    """If need be, forget the owner's provider that has been gone longest."""
    known = grid.pool.known
    if provider_id in known or len(known) < MAX_PER_OWNER:
        return True
    owned = [each for each in known.values() if each.owner == owner]
    if len(owned) >= MAX_PER_OWNER:
        gone = [each for each in owned if not grid.pool.get(each.id)]
        if not gone:
            return False
        _forget(grid, min(gone, key=lambda each: each.seen_at))
    return True


def join(grid: Grid, provider_id: str, owner: str, offer: Offer, held: Iterable[str]) -> None:
    provider = grid.pool.known.get(provider_id) or enrol(grid, Provider(provider_id, owner, offer))
    if provider.offer != offer:
        provider.offer = offer
        grid.changes.providers[provider] = None
    _note_seen(grid, provider)
    provider.connected, provider.leaving, provider.congested = True, False, False
    provider.resting = ""
    grid.pool.renew(provider, grid.now.monotonic)
    # Orders from earlier in this step were meant for a connection that is gone.
    grid.commands.orders.pop(provider_id, None)
    held = dict.fromkeys(held)
    _take_back(grid, provider, [each for each in provider.attempts if each not in held])
    for attempt_id in held:
        _reclaim(grid, provider, attempt_id)
    changed(grid, provider)


def lose(grid: Grid, provider: Provider) -> None:
    provider.connected = False
    _take_back(grid, provider, list(provider.attempts))
    grid.pool.end_lease(provider)
    grid.commands.orders.pop(provider.id, None)
    grid.commands.hang_up.append(provider.id)
    grid.commands.pool_changed = True


def drain(grid: Grid, provider: Provider, drained: bool) -> None:
    provider.drained = drained
    if drained:
        for attempt in provider.attempts.values():
            attempts.request_stop(grid, attempt, "drained")
    grid.changes.providers[provider] = None
    changed(grid, provider)


def changed(grid: Grid, provider: Provider) -> None:
    grid.pool.reconsider(provider)
    grid.commands.pool_changed = True


def take_from_quarantined(grid: Grid) -> None:
    """At once and with no last checkpoint, which would be one more thing to take their word for."""
    while grid.expelled:
        attempt = grid.expelled.pop()
        if attempt.ending is None:
            attempt.stop_reason = "quarantined"
            endings.end_attempt(grid, attempt, Ending(Outcome.STOPPED))


def forget_the_long_gone(grid: Grid) -> None:
    for provider in list(grid.pool.known.values()):
        if grid.pool.get(provider.id):
            _note_seen(grid, provider)
        elif grid.now.wall - provider.seen_at > MEMORY_SECONDS and not (
            provider.drained or provider.priority
        ):
            _forget(grid, provider)


def _forget(grid: Grid, provider: Provider) -> None:
    del grid.pool.known[provider.id]
    grid.changes.providers.pop(provider, None)
    grid.changes.forgotten.append(provider.id)


def _note_seen(grid: Grid, provider: Provider) -> None:
    # Seldom, so that a reconnection writes nothing and is possible with the disk full.
    if not provider.seen_at or abs(grid.now.wall - provider.seen_at) > _DAY_SECONDS:
        provider.seen_at = grid.now.wall
        grid.changes.providers[provider] = None


def _take_back(grid: Grid, provider: Provider, attempt_ids: list[str]) -> None:
    for attempt_id in attempt_ids:
        # Ending one may have ended another: its twin, or a sibling that a vote made needless.
        if attempt := provider.attempts.get(attempt_id):
            endings.end_attempt(grid, attempt, Ending(Outcome.LOST))


def _reclaim(grid: Grid, provider: Provider, attempt_id: str) -> None:
    lost = grid.lost.get(attempt_id)
    if (
        lost
        and lost.provider_id == provider.id
        and not provider.quarantined
        # Its owner may have taken a hand in another replica meanwhile.
        and provider.owner not in independence.barred(lost.replica)
    ):
        attempts.revive(grid, lost, provider)
    orders = grid.commands.orders[provider.id]
    attempt = provider.attempts.get(attempt_id)
    if attempt is None:
        orders.forget.append(attempt_id)
        return
    attempt.sequence = 0  # It counts from the start again if it has rebooted.
    attempt.gauge.paused = True  # Until it says how far it has come.
    if attempt.stop_reason:
        orders.stop.append(attempt_id)
    elif provider.drained:
        attempts.request_stop(grid, attempt, "drained")
