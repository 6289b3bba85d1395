"""A component's linear memory, which the host can copy to and from.

wasmtime does not show a host the memory of a component, and its bindings convert bytes one at a
time; base64 in strings is ten times slower than a copy. But a host may supply the memory. What it
supplies here is a plain wasmtime memory from a second engine of the same configuration, so the
reservation and the guard pages on which compiled code relies are still wasmtime's own work.
"""

from __future__ import annotations

import ctypes
from typing import Any

import wasmtime
from wasmtime import _ffi

from frontier_provider.sandbox.wasm.engine_config import make_engine

_PAGE_BYTES = 65536
_LINEAR_MEMORY = 0


class LentMemory:
    """Backs the one memory that an engine makes. It must outlive that engine's stores."""

    def __init__(self) -> None:
        self._store = wasmtime.Store(make_engine())
        self._memory: wasmtime.Memory | None = None
        self._base = self._size = self._capacity = 0
        self._locate_callback = _ffi.wasmtime_memory_get_callback_t(self._locate)
        self._grow_callback = _ffi.wasmtime_memory_grow_callback_t(self._grow)
        self._create_callback = _ffi.wasmtime_new_memory_callback_t(self._create)

    def lend_to(self, config: wasmtime.Config) -> None:
        creator = _ffi.wasmtime_memory_creator_t(None, self._create_callback)
        _ffi.wasmtime_config_host_memory_creator_set(config.ptr(), ctypes.byref(creator))

    def read(self, address: int, size: int) -> bytes:
        return ctypes.string_at(self._checked(address, size), size)

    def write(self, address: int, data: bytes) -> None:
        ctypes.memmove(self._checked(address, len(data)), data, len(data))

    def _checked(self, address: int, size: int) -> int:
        if not 0 <= address <= address + size <= self._size:
            raise ValueError(f"{size} bytes at address {address} lie outside the task's memory")
        return self._base + address

    # wasmtime's callbacks. ctypes would swallow an exception, so they return it as an error.

    def _create(self, _: object, request_pointer: Any, result_pointer: Any) -> int:
        try:
            request, result = request_pointer.contents, result_pointer.contents
            if self._memory is not None or request.kind != _LINEAR_MEMORY:
                raise ValueError("only one linear memory can be lent")
            limits = wasmtime.Limits(request.minimum // _PAGE_BYTES, None)
            self._memory = wasmtime.Memory(self._store, wasmtime.MemoryType(limits))
            self._base = ctypes.addressof(self._memory.data_ptr(self._store).contents)
            self._size, self._capacity = request.minimum, request.reserved_size_in_bytes
            result.env, result.finalizer = None, type(result.finalizer)()
            result.get_memory, result.grow_memory = self._locate_callback, self._grow_callback
        except BaseException as error:
            return _as_error(error)
        return 0

    def _locate(self, _: object, size: Any, capacity: Any) -> int:
        size[0], capacity[0] = self._size, self._capacity
        return self._base

    def _grow(self, _: object, size: int) -> int:
        try:
            assert self._memory is not None
            self._memory.grow(self._store, (size - self._size) // _PAGE_BYTES)
            self._size = size
        except BaseException as error:
            return _as_error(error)
        return 0


def _as_error(error: BaseException) -> int:
    return ctypes.addressof(_ffi.wasmtime_error_new(ascii(error).encode()).contents)
