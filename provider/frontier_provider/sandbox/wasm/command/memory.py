"""The program's memory. Every pointer that a program passes is checked here."""

from __future__ import annotations

import struct

import wasmtime

from frontier_provider.sandbox.wasm.command.abi import Errno, WasiError

_MAX_VECTORS = 1024
_VECTOR = struct.Struct("<II")
_SCAN_BYTES = 4096


class GuestMemory:
    """Empty until it is attached. A view is good only until the program runs again."""

    def __init__(self) -> None:
        self._source: tuple[wasmtime.Store, wasmtime.Memory] | None = None
        self._whole = memoryview(b"")

    def attach(self, store: wasmtime.Store, memory: wasmtime.Memory) -> None:
        self._source = store, memory
        self.refresh()

    def detach(self) -> None:
        self._source = None
        self._whole = memoryview(b"")

    def refresh(self) -> None:
        """Call whenever the program has run: memory may have grown, and so moved."""
        if self._source is not None:
            store, memory = self._source
            if memory.data_len(store) != len(self._whole):
                self._whole = memoryview(memory.get_buffer_ptr(store)).cast("B")

    def view(self, pointer: int, size: int) -> memoryview:
        if pointer + size > len(self._whole):
            raise WasiError(Errno.FAULT)
        return self._whole[pointer : pointer + size]

    def write(self, pointer: int, data: bytes) -> None:
        self.view(pointer, len(data))[:] = data

    def pack(self, pointer: int, layout: str, *values: int) -> None:
        self.write(pointer, struct.pack(layout, *values))

    def vectors(self, pointer: int, count: int) -> list[memoryview]:
        """The buffers of an array of iovecs."""
        if count > _MAX_VECTORS:
            raise WasiError(Errno.INVAL)
        table = self.view(pointer, count * _VECTOR.size)
        return [self.view(start, size) for start, size in _VECTOR.iter_unpack(table)]

    def c_string(self, pointer: int) -> bytes:
        for start in range(pointer, len(self._whole), _SCAN_BYTES):
            end = bytes(self._whole[start : start + _SCAN_BYTES]).find(0)
            if end >= 0:
                return bytes(self._whole[pointer : start + end])
        raise WasiError(Errno.FAULT)
