"""Comparing large results for the scheduler.

They come from providers and may decode to many times their size. So each pair is compared in a
process of its own, with bounded memory, and one pair at a time.
"""

from __future__ import annotations

import asyncio
import io
import logging
import subprocess
import sys
from contextlib import ExitStack, suppress
from functools import partial
from typing import IO

from frontier.scheduler.decisions import Comparison
from frontier.scheduler.model import Payload
from frontier.server import referee_process
from frontier.server.keeper import Keeper
from frontier.server.ledger import Ledger
from frontier.store.element_files import ElementFiles
from frontier.wire.transfer import CHUNK_BYTES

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
            if not await keeper.call(partial(_is_wanted, comparison)):
                continue
            try:
                alike = await self._compare(comparison)
            except OSError as error:
                # The server's own trouble must not count as a disagreement between providers.
                _log.error("Cannot compare the results of job %s: %s", comparison.job_id, error)
                asyncio.get_running_loop().call_later(_RETRY_SECONDS, self.ask, comparison)
            else:
                keeper.post(partial(_tell, comparison, alike))

    async def _compare(self, comparison: Comparison) -> bool:
        sizes = [len(p) if isinstance(p, bytes) else p.size for p in comparison.payloads]
        with ExitStack() as stack:
            files = [stack.enter_context(self._open(each)) for each in comparison.payloads]
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", referee_process.__name__),
                *(*map(str, sizes), repr(comparison.tolerance)),
                stdin=asyncio.subprocess.PIPE,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # For Windows.
            )
            assert process.stdin is not None
            try:
                for file in files:
                    while chunk := await asyncio.to_thread(file.read, CHUNK_BYTES):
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

    def _open(self, payload: Payload) -> IO[bytes]:
        return (
            io.BytesIO(payload) if isinstance(payload, bytes) else self._files.open(payload.digest)
        )


def _is_wanted(comparison: Comparison, ledger: Ledger) -> bool:
    return ledger.scheduler.awaiting(comparison) is not None


def _tell(comparison: Comparison, alike: bool, ledger: Ledger) -> None:
    ledger.scheduler.results_compared(comparison, alike)
