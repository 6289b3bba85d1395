"""Sends frames to a host that may never read them, without blocking and without growing."""

from __future__ import annotations

import asyncio
import hashlib
import os
import re
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from frontier.task.limits import INLINE_BYTES, KIB
from frontier_provider.sandbox.channel import Down, frame_head

_CHUNK_BYTES = 256 * KIB
_DIGEST = re.compile(r"[0-9a-f]{64}")


class _FileBody:
    """A file that is named by a digest, as in the spool and the cache, must still match it.

    It may have been checked hours ago. If it has changed, the host never gets its last chunk.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._hash = hashlib.sha256()
        self._file = path.open("rb", buffering=0)
        self.left = os.fstat(self._file.fileno()).st_size
        if not self.left:  # Its frame would be whole before any read.
            self._check()

    def read(self) -> bytes:
        chunk = self._file.read(min(self.left, _CHUNK_BYTES))
        if self.left and not chunk:
            raise OSError(f"{self._file.name} shrank while it was being sent to a host")
        self.left -= len(chunk)
        self._hash.update(chunk)
        if not self.left:
            self._check()
        return chunk

    def close(self) -> None:
        self._file.close()

    def _check(self) -> None:
        name = self._path.name
        if _DIGEST.fullmatch(name) and name != self._hash.hexdigest():
            self.close()
            with suppress(OSError):
                self._path.unlink()  # The cache fetches again what it lacks.
            raise OSError(f"Element {name} was damaged on the provider's disk.")


class Outbox:
    def __init__(self, channel: socket.socket, on_error: Callable[[OSError], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._channel = channel
        self._on_error = on_error
        self._queue: deque[bytes | memoryview | _FileBody] = deque()
        self._waiting = False

    @property
    def empty(self) -> bool:
        return not self._queue

    def send(self, kind: Down, fields: tuple[object, ...], body: bytes | Path) -> None:
        """Raises `OSError`, with nothing sent, if a file cannot be opened. It may then be moved."""
        if not isinstance(body, bytes):
            file = _FileBody(body)
            self._queue += (frame_head(kind, fields, file.left), file)
            self._flush()
        elif len(body) <= INLINE_BYTES:
            self.write(frame_head(kind, fields, len(body)) + body)
        else:
            self._queue.append(frame_head(kind, fields, len(body)))
            self.write(body)

    def write(self, data: bytes) -> None:
        self._queue.append(data)
        self._flush()

    def discard(self) -> None:
        for item in self._queue:
            if isinstance(item, _FileBody):
                item.close()
        self._queue.clear()
        self._wait_for_room(False)

    def _flush(self) -> None:
        try:
            self._send_some()
        except BlockingIOError:
            pass
        except ConnectionError:  # The host is dead, which its inbox will find.
            self.discard()
        except OSError as error:
            self._on_error(error)
        self._wait_for_room(bool(self._queue))

    def _send_some(self) -> None:
        """Send what is in memory and at most one chunk of a file, so that others get a turn."""
        queue = self._queue
        may_read = True
        while queue:
            item = queue[0]
            if isinstance(item, _FileBody):
                if not may_read:
                    return
                may_read = False
                chunk = item.read()
                if not item.left:
                    item.close()
                    queue.popleft()
                queue.appendleft(chunk)
            elif (sent := self._channel.send(item)) < len(item):
                queue[0] = memoryview(item)[sent:]
                return
            else:
                queue.popleft()

    def _wait_for_room(self, wanted: bool) -> None:
        if wanted and not self._waiting:
            self._loop.add_writer(self._channel.fileno(), self._flush)
        elif self._waiting and not wanted:
            self._loop.remove_writer(self._channel.fileno())
        self._waiting = wanted
