"""What owners of providers have shown themselves to be."""

from __future__ import annotations

from collections.abc import Iterable

from frontier.scheduler.grid import Grid
from frontier.scheduler.model import Replica, Standing

TRUSTED_STREAK = 10
QUARANTINE_STRIKES = 3
FORGIVEN_PER_CONFIRMATION = 0.1

_BLAMELESS = ("timed_out", "out_of_memory")
"""A slow or small machine is outvoted through no fault of its owner."""


def is_trusted(standing: Standing | None) -> bool:
    return standing is not None and standing.streak >= TRUSTED_STREAK and not standing.quarantined


def all_trusted(grid: Grid, owners: Iterable[str]) -> bool:
    return all(is_trusted(grid.standings.get(owner)) for owner in owners)


def credit(grid: Grid, replica: Replica, confirmed: bool) -> None:
    """For a replica whose results were accepted, and perhaps `confirmed` by another's."""
    for owner in sorted(replica.owners):
        standing = _changed(grid, owner)
        standing.credit_seconds += replica.cpu_seconds.get(owner, 0.0)
        if confirmed:
            standing.confirmed += 1
            standing.streak += 1
            standing.strikes = max(0.0, standing.strikes - FORGIVEN_PER_CONFIRMATION)


def blame(grid: Grid, replica: Replica) -> None:
    """For one that was outvoted. Any of its owners may be at fault, so they share the strike."""
    grid.changes.outvoted.append(replica)
    failure = replica.vote and replica.vote.failure
    if failure and failure.reason in _BLAMELESS:
        return
    for owner in sorted(replica.owners):
        standing = _changed(grid, owner)
        standing.outvoted += 1
        standing.streak = 0
        standing.strikes += 1 / len(replica.owners)
        if round(standing.strikes, 6) >= QUARANTINE_STRIKES and not standing.quarantined:
            _set_quarantine(grid, standing, True)


def lift_quarantine(grid: Grid, owner: str) -> None:
    standing = _changed(grid, owner)
    standing.strikes = 0.0
    _set_quarantine(grid, standing, False)


def _set_quarantine(grid: Grid, standing: Standing, quarantined: bool) -> None:
    standing.quarantined = quarantined
    grid.commands.pool_changed = True
    for provider in grid.pool.known.values():
        if provider.owner == standing.owner:
            provider.quarantined = quarantined
            grid.pool.reconsider(provider)
            if quarantined:
                grid.expelled += provider.attempts.values()


def _changed(grid: Grid, owner: str) -> Standing:
    standing = grid.standings.get(owner) or grid.standings.setdefault(owner, Standing(owner))
    grid.changes.standings[standing] = None
    return standing
