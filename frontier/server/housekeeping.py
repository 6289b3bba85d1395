"""Giving back the disk that nothing needs any more."""

from __future__ import annotations

import asyncio
import logging
from functools import partial

from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.server.refusal import Refusal
from frontier.store.element_files import ElementFiles
from frontier.store.elements import PIN_SECONDS
from frontier.store.partials import Partials

_log = logging.getLogger(__name__)

_INTERVAL_SECONDS = 5
_ELEMENTS_PER_ROUND = 20_000
"""Nothing is scheduled while they are looked at, so a large store takes several rounds."""


class Housekeeping:
    def __init__(self, keeper: Keeper, files: ElementFiles, partials: Partials) -> None:
        self._keeper = keeper
        self._files = files
        self._partials = partials
        # What was being written when the server last stopped will never be finished.
        keeper.post(lambda ledger: ledger.store.elements.catalogue.abandon_all())

    async def run(self) -> None:
        """Collect replaced checkpoints and abandoned uploads, a round at a time."""
        while True:
            await self.free_disk(thorough=False)
            await asyncio.sleep(_INTERVAL_SECONDS)

    async def free_disk(self, thorough: bool = True) -> None:
        """What cannot be freed now will be later, so a failure is nobody's error."""
        keeper = self._keeper
        collect = partial(_collect_garbage, None if thorough else _ELEMENTS_PER_ROUND)
        try:
            await keeper.call(self._delete_stale_partials)
            if await keeper.change(collect) and (condemned := await keeper.call(_unheld)):
                deleted = await asyncio.to_thread(self._files.delete, condemned)
                await keeper.change(lambda it: it.store.elements.catalogue.forget(deleted))
            if thorough:
                await keeper.call(lambda ledger: ledger.store.database.shrink())
        except (OSError, Refusal) as error:
            _log.error("Cannot free unused space: %s", error)

    def _delete_stale_partials(self, ledger: Ledger) -> None:
        self._partials.delete_stale(PIN_SECONDS, ledger.scheduler.attempt)


def _collect_garbage(most: int | None, ledger: Ledger) -> list[str]:
    ledger.save()
    return ledger.store.elements.collect_garbage(ledger.now.wall, most)


def _unheld(ledger: Ledger) -> list[str]:
    """Asked again after the commit: a backup that began just before it still sees the files."""
    return ledger.store.elements.catalogue.condemned(ledger.now.wall)
