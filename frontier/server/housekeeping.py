"""Giving back the disk that nothing needs any more."""

from __future__ import annotations

import asyncio
import logging

from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.store.database import StoreError
from frontier.store.elements import PIN_SECONDS

_log = logging.getLogger(__name__)

_INTERVAL_SECONDS = 5


def free_disk(ledger: Ledger, shrink: bool = True) -> None:
    """What cannot be freed now will be later, so a failure is nobody's error."""
    try:
        ledger.store.elements.files.delete_stale_partials(PIN_SECONDS, ledger.scheduler.attempt)
        ledger.store.elements.collect_garbage(ledger.now.wall)
        if shrink:
            ledger.store.database.shrink()
    except (OSError, StoreError) as error:
        _log.error("Cannot free unused space: %s", error)


async def keep_tidy(keeper: Keeper) -> None:
    """Collect replaced checkpoints and abandoned uploads as they arise."""
    while True:
        await keeper.call(lambda ledger: free_disk(ledger, shrink=False))
        await asyncio.sleep(_INTERVAL_SECONDS)
