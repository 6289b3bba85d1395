"""The bytes of elements: one file each, named by its digest."""

from __future__ import annotations

import hashlib
import os
import time
from pathlib import Path
from typing import IO

from frontier.disk import make_private_folder, move_durably, private_opener


class ElementFiles:
    def __init__(self, folder: Path) -> None:
        self._whole = make_private_folder(folder)
        self._partial = make_private_folder(folder / "partial")

    def open(self, digest: str) -> IO[bytes]:
        return open(self._whole / digest, "rb")

    def delete(self, digest: str) -> None:
        (self._whole / digest).unlink(missing_ok=True)

    def partial_path(self, holder: str, digest: str) -> Path:
        """Each sender has a file of its own, so that none can spoil or finish another's."""
        return self._partial / hashlib.sha256(f"{holder}\0{digest}".encode()).hexdigest()

    def adopt(self, partial: Path, digest: str) -> None:
        move_durably(partial, self._whole / digest)

    def delete_stale_partials(self, older_than_seconds: float) -> None:
        for path in self._partial.iterdir():
            try:
                if time.time() - path.stat().st_mtime > older_than_seconds:
                    path.unlink()
            except FileNotFoundError:
                continue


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
