"""Keeping checkpoints and undelivered endings through a crash or a power cut.

The spool is written behind the work, never in its way. An ending that the server acknowledges at
once never touches the disk: a crash in that instant costs what one an instant earlier would have.
"""

from __future__ import annotations

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from frontier.disk import clear_away, make_private_folder
from frontier_provider import spool_records
from frontier_provider.attempt import Attempt
from frontier_provider.sandbox.contract import StoredValue, Value

_log = logging.getLogger(__name__)

_ROUND_SECONDS = 0.2
"""The least time between writes, however often tasks log checkpoints."""

_RETRY_SECONDS = 10


@dataclass
class _Files:
    """The large values in one attempt's folder."""

    present: set[Path] = field(default_factory=set)
    recorded: deque[set[Path]] = field(default_factory=lambda: deque(maxlen=2))
    """Those named by each record on disk."""
    recording: set[Path] = field(default_factory=set)


class Spool:
    def __init__(self, folder: Path) -> None:
        self._folder = make_private_folder(folder)
        self._files: dict[str, _Files] = {}
        self._due: dict[Attempt, float] = {}
        self._failing = False
        self._wake = asyncio.Event()
        self._writing = asyncio.Lock()

    def recover(self) -> list[Attempt]:
        """Read what an earlier run left, and clear what cannot be used."""
        attempts = []
        for folder in sorted(self._folder.iterdir()):
            if attempt := spool_records.read(folder):
                paths = _paths_of(attempt)
                self._files[attempt.id] = files = _Files(present=set(paths))
                files.recorded.append(paths)
                attempts.append(attempt)
            else:
                _log.warning("Nothing sound is left of attempt %s in the spool.", folder.name)
                clear_away(folder)
        return attempts

    def adopt(self, attempt: Attempt, value: Value) -> Value:
        """Move a large value into the attempt's folder, in place of those no longer needed."""
        if isinstance(value, bytes):
            return value
        files = self._files.setdefault(attempt.id, _Files())
        self._delete_unneeded(attempt, files)
        path = make_private_folder(self._folder / attempt.id) / value.digest
        if path in files.present:
            value.path.unlink()
        else:
            files.present.add(value.path.replace(path))
        return replace(value, path=path)

    def save(self, attempt: Attempt, after_seconds: float = 0.0) -> None:
        due = time.monotonic() + after_seconds
        self._due[attempt] = min(due, self._due.get(attempt, due))
        self._wake.set()

    def discard(self, attempt: Attempt) -> None:
        self._due.pop(attempt, None)
        if self._files.pop(attempt.id, None):
            clear_away(self._folder / attempt.id)

    async def run(self) -> None:
        while True:
            await self._wake.wait()
            await asyncio.shield(self.flush(time.monotonic()))
            await asyncio.sleep(_ROUND_SECONDS)
            if not self._due:
                self._wake.clear()

    async def flush(self, due_by: float) -> None:
        async with self._writing:
            for attempt in [each for each, due in self._due.items() if due <= due_by]:
                if self._due.pop(attempt, None) is not None:
                    await self._write(attempt)

    async def _write(self, attempt: Attempt) -> None:
        folder = self._folder / attempt.id
        files = self._files.setdefault(attempt.id, _Files())
        values: list[StoredValue] = attempt.files()
        files.recording = _paths_of(attempt)
        try:
            await asyncio.to_thread(
                spool_records.write, folder, spool_records.encode(attempt), values
            )
            files.recorded.append(files.recording)
            self._failing = False
        except OSError as error:
            if attempt.id in self._files:
                if not self._failing:
                    _log.warning("Cannot write the spool, so a crash would lose work: %s", error)
                self._failing = True
                self.save(attempt, _RETRY_SECONDS)
        files.recording = set()
        if attempt.id in self._files:
            self._delete_unneeded(attempt, files)
        else:
            clear_away(folder)  # It was discarded meanwhile.

    def _delete_unneeded(self, attempt: Attempt, files: _Files) -> None:
        for path in files.present.difference(_paths_of(attempt), files.recording, *files.recorded):
            with suppress(OSError):
                path.unlink()
                files.present.remove(path)


def _paths_of(attempt: Attempt) -> set[Path]:
    return {value.path for value in attempt.files()}
