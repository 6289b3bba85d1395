"""The host's side of CPython in wasmtime: one instance, which runs one task after another.

A task can rewrite all of its interpreter, so what the guest says is bounded here, and checked by
the engine. Whatever breaks the instance ends the process, which the engine reports as a crash.
"""

from __future__ import annotations

import json
import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from wasmtime import Store, WasiConfig, WasmtimeError
from wasmtime.component import Component, Linker

from frontier.task.bundle import BundleError
from frontier.task.door import Door, Ending, Outcome
from frontier.task.limits import GIB, MAX_VALUE_BYTES, MIB
from frontier_provider.sandbox.channel import OUT_OF_MEMORY_EXIT_CODE
from frontier_provider.sandbox.wasm.python.engine import THREAD_STACK_BYTES, make_python_engine
from frontier_provider.sandbox.wasm.python.memory import LentMemory

INTERPRETER_MB = 32
"""What the interpreter takes before any task runs. A task's `memory_mb` comes on top."""

_LONGEST_WAIT_SECONDS = 3600.0


class PythonRuntime:
    """Reads files only while it is constructed. One to a process."""

    def __init__(self, compiled: Path, memory_mb: int) -> None:
        memory = LentMemory()
        engine = make_python_engine(memory)
        try:
            component = Component.deserialize_file(engine, str(compiled))
        except WasmtimeError as error:
            raise OSError(
                f"cannot load {compiled} ({_cause(error)}): delete it, and restart the provider"
            ) from None
        with suppress(OSError):
            os.utime(compiled)  # A build that is in use is not stale.

        self._imports = _Imports(memory)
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
            name: instance.get_func(self._store, name)
            for name in ("install", "execute", "tear-down")
        }
        # Its thread starts with the first call, and so after confinement.
        self._guest_thread = ThreadPoolExecutor(1, "python-guest")

    def install(self, bundle: bytes) -> None:
        """Call once, before any run. Raises `BundleError` if the code is unusable."""
        if problem := self._call("install", len(bundle), message=bundle):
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

    def tear_down(self) -> str:
        return self._call("tear-down")

    def _execute(self, door: Door, stop: threading.Event, fields: str, parameters: bytes) -> Ending:
        self._imports.door, self._imports.stop = door, stop
        answer = self._call("execute", fields, len(parameters), message=parameters)
        try:
            outcome, error, counters = json.loads(answer)
            return Ending(Outcome[outcome], error, counters)
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            _crash(error)

    def _call(self, name: str, *arguments: str | int, message: bytes = b"") -> str:
        usual = threading.stack_size(THREAD_STACK_BYTES)
        try:
            answer = self._guest_thread.submit(self._enter, name, arguments, message)
        finally:
            threading.stack_size(usual)
        return answer.result()

    def _enter(self, name: str, arguments: tuple[str | int, ...], message: bytes) -> str:
        self._imports.incoming = message
        function = self._exports[name]
        try:
            answer: str = function(self._store, *arguments)
            function.post_return(self._store)
        except Exception as error:
            _crash(error)
        self._imports.incoming = b""
        return answer


class PythonRun:
    """As `frontier.task.runner.Run`."""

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

    def __init__(self, memory: LentMemory) -> None:
        self.incoming = b""
        self._memory = memory

    def by_name(self) -> dict[str, Callable[..., object]]:
        """Each is called with the store first."""
        return {
            "receive": lambda _, address: self._memory.write(address, self.incoming),
            "report-progress": lambda _, value, total: self.door.report_progress(value, total),
            "post-results": lambda _, *place: self.door.post_results(self._value(*place)),
            "log-checkpoint": self._log_checkpoint,
            "element-length": self._element_length,
            "read-element": self._read_element,
            "write": self._write,
            "await-stop": lambda _, seconds: self.stop.wait(min(seconds, _LONGEST_WAIT_SECONDS)),
            "sleep": lambda _, seconds: time.sleep(min(seconds, _LONGEST_WAIT_SECONDS)),
        }

    def _value(self, address: int, size: int) -> bytes:
        if size > MAX_VALUE_BYTES:
            raise ValueError(f"the task sent a value of more than {MAX_VALUE_BYTES // MIB} MiB")
        return self._memory.read(address, size)

    def _log_checkpoint(self, _: object, fields: str, address: int, size: int) -> None:
        task_class, progress, counters = json.loads(fields)
        self.door.log_checkpoint(task_class, self._value(address, size), progress, counters)

    def _element_length(self, _: object, digest: str) -> int:
        try:
            return self.door.element_length(digest)
        except ValueError:
            return -1

    def _read_element(self, _: object, digest: str, offset: int, address: int, size: int) -> int:
        data = self.door.read_element(digest, offset, min(size, MIB))
        self._memory.write(address, data)
        return len(data)

    def _write(self, _: object, address: int, size: int) -> None:
        for start in range(0, size, MIB):
            _print(self._memory.read(address + start, min(MIB, size - start)))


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
