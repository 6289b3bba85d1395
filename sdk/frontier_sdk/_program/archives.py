"""Reading one file as a program: an archive or a script. Nothing is written to the disk."""

from __future__ import annotations

import bz2
import gzip
import io
import stat
import tarfile
import zipfile
import zlib
from pathlib import PureWindowsPath

from frontier.program.package import File
from frontier.task.limits import MAX_CODE_BYTES, MIB
from frontier_sdk._program.contents import TOO_LARGE, Contents, entry

MAX_ARCHIVE_BYTES = MAX_CODE_BYTES + 32 * MIB
"""Packed or not. The excess is for the headers and the padding of a tar of many files."""
_MAX_HEADER_BYTES = 64 * 1024
_MAX_ZIP_RECORDS = 100_000

_SUFFIXES = (".tar", ".tgz", ".tbz", ".tbz2", ".gz", ".bz", ".bz2", ".zip")
# What the standard library's readers raise for a damaged archive.
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    IndexError,
    OSError,
    OverflowError,
    RuntimeError,
    UnicodeError,
)


def read_file(data: bytes, name: str) -> list[File]:
    """The content decides what it is, since an address often has no telling suffix."""
    if len(data) > MAX_ARCHIVE_BYTES:
        raise ValueError(TOO_LARGE)
    try:
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return _read_zip(data)
        if data.startswith(b"\x1f\x8b"):
            return _read_tar(gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_ARCHIVE_BYTES + 1))
        if data.startswith(b"BZh"):
            return _read_tar(bz2.BZ2File(io.BytesIO(data)).read(MAX_ARCHIVE_BYTES + 1))
        if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
            return _read_tar(data)
        if name.lower().endswith(_SUFFIXES):
            return _read_tar(data)
    except _DAMAGE:
        raise ValueError(
            "it is damaged, or not a .tar, .tar.gz, .tar.bz2 or .zip archive: pack it again"
        ) from None
    return [entry(data)]


class _BoundedHeader(tarfile.TarInfo):
    """Refuses the headers that `tarfile` would parse at any cost before it gives a member."""

    def _proc_member(self, archive: tarfile.TarFile) -> tarfile.TarInfo:
        extended = self.type in (b"x", b"X", b"g", b"L", b"K")
        if self.size < 0 or (extended and self.size > _MAX_HEADER_BYTES):
            raise tarfile.ReadError("a header of impossible size")
        member: tarfile.TarInfo = super()._proc_member(archive)  # type: ignore[misc]
        return member


def _read_tar(data: bytes) -> list[File]:
    if len(data) > MAX_ARCHIVE_BYTES:
        raise ValueError(TOO_LARGE)
    contents = Contents()
    source = io.BytesIO(data)
    with tarfile.open(fileobj=source, mode="r:", tarinfo=_BoundedHeader, encoding="utf-8") as tar:
        for member in tar:
            # tarfile keeps every member's extended headers, each with a copy of the global ones.
            tar.pax_headers, member.pax_headers = {}, {}
            path = _relative(member.name)
            if not contents.admit(path) or member.isdir():
                continue
            if not member.isreg() or (stream := tar.extractfile(member)) is None:
                raise _not_a_file(path)
            contents.add(path, stream, member.size, member.mode)
        # tarfile takes a damaged or missing header for the end, which would lose files silently.
        if data[tar.offset : tar.offset + tarfile.BLOCKSIZE] != bytes(tarfile.BLOCKSIZE):
            raise tarfile.ReadError("no end of archive")
    return contents.program()


def _read_zip(data: bytes) -> list[File]:
    # zipfile makes an object of every record before it gives the first.
    if data.count(b"PK\x01\x02") > _MAX_ZIP_RECORDS:
        raise ValueError("it has too many files: leave some out")
    contents = Contents()
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            # Some Windows tools write backslashes.
            name = member.filename.replace("\\", "/")
            path, mode = _relative(name), member.external_attr >> 16
            if not contents.admit(path) or name.endswith("/"):
                continue
            if stat.S_IFMT(mode) not in (0, stat.S_IFREG):
                raise _not_a_file(path)
            if member.flag_bits & 1:
                raise ValueError("it is encrypted: pack it again with no password")
            # zipfile inflates the other methods without a bound.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is compressed in an unusual way: pack it again with deflate")
            with archive.open(member) as stream:
                contents.add(path, stream, member.file_size, mode)
    return contents.program()


def _relative(name: str) -> str:
    parts = [part for part in name.split("/") if part not in ("", ".")]
    if name.startswith("/") or ".." in parts or PureWindowsPath(name).is_absolute():
        raise ValueError(
            f"{name[:100]!r} points outside the archive: pack it again from inside its folder"
        )
    return "/".join(parts)


def _not_a_file(path: str) -> ValueError:
    return ValueError(
        f"{path[:100]!r} is a link or a device: pack a copy in its place, "
        "as `tar --dereference --hard-dereference` does"
    )
