"""The functions of frontier.h, which documents them."""

from __future__ import annotations

from typing import Any, NoReturn

from frontier.task.errors import TaskStoppedException
from frontier.task.limits import MAX_VALUE_BYTES, MIB
from frontier_provider.sandbox.wasm.command.abi import WasiError, signed
from frontier_provider.sandbox.wasm.command.context import ProgramContext
from frontier_provider.sandbox.wasm.command.linking import HostFunction
from frontier_provider.sandbox.wasm.command.memory import GuestMemory
from frontier_provider.sandbox.wasm.command.state import TAKEN_RESULTS, BadCheckpoint, Result


class HeaderCalls:
    def __init__(self, context: ProgramContext, memory: GuestMemory) -> None:
        self._context = context
        self._memory = memory

    def function(self, name: str) -> HostFunction:
        """The method of that name, whose errors fail the task under its name in C."""
        method: HostFunction = getattr(self, name)

        def call(*arguments: float) -> float | None:
            try:
                return method(*arguments)
            except WasiError:
                raise ValueError(f"frontier_{name}: a pointer lies outside memory") from None
            except BadCheckpoint:
                raise
            except ValueError as error:
                raise ValueError(f"frontier_{name}: {error}") from None

        return call

    def param_int(self, name: int, fallback: int) -> int:
        value = self._parameter(name, (int, bool), "an integer")
        if value is None:
            return signed(fallback)
        if not -(2**63) <= value < 2**63:
            raise ValueError(f"parameter {self._text(name)!r} does not fit in 64 bits")
        return int(value)

    def param_real(self, name: int, fallback: float) -> float:
        value = self._parameter(name, (float, int), "a number")
        if type(value) is int and (value.bit_length() > 1023 or float(value) != value):
            raise ValueError(f"parameter {self._text(name)!r} does not fit in a double exactly")
        return fallback if value is None else float(value)

    def param_bytes(self, name: int, buffer: int, capacity: int) -> int:
        value = self._parameter(name, (bytes, str), "bytes or a string")
        return self._copy_out(value.encode() if type(value) is str else value, buffer, capacity)

    def progress(self) -> float:
        return self._context.task.progress

    def report_progress(self, value: float, total: float) -> None:
        self._context.task.report_progress(value, total or None)

    def count(self, name: int, amount: float) -> None:
        self._context.task.count(self._text(name), amount)

    def result_int(self, name: int, value: int) -> None:
        self._set_result(name, signed(value))

    def result_real(self, name: int, value: float) -> None:
        self._set_result(name, value)

    def result_string(self, name: int, value: int) -> None:
        self._set_result(name, self._text(value))

    def result_bytes(self, name: int, data: int, size: int) -> None:
        self._set_result(name, self._copy_in(data, size))

    def post_results(self) -> None:
        self._context.task.post_results(self._context.state.results)

    def should_checkpoint(self) -> int:
        return self._context.should_checkpoint()

    def log_checkpoint(self, state: int, size: int) -> None:
        self._context.log_checkpoint(self._copy_in(state, size))

    def restore(self, buffer: int, capacity: int) -> int:
        state = self._context.restored
        if not isinstance(state, bytes | None):
            raise BadCheckpoint("the program's state is not bytes")
        return self._copy_out(state, buffer, capacity)

    def stop_requested(self) -> int:
        return self._context.stop.is_set()

    def stop(self) -> NoReturn:
        raise TaskStoppedException

    def _parameter(self, name: int, kinds: tuple[type, ...], wanted: str) -> Any:
        text = self._text(name)
        value = self._context.parameters.get(text)
        if value is not None and type(value) not in kinds:
            raise ValueError(f"parameter {text!r} must be {wanted}, not {type(value).__name__}")
        return value

    def _set_result(self, name: int, value: Result) -> None:
        text = self._text(name)
        if text in TAKEN_RESULTS:
            raise ValueError(f"the result {text!r} is set by Frontier: choose another name")
        self._context.state.set_result(text, value)

    def _text(self, pointer: int) -> str:
        return self._memory.c_string(pointer).decode()

    def _copy_in(self, pointer: int, size: int) -> bytes:
        if size > MAX_VALUE_BYTES:
            raise ValueError(f"{size} bytes are past the limit of {MAX_VALUE_BYTES // MIB} MiB")
        return bytes(self._memory.view(pointer, size))

    def _copy_out(self, data: bytes | None, buffer: int, capacity: int) -> int:
        if data is None:
            return -1
        self._memory.write(buffer, data[:capacity])
        return len(data)
