"""Elements fetched from the server, kept within a bound. The least recently used go first."""

from __future__ import annotations

import asyncio
import hashlib
import os
import tempfile
from collections import Counter, OrderedDict
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import IO
from weakref import WeakValueDictionary

from frontier.disk import clear_away, make_private_folder
from frontier.task.limits import MIB
from frontier.wire.transfer import describe, is_digest

Download = Callable[[str, int, int], Awaitable[bytes]]
"""From a digest, an offset and a length to those bytes."""

_PIECE_BYTES = 4 * MIB


class Cache:
    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self._folder = make_private_folder(folder)
        self._limit_bytes = limit_bytes
        self._sizes: OrderedDict[str, int] = OrderedDict()
        self._checked: set[str] = set()
        """Files are not synced, so one from an earlier run is hashed before its first use."""
        self._holds: Counter[str] = Counter()
        self._fetching: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        for path in sorted(folder.iterdir(), key=lambda path: path.lstat().st_mtime):
            if is_digest(path.name) and path.is_file():
                self._sizes[path.name] = path.stat().st_size
            else:
                clear_away(path)
        self._trim()

    def has_room_for(self, digest: str, size: int) -> bool:
        held = sum(self._sizes.get(each, 0) for each in self._holds if each != digest)
        return held + size <= self._limit_bytes

    async def acquire(self, digest: str, size: int, download: Download) -> Path:
        """The element's file, which stays until released, even if that passes the bound."""
        path = self._folder / digest
        self._holds[digest] += 1
        self._sizes[digest] = size
        self._sizes.move_to_end(digest)
        try:
            async with self._fetching.setdefault(digest, asyncio.Lock()):
                if digest not in self._checked or not path.exists():
                    self._trim()
                    if not await asyncio.to_thread(_holds, path, digest):
                        await self._fetch(path, size, download)
                    self._checked.add(digest)
        except BaseException:
            if self._holds[digest] == 1 and not path.exists():
                del self._sizes[digest]
            self.release(digest)
            raise
        return path

    def release(self, digest: str) -> None:
        self._holds[digest] -= 1
        if not self._holds[digest]:
            del self._holds[digest]
            self._trim()

    async def _fetch(self, path: Path, size: int, download: Download) -> None:
        digest = hashlib.sha256()

        def append(file: IO[bytes], data: bytes) -> None:
            file.write(data)
            digest.update(data)

        descriptor, temporary = tempfile.mkstemp(".part", dir=self._folder)
        try:
            with open(descriptor, "wb") as file:
                for offset in range(0, size, _PIECE_BYTES):
                    data = await download(path.name, offset, _PIECE_BYTES)
                    await asyncio.to_thread(append, file, data)
            if digest.hexdigest() != path.name:
                raise OSError(f"Element {path.name} came from the server damaged.")
            os.replace(temporary, path)
        finally:
            Path(temporary).unlink(missing_ok=True)

    def _trim(self) -> None:
        excess = sum(self._sizes.values()) - self._limit_bytes
        if excess <= 0:
            return
        for digest in [each for each in self._sizes if each not in self._holds]:
            try:
                (self._folder / digest).unlink(missing_ok=True)
            except PermissionError:  # On Windows, while a cancelled run's read is still under way.
                continue
            self._checked.discard(digest)
            excess -= self._sizes.pop(digest)
            if excess <= 0:
                return


def _holds(path: Path, digest: str) -> bool:
    try:
        with open(path, "rb") as file:
            return describe(file).digest == digest
    except FileNotFoundError:
        return False
