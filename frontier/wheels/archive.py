"""Reading a wheel that may be hostile. The client checks it with the code that will unpack it.

Only plain files come out, so there is never a link to follow.
"""

from __future__ import annotations

import io
import re
import stat
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from frontier.task.limits import KIB, MIB
from frontier.wheels.matching import BadWheel

MAX_FILES = 100_000
"""Folders count too."""

_MAX_INDEX_BYTES = 16 * MIB
_MAX_DEPTH = 32
_MAX_PART_BYTES = 255
_MAX_PATH_BYTES = 1000
_BLOCK_BYTES = 4 * KIB
_FORBIDDEN = re.compile(r"[\x00-\x1f\\]|^[A-Za-z]:")
_RESERVED = frozenset({"frontier", "frontier_provider", "frontier_sdk", "__main__"})
_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, RuntimeError, ValueError)


class Archive:
    """Its methods raise `BadWheel` for a fault of the wheel, and `OSError` for one of the disk."""

    def __init__(self, file: _BoundedFile, filename: str) -> None:
        self._filename = filename
        with self._reading():
            self._zip = zipfile.ZipFile(file)
        self.files: dict[str, zipfile.ZipInfo] = {}
        """What is to be unpacked, by its path in the folder that a task imports from."""
        self._folders: set[str] = set()
        for member in self._zip.infolist():
            self._add(member)
        if clashes := self._folders & self.files.keys():
            raise self.bad(f"holds {min(clashes)!r} as both a file and a folder")

    @property
    def unpacked_size(self) -> int:
        """In whole blocks, so that empty files are not free."""
        blocks = sum(member.file_size // _BLOCK_BYTES + 1 for member in self.files.values())
        return (blocks + len(self._folders)) * _BLOCK_BYTES

    def read(self, path: str) -> Iterator[bytes]:
        """Never more than the size that the index gives."""
        with self._reading(), self._zip.open(self.files[path]) as file:
            while piece := file.read(MIB):
                yield piece

    def bad(self, fault: str) -> BadWheel:
        return BadWheel(f"the wheel {self._filename} {fault}: download or build it again")

    def _add(self, member: zipfile.ZipInfo) -> None:
        name = member.orig_filename
        parts = name.removesuffix("/").split("/")
        if _FORBIDDEN.search(name) or {"", ".", ".."}.intersection(parts):
            raise self.bad(f"holds {name[:100]!r}, which is not a path inside its own folder")
        if (
            len(parts) > _MAX_DEPTH
            or len(name.encode()) > _MAX_PATH_BYTES
            or max(len(part.encode()) for part in parts) > _MAX_PART_BYTES
        ):
            raise self.bad(f"holds {name[:100]!r}, a path that is too long")
        if stat.S_IFMT(member.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR):
            raise self.bad(f"holds {name[:100]!r}, which is a link or a device")
        if member.is_dir() or not (parts := _destination(parts)):
            return
        # The other methods cannot be told how much to give at a time.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise self.bad("is compressed with something other than deflate")
        if parts[0].partition(".")[0] in _RESERVED:
            raise BadWheel(f"the wheel {self._filename} would replace {parts[0]}: leave it out")
        if self.files.setdefault("/".join(parts), member) is not member:
            raise self.bad(f"holds {name[:100]!r} twice")
        self._folders.update("/".join(parts[:depth]) for depth in range(1, len(parts)))
        if len(self.files) + len(self._folders) > MAX_FILES:
            raise BadWheel(f"the wheel {self._filename} has over {MAX_FILES:,} files: split it")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise self.bad(f"cannot be read ({str(error)[:200]})") from None


@contextmanager
def open_archive(path: Path, filename: str) -> Iterator[Archive]:
    with _BoundedFile(io.FileIO(path)) as file:
        yield Archive(file, filename)


def _destination(parts: list[str]) -> list[str]:
    """Nothing for scripts, headers, data for the system's own folders, and .pth files."""
    if parts[0].endswith(".data") and len(parts) > 1:
        parts = parts[2:] if parts[1] in ("purelib", "platlib") else []
    return [] if len(parts) == 1 and parts[0].endswith(".pth") else parts


class _BoundedFile(io.BufferedReader):
    """`zipfile` takes an archive's word for the size of its index, and for where things are."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > _MAX_INDEX_BYTES:
            raise zipfile.BadZipFile(f"its index is over {_MAX_INDEX_BYTES // MIB} MiB")
        return super().read(size)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        if whence == io.SEEK_SET and not 0 <= offset < 1 << 40:
            raise zipfile.BadZipFile("its index points outside it")
        return super().seek(offset, whence)
