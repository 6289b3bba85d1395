"""A paused program as bytes, and back. What is read here was written by a stranger.

Version 1 is one byte, 1, and then a zlib stream of these, little-endian:

    u64 the module's fingerprint, u32 pages of memory, u32 bytes of stack, f64 seconds of sleep left
    u64 for each mutable global, in the order of the exports
    u64 1 if the program has been refused memory, or else 0
    the stack
    for each page: 0 if it is all zeros, or else 1 and the page

Restoring writes only inside the new instance, within its limits, and runs none of its code.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from typing import Any

from frontier.task.errors import BadValue
from frontier.task.limits import MAX_VALUE_BYTES, MIB
from frontier.wasi.pausing import PAGE_BYTES
from frontier_provider.sandbox.wasm.command.state import BadCheckpoint
from frontier_provider.sandbox.wasm.command.transparent_instance import PausingInstance

_VERSION = b"\x01"
_HEADER = struct.Struct("<QIId")
_ZEROS = bytes(PAGE_BYTES)


def take(instance: PausingInstance, sleep_left: float) -> bytes:
    """Raises `BadValue` as soon as it is past the limit of a checkpoint."""
    compressor = zlib.compressobj(zlib.Z_BEST_SPEED)
    snapshot = bytearray(_VERSION)
    for piece in _pieces(instance, sleep_left):
        snapshot += compressor.compress(piece)
        if len(snapshot) > MAX_VALUE_BYTES:
            raise BadValue(f"it is larger than {MAX_VALUE_BYTES // MIB} MiB when compressed")
    snapshot += compressor.flush()
    return bytes(snapshot)


def restore(instance: PausingInstance, snapshot: Any) -> float:
    """Make a new instance the paused one, and give the sleep left. Raises `BadCheckpoint`."""
    if type(snapshot) is not bytes or not snapshot.startswith(_VERSION):
        raise BadCheckpoint(
            "its snapshot is damaged, or from a later Frontier: upgrade the provider"
        )
    source = _Inflater(memoryview(snapshot)[len(_VERSION) :])
    fingerprint, pages, top, sleep_left = _HEADER.unpack(source.read(_HEADER.size))
    if fingerprint != instance.fingerprint:
        raise BadCheckpoint("its snapshot is of another module")
    if not sleep_left >= 0:
        raise _damaged("its sleep is no length of time")
    size = pages * PAGE_BYTES
    if size < len(instance.memory.view()) or not instance.memory.reach(size):
        raise _damaged("the program cannot have had a memory of that size")
    # A new instance's stack has the room that the program counts on above its frames.
    if not top or not instance.stack.reach(top + len(instance.stack.view())):
        raise _damaged("the program cannot have had a stack of that size")

    for variable in instance.globals:
        if (bits := int.from_bytes(source.read(8), "little")) >> variable.width:
            raise _damaged("a global is out of range")
        variable.set(bits)
    for part in _pages(instance.stack.view()[:top]):
        part[:] = source.read(len(part))
    for page in _pages(instance.memory.view()):
        content = _ZEROS if source.read(1) == b"\0" else source.read(PAGE_BYTES)
        if content is not _ZEROS or bytes(page) != _ZEROS:  # An untouched page costs no memory.
            page[:] = content
    source.finish()
    instance.top.set(top)
    instance.empty_tank()
    return float(sleep_left)


def _pieces(instance: PausingInstance, sleep_left: float) -> Iterator[bytes | memoryview]:
    memory, top = instance.memory.view(), instance.top.get()
    yield _HEADER.pack(instance.fingerprint, len(memory) // PAGE_BYTES, top, sleep_left)
    for variable in instance.globals:
        yield variable.get().to_bytes(8, "little")
    yield from _pages(instance.stack.view()[:top])
    for page in map(bytes, _pages(memory)):
        yield b"\0" if page == _ZEROS else b"\1" + page


def _pages(whole: memoryview) -> Iterator[memoryview]:
    return (whole[start : start + PAGE_BYTES] for start in range(0, len(whole), PAGE_BYTES))


class _Inflater:
    """Inflates no more than it is asked for."""

    def __init__(self, compressed: memoryview) -> None:
        self._input = _pages(compressed)
        self._stream = zlib.decompressobj()

    def read(self, size: int) -> bytes:
        if len(data := self._up_to(size)) < size:
            raise _damaged("it ends early")
        return data

    def finish(self) -> None:
        """The stream's checksum is at its end."""
        if self._up_to(1) or self._stream.unused_data or next(self._input, None):
            raise _damaged("it goes on past its end")
        if not self._stream.eof:
            raise _damaged("it ends early")

    def _up_to(self, size: int) -> bytes:
        data = bytearray()
        while len(data) < size and not self._stream.eof:
            more = self._stream.unconsumed_tail or next(self._input, b"")
            try:
                data += (piece := self._stream.decompress(more, size - len(data)))
            except zlib.error:
                raise _damaged("it does not decompress") from None
            if not more and not piece:
                break
        return bytes(data)


def _damaged(how: str) -> BadCheckpoint:
    return BadCheckpoint(f"its snapshot is damaged ({how})")
