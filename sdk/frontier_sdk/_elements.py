"""Uploading data, and reading back results of any size."""

from __future__ import annotations

import io
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import grpc

from frontier import DataElementID
from frontier.task import codec
from frontier.task.limits import GIB, MAX_ELEMENT_BYTES
from frontier.wire.transfer import CHUNK_BYTES, describe
from frontier.wire.v1 import common_pb2
from frontier_sdk._connection import Connection
from frontier_sdk._deadline import Deadline
from frontier_sdk._errors import FrontierError, InvalidSpec

Source = bytes | bytearray | memoryview | os.PathLike[str] | IO[bytes]


class Unreadable(FrontierError):
    """The bytes arrived whole, but are no encoded value."""


class Elements:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._sources: WeakKeyDictionary[DataElementID, Source] = WeakKeyDictionary()
        """The server drops an element with the last job that used it. While the program holds its
        ID, it can be sent again from here."""
        self._ids: WeakValueDictionary[str, DataElementID] = WeakValueDictionary()
        """One object for each digest, since a source is kept only as long as its key lives."""

    def upload(self, source: Source) -> DataElementID:
        try:
            digest = self.send(source)
        except (BufferError, OSError, ValueError) as error:
            if isinstance(error, FrontierError):
                raise
            raise InvalidSpec(f"Cannot read the data to upload: {error}") from None
        element_id = self._ids.setdefault(digest, DataElementID(digest))
        if isinstance(source, bytes):
            self._sources[element_id] = source
        elif isinstance(source, os.PathLike):
            self._sources[element_id] = Path(os.fsdecode(source)).absolute()
        return element_id

    def send_again(self, digest: str) -> None:
        source = self._sources.get(DataElementID(digest))
        if source is None or self.upload(source).digest != digest:
            raise InvalidSpec(
                f"The server has no data element {digest[:16]}… of yours. It goes with the last "
                "job that used it, or after a day unused. Upload it again."
            )

    def send(self, source: Source) -> str:
        """Returns the digest."""
        if isinstance(source, bytes | bytearray | memoryview):
            return self._send_whole(io.BytesIO(source))
        if isinstance(source, os.PathLike):
            with open(source, "rb") as file:
                return self.send(file)
        if isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
            raise InvalidSpec(
                f"upload() takes bytes, a pathlib.Path or a file opened with 'rb', not "
                f"{type(source).__name__}. For a file's name use Path(name); for text, encode it."
            )
        if _is_at_start_of_plain_file(source):
            return self._send_whole(source)
        _check_size(_known_remainder(source))
        # The digest goes ahead of the bytes, so what can be read only once must be copied.
        with tempfile.TemporaryFile() as copy:
            while chunk := source.read(CHUNK_BYTES):
                if isinstance(chunk, str):
                    raise InvalidSpec("The file to upload gives text. Open it with 'rb'.")
                _check_size(copy.tell() + len(chunk))
                copy.write(chunk)
            return self._send_whole(copy)

    def read(self, payload: common_pb2.Payload, deadline: Deadline | None) -> dict[str, Any]:
        data = payload.inline
        if payload.HasField("element"):
            data = self._download(payload.element, deadline)
        try:
            return codec.decode(data)
        except codec.BadValue as error:
            raise Unreadable(f"A provider sent results that cannot be read: {error}") from None

    def _send_whole(self, file: IO[bytes]) -> str:
        _check_size(file.seek(0, os.SEEK_END))
        element = describe(file)
        self._connection.retry(lambda: self._connection.transfers.upload(element, file))
        return element.digest

    def _download(self, element: common_pb2.Element, deadline: Deadline | None) -> bytes:
        buffer = io.BytesIO()

        def go_on() -> None:
            """A timeout ends a download that has stalled, but not one that is merely long."""
            download = self._connection.transfers.download
            while (start := buffer.tell()) < element.size:
                timeout = deadline.for_a_call() if deadline else None
                try:
                    buffer.writelines(download(element.digest, start, element.size, "", timeout))
                    return
                except grpc.RpcError:
                    if buffer.tell() == start:
                        raise

        self._connection.retry(go_on, deadline)
        if describe(buffer).digest != element.digest:
            raise FrontierError(f"Element {element.digest} is damaged on the server's disk.")
        return buffer.getvalue()


def _is_at_start_of_plain_file(file: IO[bytes]) -> bool:
    if isinstance(file, io.BytesIO):
        return file.tell() == 0
    plain = isinstance(file, io.BufferedReader | io.BufferedRandom | io.FileIO)
    try:
        return plain and stat.S_ISREG(os.fstat(file.fileno()).st_mode) and file.tell() == 0
    except (AttributeError, OSError):
        return False


def _known_remainder(file: IO[bytes]) -> int:
    """0 where only reading would tell."""
    with suppress(AttributeError, OSError):
        return os.fstat(file.fileno()).st_size - file.tell()
    return 0


def _check_size(size: int) -> None:
    if size > MAX_ELEMENT_BYTES:
        raise InvalidSpec(f"A data element may take {MAX_ELEMENT_BYTES // GIB} GiB. Split it.")
