"""Compiles a command once, and makes its runs."""

from __future__ import annotations

from collections.abc import Mapping

import wasmtime

from frontier.task.bundle import BundleError
from frontier.task.door import Door
from frontier.wasi.module import BadModule, checked_outline
from frontier_provider.sandbox.wasm.command.growth import watch_growth
from frontier_provider.sandbox.wasm.command.run import CommandRun, Program
from frontier_provider.sandbox.wasm.command.start import defer_start
from frontier_provider.sandbox.wasm.command.transparent import TransparentRun
from frontier_provider.sandbox.wasm.engine_config import make_engine

_RUNS: dict[str, type[CommandRun]] = {run.task_class: run for run in (CommandRun, TransparentRun)}


class CommandRuntime:
    _program: Program

    def __init__(self, memory_mb: int) -> None:
        self._memory_mb = memory_mb
        self._engine = make_engine()

    def install(self, module_bytes: bytes) -> None:
        """Raises `BundleError`. The compiler reads a stranger's code, so confine it first."""
        try:
            outline = checked_outline(module_bytes, self._engine, instrumented=True)
            module = wasmtime.Module(self._engine, defer_start(watch_growth(module_bytes, outline)))
        except (BadModule, wasmtime.WasmtimeError) as error:
            raise BundleError(f"the program cannot be loaded: {error}"[:2000]) from None
        self._program = Program(self._engine, module, outline, self._memory_mb)

    def new_run(
        self,
        door: Door,
        task_class: str,
        parameters: bytes,
        *,
        progress: float = 0.0,
        counters: Mapping[str, float] | None = None,
        checkpoint_interval: float = 30.0,
    ) -> CommandRun:
        return _RUNS.get(task_class, _UnknownRun)(
            self._program,
            door,
            parameters,
            progress=progress,
            counters=counters,
            checkpoint_interval=checkpoint_interval,
        )


class _UnknownRun(CommandRun):
    def _run(self) -> int:
        raise ValueError(f"this provider runs only {' and '.join(_RUNS)} programs: upgrade it")
