"""The one configuration of wasmtime. Code compiled under another would not load."""

from __future__ import annotations

import wasmtime
from wasmtime import _ffi

from frontier.task.limits import MIB

WASM_STACK_BYTES = 4 * MIB
"""Native stack for a guest's frames, beyond which it traps. Its thread must have more."""


def make_engine(*, parallel: bool = False) -> wasmtime.Engine:
    """`parallel` compiles on every core, to the same code. It starts threads, so no host may."""
    return wasmtime.Engine(make_config(parallel=parallel))


def make_config(*, parallel: bool = False) -> wasmtime.Config:
    config = wasmtime.Config()
    config.parallel_compilation = parallel
    # Copy-on-write images need a memory file, which confinement forbids.
    config.memory_init_cow = False
    # A 32-bit memory then lies in one fixed reservation, and its accesses need no bounds checks.
    # `command.memory` keeps its address, and is safe only while it cannot move.
    config.wasm_memory64 = False
    config.memory_may_move = False
    config.wasm_threads = False
    # Replicas on different processors must agree.
    config.wasm_relaxed_simd_deterministic = True
    config.max_wasm_stack = WASM_STACK_BYTES
    # Nothing here is asynchronous, but wasmtime refuses a stack larger than this setting.
    _ffi.wasmtime_config_async_stack_size_set(config.ptr(), 2 * WASM_STACK_BYTES)
    # An instrumented program marks its safe points as seldom taken.
    _ffi.wasmtime_config_wasm_branch_hinting_set(config.ptr(), True)
    return config
