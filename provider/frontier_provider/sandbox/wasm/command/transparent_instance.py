"""The parts of an instrumented module and of its instance; `frontier.wasi.pausing` names them."""

from __future__ import annotations

import ctypes
from typing import Any, TypeVar

import wasmtime
from wasmtime import _ffi as ffi

from frontier.wasi import pausing
from frontier_provider.sandbox.wasm.command.growth import REFUSED_EXPORT

_T = TypeVar("_T")
_FUEL_PER_STACK_BYTE = 100
_WIDTHS: dict[object, int] = {
    ffi.WASMTIME_I32.value: 32,
    ffi.WASMTIME_I64.value: 64,
    ffi.WASMTIME_F32.value: 32,
    ffi.WASMTIME_F64.value: 64,
}
_NOT_INSTRUMENTED = "the module is not instrumented: submit it with Wasm(path, transparent=True)"


class Memory:
    def __init__(self, store: wasmtime.Store, memory: wasmtime.Memory) -> None:
        self._store, self._memory = store, memory

    def view(self) -> memoryview:
        """Good until the memory grows."""
        if not self._memory.data_len(self._store):
            return memoryview(bytearray())
        return memoryview(self._memory.get_buffer_ptr(self._store)).cast("B")

    def reach(self, size: int) -> bool:
        """Grow to hold this many bytes, unless a limit forbids it."""
        missing = -(-size // pausing.PAGE_BYTES) - self._memory.size(self._store)
        try:
            self._memory.grow(self._store, max(0, missing))
        except wasmtime.WasmtimeError:
            return False
        return True


class Global:
    """A number as its bits, because Python's floats do not keep every NaN."""

    def __init__(self, store: wasmtime.Store, variable: wasmtime.Global) -> None:
        self._value = ffi.wasmtime_val_t()
        self._arguments: Any = (
            store._context(),
            ctypes.byref(variable._global),
            ctypes.byref(self._value),
        )
        # Writing bits into a reference would forge a pointer. The kind is the value's, because
        # wasmtime aborts when asked the kind of some types.
        ffi.wasmtime_global_get(*self._arguments)
        if self._value.kind not in _WIDTHS:
            raise ValueError(_NOT_INSTRUMENTED)
        self.width = _WIDTHS[self._value.kind]

    def get(self) -> int:
        ffi.wasmtime_global_get(*self._arguments)
        return int(self._value.of.i64 % 2**self.width)

    def set(self, bits: int) -> None:
        self.get()  # For its kind.
        self._value.of.i64 = bits
        if error := ffi.wasmtime_global_set(*self._arguments):
            raise wasmtime.WasmtimeError._from_ptr(error)


class PausingInstance:
    """Use it only while its store is open."""

    def __init__(self, store: wasmtime.Store, instance: wasmtime.Instance) -> None:
        exports = instance.exports(store)

        def export(name: str, kind: type[_T]) -> _T:
            if not isinstance(found := exports.get(name), kind):
                raise ValueError(_NOT_INSTRUMENTED)
            return found

        def variable(name: str) -> Global:
            return Global(store, export(name, wasmtime.Global))

        self._store, self._start = store, export("_start", wasmtime.Func)
        self._fuel, self._tank = variable(pausing.FUEL), variable(pausing.TANK)
        self.top = variable(pausing.TOP)
        self.fingerprint = variable(pausing.FINGERPRINT).get()
        self.globals = [variable(name) for name in exports if name.startswith(pausing.GLOBAL)]
        self.globals.append(variable(REFUSED_EXPORT))
        self.memory = Memory(store, export("memory", wasmtime.Memory))
        self.stack = Memory(store, export(pausing.STACK, wasmtime.Memory))

    def advance(self) -> bool:
        """Run the program until it pauses (True) or ends (False)."""
        # A pause takes as long as the stack is deep, so a deep one pauses less often.
        self._tank.set(pausing.FULL_TANK + _FUEL_PER_STACK_BYTE * self.top.get())
        self._start(self._store)
        return self.top.get() > 0

    def empty_tank(self) -> None:
        self._fuel.set(-1)
