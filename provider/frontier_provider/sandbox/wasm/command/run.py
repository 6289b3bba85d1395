"""One run of a command, in an instance of its own."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import wasmtime

from frontier.task.door import Door, Ending, Outcome
from frontier.task.errors import TaskStoppedException
from frontier.task.limits import MAX_ERROR_CHARS, MIB
from frontier.task.tracebacks import describe_error
from frontier.wasi.binary import Import, Outline
from frontier.wasi.imports import HEADER, PREVIEW1
from frontier.wasi.pausing import PAGE_BYTES
from frontier_provider.sandbox.wasm.command.context import ProgramContext
from frontier_provider.sandbox.wasm.command.growth import REFUSED_EXPORT
from frontier_provider.sandbox.wasm.command.header import HeaderCalls
from frontier_provider.sandbox.wasm.command.linking import HostFunction, Imports
from frontier_provider.sandbox.wasm.command.memory import GuestMemory
from frontier_provider.sandbox.wasm.command.preview1 import Exit, Preview1
from frontier_provider.sandbox.wasm.command.start import START_EXPORT

_MAX_TABLE_ELEMENTS = 1_000_000
_MAX_TABLES = 8


class Program(NamedTuple):
    engine: wasmtime.Engine
    module: wasmtime.Module
    outline: Outline
    memory_mb: int


class CommandRun:
    """Has the interface of `frontier.task.runner.Run`.

    A run of an instrumented module overrides `host_function`, `drive` and `sleep`.
    """

    task_class: ClassVar[str] = "wasi:command"
    resumes_midway: ClassVar[bool] = False
    """Whether a restart goes on where the checkpoint was taken, rather than enter main() anew."""

    def __init__(
        self,
        program: Program,
        door: Door,
        parameters: bytes,
        *,
        progress: float = 0.0,
        counters: Mapping[str, float] | None = None,
        checkpoint_interval: float = 30.0,
    ) -> None:
        self.program = program
        self.context = ProgramContext(
            door, self.task_class, progress, counters, checkpoint_interval
        )
        self.memory = GuestMemory()
        self._parameters = parameters
        self._stops_itself = self.resumes_midway or any(
            each[:2] == (HEADER, "stop_requested") for each in program.outline.imports
        )
        self._memory_refused = False
        self._woken = False

    def request_stop(self) -> None:
        """From any thread. A program that never asks about stops ends at its next WASI call."""
        self.context.stop.set()

    def execute(self) -> Ending:
        """Run the program to its end. Never raises."""
        try:
            self.context.open(self._parameters, keep_descriptors=self.resumes_midway)
            self._parameters = b""
            exit_code = self._run()
            if exit_code and self._memory_refused:
                return self._failure(f"the program exited with code {exit_code}")
            self.context.post_final_results(exit_code)
        except TaskStoppedException:
            return self._ending(Outcome.STOPPED)
        except MemoryError as error:
            return self._ending(Outcome.OUT_OF_MEMORY, str(error) or "the host ran out of memory")
        except (wasmtime.Trap, wasmtime.WasmtimeError) as error:
            return self._failure(_cause_first(str(error)))
        except ValueError as error:
            return self._ending(Outcome.EXCEPTION, str(error))
        except BaseException as error:
            return self._ending(Outcome.EXCEPTION, describe_error(error))
        return self._ending(Outcome.COMPLETED)

    def host_function(self, imported: Import) -> HostFunction:
        """What the program calls for one of its imports."""
        if imported.module == HEADER:
            return HeaderCalls(self.context, self.memory).function(imported.name)
        if imported.module != PREVIEW1:
            raise ValueError(f"{self.task_class} offers no '{imported.module}.{imported.name}'")
        function: HostFunction = getattr(self._preview1, imported.name)
        if self._stops_itself or imported.name == "proc_exit":
            return function
        stopping = self.context.stop.is_set

        def call_unless_stopping(*arguments: int) -> float | None:
            if stopping():
                raise TaskStoppedException
            return function(*arguments)

        return call_unless_stopping

    def drive(self, store: wasmtime.Store, instance: wasmtime.Instance) -> None:
        """Run a new instance until `_start` returns. Let traps pass."""
        start = instance.exports(store)["_start"]
        assert isinstance(start, wasmtime.Func)
        start(store)

    def sleep(self, seconds: float) -> None:
        """A stop cuts one sleep short, so that the program can notice it."""
        stop = threading.Event() if self._woken else self.context.stop
        self._woken |= stop.wait(min(seconds, threading.TIMEOUT_MAX))
        if self._woken and not self._stops_itself:
            raise TaskStoppedException

    def _run(self) -> int:
        engine, module, outline, memory_mb = self.program
        needed = outline.memories[0][1] * PAGE_BYTES
        if needed > memory_mb * MIB:
            raise MemoryError(
                f"the program needs {-(-needed // MIB)} MiB to start and has {memory_mb}: "
                "raise memory_mb"
            )
        context = self.context
        self._preview1 = Preview1(context.state, self.memory, context.parameters, self.sleep)
        imports = Imports(engine)
        for imported in dict.fromkeys(outline.imports):
            imports.define(*imported, self.host_function(imported))
        # Closed here, not by the collector: the next run needs the memory.
        with wasmtime.Store(engine) as store, imports.linker:
            store.set_limits(memory_mb * MIB, _MAX_TABLE_ELEMENTS, tables=_MAX_TABLES)
            try:
                self._run_instance(store, imports.linker.instantiate(store, module))
            except (wasmtime.Trap, wasmtime.WasmtimeError):
                if isinstance(imports.raised, Exit):
                    return imports.raised.code
                if imports.raised is not None:
                    raise imports.raised from None
                raise
        return 0

    def _run_instance(self, store: wasmtime.Store, instance: wasmtime.Instance) -> None:
        exports = instance.exports(store)
        memory, refused = exports["memory"], exports.get(REFUSED_EXPORT)
        assert isinstance(memory, wasmtime.Memory)
        self.memory.attach(store, memory)
        try:
            if isinstance(first := exports.get(START_EXPORT), wasmtime.Func):
                first(store)
            self.drive(store, instance)
        finally:
            self.memory.detach()
            self.context.state.echo.flush()
            if isinstance(refused, wasmtime.Global):
                self._memory_refused = bool(refused.value(store))

    def _failure(self, cause: str) -> Ending:
        if not self._memory_refused:
            return self._ending(Outcome.EXCEPTION, cause)
        return self._ending(
            Outcome.OUT_OF_MEMORY,
            f"the program was refused memory past {self.program.memory_mb} MiB: raise memory_mb. "
            f"Then {cause}",
        )

    def _ending(self, outcome: Outcome, error: str = "") -> Ending:
        text = error[:MAX_ERROR_CHARS].encode(errors="replace").decode()
        return Ending(outcome, text, self.context.counters)


def _cause_first(report: str) -> str:
    """wasmtime ends with the cause, which a long backtrace would push past the limit."""
    backtrace, found, cause = report.rpartition("Caused by:")
    if not found:
        return report.strip()
    frames = backtrace.strip().removeprefix("error while executing at ")
    return f"the program trapped: {' '.join(cause.split())}\n{frames}"
