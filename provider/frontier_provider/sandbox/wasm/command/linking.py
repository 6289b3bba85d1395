"""Python functions as a program's imports.

This goes to wasmtime's C API, because `Linker.define_func` makes several objects for each argument,
and a C library calls out for every kilobyte that it reads or writes.
"""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable
from typing import Any

import wasmtime
from wasmtime import _ffi as ffi

from frontier_provider.sandbox.wasm.command.abi import WasiError

HostFunction = Callable[..., float | None]
"""Takes integers unsigned. Returning None gives 0; raising `WasiError`, the errno."""

_TYPES = {"i": wasmtime.ValType.i32, "I": wasmtime.ValType.i64, "F": wasmtime.ValType.f64}
# Arguments and results lie in one array of 16-byte unions, little-endian on every machine.
_SLOT_BYTES = 16
_ARGUMENTS = {"i": "I12x", "I": "Q8x", "F": "d8x"}
_RESULTS = {"i": "q", "I": "q", "F": "d"}
_Callback = ctypes.CFUNCTYPE(ctypes.c_size_t, *[ctypes.c_void_p] * 3, ctypes.c_size_t)
_NO_FINALIZER = ctypes.cast(0, ctypes.CFUNCTYPE(None, ctypes.c_void_p))


class Imports:
    """The imports of one instance, which this must outlive."""

    def __init__(self, engine: wasmtime.Engine) -> None:
        self.linker = wasmtime.Linker(engine)
        self.raised: BaseException | None = None
        """What a function raised. The program was unwound by a trap."""
        self._callbacks: list[object] = []

    def define(self, module: str, name: str, signature: str, function: HostFunction) -> None:
        takes, gives = signature.split(":")
        callback = _Callback(self._adapt(takes, gives, function))
        self._callbacks.append(callback)
        kind = wasmtime.FuncType([_TYPES[t]() for t in takes], [_TYPES[t]() for t in gives])
        error = ffi.wasmtime_linker_define_func_unchecked(
            self.linker.ptr(),
            ctypes.create_string_buffer(module.encode()),
            len(module.encode()),
            ctypes.create_string_buffer(name.encode()),
            len(name.encode()),
            kind.ptr(),
            ctypes.cast(callback, ffi.wasmtime_func_unchecked_callback_t),
            None,
            _NO_FINALIZER,
        )
        if error:
            raise wasmtime.WasmtimeError._from_ptr(error)

    def _adapt(self, takes: str, gives: str, function: HostFunction) -> Callable[..., int]:
        slots_at = (ctypes.c_char * (_SLOT_BYTES * max(len(takes), len(gives)))).from_address
        unpack = struct.Struct("<" + "".join(_ARGUMENTS[t] for t in takes)).unpack_from
        pack = struct.Struct("<" + "".join(_RESULTS[t] for t in gives)).pack_into

        def call(_environment: Any, _caller: Any, address: int | None, _count: int) -> int:
            try:
                slots = slots_at(address or 0)
                try:
                    result = function(*unpack(slots)) if takes else function()
                except WasiError as error:
                    result = error.errno
                if gives:
                    pack(slots, 0, result or 0)
            except BaseException as error:
                self.raised = error
                trap = ffi.wasmtime_trap_new(ctypes.create_string_buffer(b"ended"), 5)
                return ctypes.addressof(trap.contents)
            return 0

        return call
