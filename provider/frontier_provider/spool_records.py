"""The spool's files.

Each attempt has a folder, holding its large values under their digests and its last two records,
`N.record`. A record is `MAGIC`, whose last byte is the format's version; the SHA-256 of the rest;
and a msgpack list of two protobuf messages: the `Assignment`, and a `Report` of everything so far.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

import msgpack
from google.protobuf.message import DecodeError

from frontier.disk import clear_away, make_private_folder, sync_folder, write_atomically
from frontier.wire.transfer import describe
from frontier.wire.v1 import provider_pb2
from frontier_provider.attempt import Attempt
from frontier_provider.sandbox.contract import StoredValue

MAGIC = b"frontier spool\n\x01"


def encode(attempt: Attempt) -> bytes:
    messages = attempt.assignment, attempt.snapshot()
    body: bytes = msgpack.packb([message.SerializeToString() for message in messages])
    return MAGIC + hashlib.sha256(body).digest() + body


def write(folder: Path, record: bytes, files: Iterable[StoredValue]) -> None:
    """Add a record, once the values that it names are on disk, and keep the one before it."""
    for value in files:
        with open(value.path, "rb+") as file:
            os.fsync(file.fileno())
    earlier = _newest_first(make_private_folder(folder))
    number = int(earlier[0].stem) + 1 if earlier else 0
    write_atomically(folder / f"{number}.record", record)
    if not earlier:
        sync_folder(folder.parent)
    for path in earlier[1:]:
        path.unlink()


def read(folder: Path) -> Attempt | None:
    """The attempt as of its latest sound record. Everything else in the folder is deleted."""
    for path in _newest_first(folder):
        attempt = _decode(path)
        if attempt and attempt.id == folder.name and all(map(_is_sound, attempt.files())):
            wanted = {path, *(value.path for value in attempt.files())}
            for other in set(folder.iterdir()) - wanted:
                clear_away(other)
            return attempt
    return None


def _newest_first(folder: Path) -> list[Path]:
    records = [path for path in folder.glob("*.record") if path.stem.isdecimal()]
    return sorted(records, key=lambda path: int(path.stem), reverse=True)


def _decode(path: Path) -> Attempt | None:
    try:
        data = path.read_bytes()
    except OSError:
        return None
    header, body = data[: len(MAGIC) + 32], data[len(MAGIC) + 32 :]
    if header != MAGIC + hashlib.sha256(body).digest():
        return None
    try:
        first, second = msgpack.unpackb(body, max_array_len=2)
        assignment = provider_pb2.Assignment.FromString(first)
        snapshot = provider_pb2.Report.FromString(second)
    except (ValueError, TypeError, OverflowError, DecodeError, msgpack.UnpackException):
        return None
    return Attempt.restore(assignment, snapshot, path.parent)


def _is_sound(value: StoredValue) -> bool:
    try:
        with open(value.path, "rb") as file:
            return describe(file).digest == value.digest
    except OSError:
        return False
