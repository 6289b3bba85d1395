"""The program's memory. Every pointer that a program passes is checked here."""

from __future__ import annotations

import struct

import wasmtime

from frontier_provider.sandbox.wasm.command.abi import Errno, WasiError

_MAX_VECTORS = 1024
_VECTOR = struct.Struct("<II")
_SCAN_BYTES = 4096


class GuestMemory:
    """Empty until it is attached.

    `make_engine` forbids a memory to move, and none can shrink, so a view stays good until the
    store is closed. The size is asked anew only for a pointer past the last size known.
    """

    def __init__(self) -> None:
        self._source: tuple[wasmtime.Store, wasmtime.Memory] | None = None
        self._whole = memoryview(bytearray())

    def attach(self, store: wasmtime.Store, memory: wasmtime.Memory) -> None:
        self._source = store, memory
        self.refresh()

    def detach(self) -> None:
        self._source = None
        self._whole = memoryview(bytearray())

    def refresh(self) -> None:
        """Take in the pages that have been added."""
        if self._source is not None:
            store, memory = self._source
            if memory.data_len(store) != len(self._whole):
                self._whole = memoryview(memory.get_buffer_ptr(store)).cast("B")

    def view(self, pointer: int, size: int) -> memoryview:
        if pointer + size > len(self._whole):
            self.refresh()
            if pointer + size > len(self._whole):
                raise WasiError(Errno.FAULT)
        return self._whole[pointer : pointer + size]

    def write(self, pointer: int, data: bytes) -> None:
        self.view(pointer, len(data))[:] = data

    def pack(self, pointer: int, layout: str, *values: int) -> None:
        self.write(pointer, struct.pack(layout, *values))

    def vectors(self, pointer: int, count: int) -> tuple[list[memoryview], int]:
        """The buffers of an array of iovecs, but for empty ones, and their total size."""
        if count > _MAX_VECTORS:
            raise WasiError(Errno.INVAL)
        buffers, total = [], 0
        for start, size in _VECTOR.iter_unpack(self.view(pointer, count * _VECTOR.size)):
            if size:
                buffers.append(self.view(start, size))
                total += size
        if total >= 2**32:
            raise WasiError(Errno.INVAL)
        return buffers, total

    def c_string(self, pointer: int) -> bytes:
        self.refresh()
        for start in range(pointer, len(self._whole), _SCAN_BYTES):
            end = bytes(self._whole[start : start + _SCAN_BYTES]).find(0)
            if end >= 0:
                return bytes(self._whole[pointer : start + end])
        raise WasiError(Errno.FAULT)
