"""Where the bytes of elements rest: a folder, perhaps a shared one, or an S3 bucket.

A file is written once, under a name that is never used again. The database says which holds what.
"""

from __future__ import annotations

import errno
import shutil
from collections.abc import Collection, Generator
from pathlib import Path
from typing import Protocol

from frontier.disk import make_private_folder, move_durably, private_opener
from frontier.wire.transfer import CHUNK_BYTES


class FilesUnreachable(OSError):
    """Trouble that passes, so trying again may help."""


class ElementFiles(Protocol):
    """Every method blocks, may be called from any thread, and raises `OSError`."""

    def put(self, source: Path, name: str) -> None:
        """Store a local file durably, and delete it."""

    def has(self, name: str) -> bool: ...

    def read(self, name: str, start: int, end: int) -> Generator[bytes, None, None]:
        """In chunks of at most `CHUNK_BYTES`."""

    def delete(self, names: Collection[str]) -> Collection[str]:
        """Gives those that are gone now."""


class Folder:
    def __init__(self, path: Path) -> None:
        self._path = make_private_folder(path)

    def put(self, source: Path, name: str) -> None:
        try:
            move_durably(source, self._path / name)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            target = self._path / name
            with open(source, "rb") as old, open(target, "wb", opener=private_opener) as new:
                shutil.copyfileobj(old, new, CHUNK_BYTES)
            move_durably(target, target)
            source.unlink()

    def has(self, name: str) -> bool:
        return (self._path / name).exists()

    def read(self, name: str, start: int, end: int) -> Generator[bytes, None, None]:
        with open(self._path / name, "rb") as file:
            for offset in range(file.seek(start), end, CHUNK_BYTES):
                yield file.read(min(CHUNK_BYTES, end - offset))

    def delete(self, names: Collection[str]) -> Collection[str]:
        return [name for name in names if self._delete(name)]

    def _delete(self, name: str) -> bool:
        try:
            (self._path / name).unlink(missing_ok=True)
        except PermissionError:
            return False  # Windows deletes no file that is being read.
        return True
