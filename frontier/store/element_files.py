"""The bytes of elements: one file each, named by its digest."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from frontier.disk import make_private_folder, move_durably, private_opener


class ElementFiles:
    def __init__(self, folder: Path) -> None:
        self._whole = make_private_folder(folder)
        self._partial = make_private_folder(folder / "partial")

    def open(self, digest: str) -> IO[bytes]:
        return open(self._whole / digest, "rb")

    def delete(self, digest: str) -> bool:
        """False if the file must stay for now: Windows deletes none that is being read."""
        try:
            (self._whole / digest).unlink(missing_ok=True)
        except PermissionError:
            return False
        return True

    def partial_path(self, owner: str, digest: str) -> Path:
        """Each sender has a file of its own, so that none can spoil or finish another's."""
        return self._partial / hashlib.sha256(f"{owner}\0{digest}".encode()).hexdigest()

    def attempts_partial_path(self, attempt_id: str, digest: str) -> Path:
        return self._partial / f"{attempt_id}.{digest}"

    def delete_attempts_other_partials(self, path: Path) -> None:
        """An attempt sends one value at a time, so it may hold room for only one."""
        for other in self._partial.glob(f"{path.stem}.*"):
            if other != path:
                with suppress(PermissionError):  # On Windows, while it is still open.
                    other.unlink(missing_ok=True)

    def adopt(self, partial: Path, digest: str) -> None:
        try:
            move_durably(partial, self._whole / digest)
        except PermissionError:
            # Windows replaces no file that is being read, but that one has the same bytes.
            if not (self._whole / digest).exists():
                raise
            partial.unlink()

    def delete_stale_partials(self, after_seconds: float, is_live: Callable[[str], object]) -> None:
        """`is_live` is asked about attempts, by ID."""
        for path in self._partial.iterdir():
            with suppress(FileNotFoundError, PermissionError):
                old = time.time() - path.stat().st_mtime > after_seconds
                if old or (path.suffix and not is_live(path.stem)):
                    path.unlink()


class Arrival:
    """An upload in progress, which goes on from whatever its file already holds."""

    def __init__(self, path: Path) -> None:
        self._file = open(path, "ab+", opener=private_opener)  # noqa: SIM115
        self._file.seek(0)
        self._digest = hashlib.file_digest(self._file, "sha256")
        self.size = self._file.tell()

    def append(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        self._digest.update(data)
        self.size += len(data)

    def seal(self) -> str:
        """Put the bytes safely on disk, and give their digest."""
        os.fsync(self._file.fileno())
        return self._digest.hexdigest()

    def close(self) -> None:
        self._file.close()
