"""The common engine, with what only CPython needs. Neither setting changes compiled code."""

from __future__ import annotations

import wasmtime
from wasmtime import _ffi

from frontier.task.limits import MIB
from frontier_provider.sandbox.wasm.engine_config import make_config
from frontier_provider.sandbox.wasm.python.memory import LentMemory

_WASM_STACK_BYTES = 48 * MIB
"""CPython raises RecursionError when 1 MiB of stack in linear memory is used up. It cannot see the
native stack, which fills up to 32 times as fast, and whose end is a trap."""

THREAD_STACK_BYTES = _WASM_STACK_BYTES + 8 * MIB


def make_python_engine(memory: LentMemory) -> wasmtime.Engine:
    """Call it before any thread starts."""
    config = make_config()
    memory.lend_to(config)
    config.max_wasm_stack = _WASM_STACK_BYTES
    _ffi.wasmtime_config_async_stack_size_set(config.ptr(), THREAD_STACK_BYTES)
    return wasmtime.Engine(config)
