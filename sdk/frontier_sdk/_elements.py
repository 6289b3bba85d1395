"""Uploading data, and reading back results of any size."""

from __future__ import annotations

import io
import os
import stat
import tempfile
from typing import IO, Any
from weakref import WeakKeyDictionary

from frontier import DataElementID
from frontier.task import codec
from frontier.task.limits import GIB, MAX_ELEMENT_BYTES
from frontier.wire.transfer import CHUNK_BYTES, describe
from frontier.wire.v1 import common_pb2
from frontier_sdk._connection import Connection
from frontier_sdk._deadline import Deadline
from frontier_sdk._errors import FrontierError, InvalidSpec

Source = bytes | bytearray | memoryview | os.PathLike[str] | IO[bytes]


class Elements:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._sources: WeakKeyDictionary[DataElementID, Source] = WeakKeyDictionary()
        """The server drops an element with the last job that used it. While the program holds its
        ID, it can be sent again from here."""

    def upload(self, source: Source) -> DataElementID:
        try:
            element_id = DataElementID(self.send(source))
        except OSError as error:
            if isinstance(error, FrontierError):
                raise
            raise InvalidSpec(f"Cannot read the data to upload: {error}") from None
        if isinstance(source, bytes | os.PathLike):
            self._sources.pop(element_id, None)
            self._sources[element_id] = source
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
        # The digest goes ahead of the bytes, so what can be read only once must be copied.
        with tempfile.TemporaryFile() as copy:
            while chunk := source.read(CHUNK_BYTES):
                _check_size(copy.tell() + len(chunk))
                copy.write(chunk)
            return self._send_whole(copy)

    def read(self, payload: common_pb2.Payload, deadline: Deadline | None = None) -> dict[str, Any]:
        data = payload.inline
        if payload.HasField("element"):
            data = self._download(payload.element, deadline)
        try:
            return codec.decode(data)
        except codec.BadValue as error:
            raise FrontierError(f"A provider sent results that cannot be read: {error}") from None

    def _send_whole(self, file: IO[bytes]) -> str:
        _check_size(file.seek(0, os.SEEK_END))
        element = describe(file)
        self._connection.retry(lambda: self._connection.transfers.upload(element, file))
        return element.digest

    def _download(self, element: common_pb2.Element, deadline: Deadline | None) -> bytes:
        buffer = io.BytesIO()

        def go_on() -> None:
            transfers = self._connection.transfers
            buffer.writelines(transfers.download(element.digest, buffer.tell(), element.size))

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


def _check_size(size: int) -> None:
    if size > MAX_ELEMENT_BYTES:
        raise InvalidSpec(f"A data element may take {MAX_ELEMENT_BYTES // GIB} GiB. Split it.")
