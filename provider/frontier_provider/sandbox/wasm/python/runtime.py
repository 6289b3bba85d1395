"""The host's side of CPython in wasmtime: one instance, which runs one task after another.

A task can rewrite all of its interpreter, so what the guest says is bounded here, and checked by the
engine. Whatever breaks the instance ends the process, which the engine reports as a crash.
"""

from __future__ import annotations

import json
import os
import threading
import time
from binascii import a2b_base64, b2a_base64
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from wasmtime import Store, WasiConfig, WasmtimeError
from wasmtime.component import Component, Linker

from frontier.task.bundle import BundleError
from frontier.task.door import Door, Ending, Outcome
from frontier.task.limits import GIB, KIB, MAX_VALUE_BYTES, MIB
from frontier_provider.sandbox.channel import OUT_OF_MEMORY_EXIT_CODE
from frontier_provider.sandbox.wasm.engine_config import make_engine

INTERPRETER_MB = 32
"""What the interpreter takes before any task runs. A task's `memory_mb` comes on top."""

_PIECE_BYTES = 192 * KIB
_LONGEST_WAIT_SECONDS = 3600.0


class PythonRuntime:
    """Reads files only while it is constructed. One to a process."""

    def __init__(self, compiled: Path, memory_mb: int) -> None:
        engine = make_engine()
        try:
            component = Component.deserialize_file(engine, str(compiled))
        except WasmtimeError as error:
            raise OSError(
                f"cannot load {compiled} ({_cause(error)}): delete it, and restart the provider"
            ) from None
        with suppress(OSError):
            os.utime(compiled)  # A build that is in use is not stale.

        self._imports = _Imports()
        linker = Linker(engine)
        linker.add_wasip2()
        with linker.root() as root:
            for name, function in self._imports.by_name().items():
                root.add_func(name, function)

        # No directory, environment, argument or network is granted.
        wasi = WasiConfig()
        wasi.stdout_custom = wasi.stderr_custom = _print
        self._store = Store(engine)
        self._store.set_wasi(wasi)
        self._store.set_limits(memory_size=min((memory_mb + INTERPRETER_MB) * MIB, 4 * GIB))
        instance = linker.instantiate(self._store, component)
        self._exports: dict[str, Any] = {
            name: instance.get_func(self._store, name) for name in ("install", "execute")
        }

    def install(self, bundle: bytes) -> None:
        """Call once, before any run. Raises `BundleError` if the code is unusable."""
        if problem := self._call("install", message=bundle):
            raise BundleError(problem)

    def new_run(
        self,
        door: Door,
        task_class: str,
        parameters: bytes,
        *,
        progress: float = 0.0,
        counters: Mapping[str, float] | None = None,
        checkpoint_interval: float = 30.0,
    ) -> PythonRun:
        fields = json.dumps([task_class, progress, dict(counters or {}), checkpoint_interval])
        return PythonRun(self, door, fields, parameters)

    def _execute(self, door: Door, stop: threading.Event, fields: str, parameters: bytes) -> Ending:
        self._imports.door, self._imports.stop = door, stop
        answer = self._call("execute", fields, message=parameters)
        try:
            outcome, error, counters = json.loads(answer)
            return Ending(Outcome[outcome], error, counters)
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            _crash(error)

    def _call(self, name: str, *arguments: str, message: bytes) -> str:
        self._imports.incoming = memoryview(message)
        function = self._exports[name]
        try:
            answer: str = function(self._store, *arguments, len(message))
            function.post_return(self._store)
        except Exception as error:
            _crash(error)
        self._imports.incoming = memoryview(b"")
        return answer


class PythonRun:
    """As `frontier.task.runner.Run`. `execute` needs a stack above `WASM_STACK_BYTES`."""

    def __init__(self, runtime: PythonRuntime, door: Door, fields: str, parameters: bytes) -> None:
        self._runtime = runtime
        self._door = door
        self._fields = fields
        self._parameters = parameters
        self._stop = threading.Event()

    def execute(self) -> Ending:
        return self._runtime._execute(self._door, self._stop, self._fields, self._parameters)

    def request_stop(self) -> None:
        """From any thread. The task hears of it when it next touches its context, or sleeps."""
        self._stop.set()


class _Imports:
    """The functions of guest/world.wit. An exception in one of them is a trap."""

    door: Door
    stop: threading.Event

    def __init__(self) -> None:
        self.incoming = memoryview(b"")
        self._outgoing = bytearray()

    def by_name(self) -> dict[str, Callable[..., object]]:
        return {
            "take": self._take,
            "put": self._put,
            "send": self._send,
            "report-progress": lambda _, value, total: self.door.report_progress(value, total),
            "element-length": self._element_length,
            "read-element": self._read_element,
            "write": lambda _, piece: _print(a2b_base64(piece)),
            "await-stop": lambda _, seconds: self.stop.wait(min(seconds, _LONGEST_WAIT_SECONDS)),
            "sleep": lambda _, seconds: time.sleep(min(seconds, _LONGEST_WAIT_SECONDS)),
        }

    def _take(self, _: object) -> str:
        piece, self.incoming = self.incoming[:_PIECE_BYTES], self.incoming[_PIECE_BYTES:]
        return _text(piece)

    def _put(self, _: object, piece: str) -> None:
        self._outgoing += a2b_base64(piece)
        if len(self._outgoing) > MAX_VALUE_BYTES:
            raise ValueError(f"the task sent a value of more than {MAX_VALUE_BYTES // MIB} MiB")

    def _send(self, _: object, kind: str, fields: str) -> None:
        body, self._outgoing = bytes(self._outgoing), bytearray()
        if kind == "results":
            self.door.post_results(body)
        elif kind == "checkpoint":
            task_class, progress, counters = json.loads(fields)
            self.door.log_checkpoint(task_class, body, progress, counters)

    def _element_length(self, _: object, digest: str) -> int:
        try:
            return self.door.element_length(digest)
        except ValueError:
            return -1

    def _read_element(self, _: object, digest: str, offset: int, size: int) -> str:
        return _text(self.door.read_element(digest, offset, min(size, MIB)))


def _text(data: bytes | memoryview) -> str:
    return b2a_base64(data, newline=False).decode("ascii")


def _print(data: bytes) -> None:
    view = memoryview(data)
    while view:
        view = view[os.write(1, view) :]


def _cause(error: Exception) -> str:
    """The last line: wasmtime puts a backtrace of the interpreter's C functions before it."""
    lines = str(error).strip().splitlines()
    return lines[-1].strip().lstrip("0123456789: ")[:500] if lines else type(error).__name__


def _crash(error: Exception) -> NoReturn:
    if isinstance(error, MemoryError):
        os._exit(OUT_OF_MEMORY_EXIT_CODE)
    try:
        os.write(2, f"Python in WebAssembly crashed: {_cause(error)}\n".encode(errors="replace"))
    finally:
        os._exit(1)
