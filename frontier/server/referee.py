"""Comparing large results for the scheduler.

They come from providers and may decode to many times their size. So each pair is compared in a
process of its own, with bounded memory, and one pair at a time.
"""

from __future__ import annotations

import asyncio
import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from frontier.scheduler.decisions import Comparison
from frontier.server import referee_process
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.server.refusal import Refusal
from frontier.store.element_files import ElementFiles

_log = logging.getLogger(__name__)

_RETRY_SECONDS = 10


class Referee:
    def __init__(self, files: ElementFiles) -> None:
        self._files = files
        self._asked: asyncio.Queue[Comparison] = asyncio.Queue()

    def ask(self, comparison: Comparison) -> None:
        self._asked.put_nowait(comparison)

    async def run(self, keeper: Keeper) -> None:
        while True:
            comparison = await self._asked.get()
            try:
                names = await keeper.call(partial(_files_if_wanted, comparison))
                if names is None:
                    continue
                alike = await self._compare(comparison, names)
            except (OSError, Refusal) as error:
                # The server's own trouble must not count as a disagreement between providers.
                _log.error("Cannot compare the results of job %s: %s", comparison.job_id, error)
                asyncio.get_running_loop().call_later(_RETRY_SECONDS, self.ask, comparison)
            else:
                keeper.post(partial(_tell, comparison, alike))

    async def _compare(self, comparison: Comparison, names: dict[str, str]) -> bool:
        sizes = [len(p) if isinstance(p, bytes) else p.size for p in comparison.payloads]
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", referee_process.__name__),
            *(*map(str, sizes), repr(comparison.tolerance)),
            stdin=asyncio.subprocess.PIPE,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # For Windows.
        )
        assert process.stdin is not None
        try:
            chunks = self._read(comparison, names)
            while chunk := await asyncio.to_thread(next, chunks, b""):
                process.stdin.write(chunk)
                await process.stdin.drain()
            process.stdin.close()
            code = await process.wait()
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
        if code not in (referee_process.ALIKE, referee_process.DIFFERENT):
            raise OSError(f"the comparing process ended with code {code}")
        return code == referee_process.ALIKE

    def _read(self, comparison: Comparison, names: dict[str, str]) -> Iterator[bytes]:
        for payload in comparison.payloads:
            if not isinstance(payload, bytes):
                yield from self._files.read(names[payload.digest], 0, payload.size)
            elif payload:
                yield payload


def _files_if_wanted(comparison: Comparison, ledger: Ledger) -> dict[str, str] | None:
    """By digest."""
    if ledger.scheduler.awaiting(comparison) is None:
        return None
    digests = [each.digest for each in comparison.payloads if not isinstance(each, bytes)]
    return {each: ledger.store.elements.catalogue.file_of(each) or each for each in digests}


def _tell(comparison: Comparison, alike: bool, ledger: Ledger) -> None:
    ledger.scheduler.results_compared(comparison, alike)
