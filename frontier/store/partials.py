"""Uploads that are still arriving, on the server's own disk."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from frontier.disk import make_private_folder, private_opener
from frontier.scheduler.model import Element
from frontier.store.usage import ROW_BYTES
from frontier.task.limits import MIB

_SYNC_BYTES = 8 * MIB


class Partials:
    def __init__(self, folder: Path) -> None:
        self._folder = make_private_folder(folder)

    def of_owner(self, owner: str, element: Element) -> Path:
        """Each sender has a file of its own, so that none can spoil or finish another's."""
        return self._folder / f"{_tag(owner)}-{element.digest}-{element.size}"

    def promised_by(self, owner: str) -> int:
        """The bytes that an owner's uploads will have when they are whole."""
        paths = self._folder.glob(f"{_tag(owner)}-*")
        return sum(int(path.name.rpartition("-")[2]) + ROW_BYTES for path in paths)

    def of_attempt(self, attempt_id: str, digest: str) -> Path:
        """An attempt sends one value at a time, so any other that it has begun is deleted."""
        path = self._folder / f"{attempt_id}.{digest}"
        for other in self._folder.glob(f"{attempt_id}.*"):
            if other != path:
                with suppress(PermissionError):  # On Windows, while it is still open.
                    other.unlink(missing_ok=True)
        return path

    def delete_stale(self, after_seconds: float, is_live: Callable[[str], object]) -> None:
        """`is_live` is asked about attempts, by ID."""
        for path in self._folder.iterdir():
            with suppress(FileNotFoundError, PermissionError):
                old = time.time() - path.stat().st_mtime > after_seconds
                if old or (path.suffix and not is_live(path.stem)):
                    path.unlink()


def _tag(owner: str) -> str:
    return hashlib.sha256(owner.encode()).hexdigest()[:32]


class Arrival:
    """An upload in progress, which goes on from whatever its file already holds."""

    def __init__(self, path: Path) -> None:
        self._file = open(path, "ab+", opener=private_opener)  # noqa: SIM115
        self._file.seek(0)
        self._digest = hashlib.file_digest(self._file, "sha256")
        self.size = self._synced = self._file.tell()
        self._syncer = ThreadPoolExecutor(1, "fsync")
        self._syncing: Future[None] | None = None

    def append(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        self._digest.update(data)
        self.size += len(data)
        # The disk works while more arrives, so that `seal` has little left to wait for.
        if self.size >= self._synced + _SYNC_BYTES and not (
            self._syncing and self._syncing.running()
        ):
            self._finish_syncing()
            self._synced = self.size
            self._syncing = self._syncer.submit(os.fsync, self._file.fileno())

    def seal(self) -> str:
        """Put the bytes safely on disk, and give their digest."""
        self._finish_syncing()
        os.fsync(self._file.fileno())
        return self._digest.hexdigest()

    def close(self) -> None:
        self._syncer.shutdown()
        self._file.close()

    def _finish_syncing(self) -> None:
        """Linux tells of a failed write only once, so no answer may go unread."""
        if self._syncing:
            self._syncing.result()
