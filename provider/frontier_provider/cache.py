"""Elements fetched from the server, and folders unpacked from them, kept within one bound.

The least recently used go first.
"""

from __future__ import annotations

import asyncio
import hashlib
import os
import re
import tempfile
from collections import Counter, OrderedDict
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import IO
from weakref import WeakValueDictionary

from frontier.disk import clear_away, make_private_folder
from frontier.task.limits import MIB
from frontier.wire.transfer import describe, is_digest
from frontier_provider import sealed_folders

Download = Callable[[str, int, int], Awaitable[bytes]]
"""From a digest, an offset and a length to those bytes."""

_PIECE_BYTES = 4 * MIB
_FOLDER_KEY = re.compile(r"[0-9a-f]{64}-([0-9]{1,15})")


def folder_key(digest: str, size: int) -> str:
    """Stands for an unpacked element as a digest does for a file. `size` is the folder's."""
    return f"{digest}-{size}"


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
            elif (key := _FOLDER_KEY.fullmatch(path.name)) and path.is_dir():
                self._sizes[path.name] = int(key[1])
            else:
                clear_away(path)
        self._trim()

    def has_room_for(self, digest: str, size: int) -> bool:
        held = sum(self._sizes.get(each, 0) for each in self._holds if each != digest)
        return held + size <= self._limit_bytes

    async def acquire(self, digest: str, size: int, download: Download) -> Path:
        """The element's file, which stays until released, even if that passes the bound."""

        async def provide(path: Path) -> None:
            if not await asyncio.to_thread(_holds, path, digest):
                await self._fetch(path, size, download)

        return await self._acquire(digest, size, provide)

    async def acquire_folder(
        self, key: str, size: int, prepare: Callable[[], Awaitable[sealed_folders.Fill]]
    ) -> Path:
        """As `acquire`, for a `folder_key`. `prepare` is called only if the folder must be made."""

        async def provide(path: Path) -> None:
            if not await asyncio.to_thread(sealed_folders.is_sound, path):
                await sealed_folders.make(path, await prepare())

        return sealed_folders.files_of(await self._acquire(key, size, provide))

    def hold(self, key: str) -> None:
        """Keep something that is already acquired until one more `release`."""
        self._holds[key] += 1

    def release(self, *keys: str) -> None:
        for key in keys:
            self._holds[key] -= 1
            if not self._holds[key]:
                del self._holds[key]
                self._trim()

    async def _acquire(
        self, key: str, size: int, provide: Callable[[Path], Awaitable[None]]
    ) -> Path:
        path = self._folder / key
        self.hold(key)
        self._sizes[key] = size
        self._sizes.move_to_end(key)
        try:
            async with self._fetching.setdefault(key, asyncio.Lock()):
                if key not in self._checked or not path.exists():
                    self._trim()
                    await provide(path)
                    self._checked.add(key)
        except BaseException:
            if self._holds[key] == 1 and not path.exists():
                del self._sizes[key]
            self.release(key)
            raise
        return path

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
                _delete(self._folder / digest)
            except PermissionError:  # On Windows, while a cancelled run's read is still under way.
                continue
            self._checked.discard(digest)
            excess -= self._sizes.pop(digest)
            if excess <= 0:
                return


def _delete(path: Path) -> None:
    if path.is_dir():
        clear_away(path)
    else:
        path.unlink(missing_ok=True)


def _holds(path: Path, digest: str) -> bool:
    try:
        with open(path, "rb") as file:
            return describe(file).digest == digest
    except FileNotFoundError:
        return False
