"""The inside of a WebAssembly host: it loads a runtime, confines itself if it can, and serves."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import wasmtime

from frontier_provider.sandbox import guest
from frontier_provider.sandbox.channel import Up, frame_head
from frontier_provider.sandbox.wasm.engine_config import WASM_STACK_BYTES, make_engine

_OUT_OF_BOUNDS = '(module (memory 1) (func (export "f") (drop (i32.load (i32.const 65536)))))'


def main(plan: Mapping[str, Any]) -> None:
    # At a shutdown this goes to every process, and the engine is about to ask for a checkpoint.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if plan["probe"]:
        link = _confine_and_link(plan)
        _probe()
        link.write(frame_head(Up.READY), b"")
        link.wait(None)
        return
    runtime = _load(plan["python"], plan["memory_mb"])
    link = _confine_and_link(plan)
    sys.dont_write_bytecode = True
    # The main thread's stack is whatever the system gave it, which may be less than a guest's.
    threading.stack_size(2 * WASM_STACK_BYTES)
    thread = threading.Thread(target=guest.serve, args=(link, runtime))
    thread.start()
    thread.join()


def _load(python: str | None, memory_mb: int) -> guest.Runtime:
    if python is None:
        from frontier_provider.sandbox.wasm.command.runtime import CommandRuntime

        return CommandRuntime(memory_mb)
    from frontier_provider.sandbox.wasm.python.runtime import PythonRuntime

    return PythonRuntime(Path(python), memory_mb)


def _confine_and_link(plan: Mapping[str, Any]) -> guest.Link:
    if sys.platform == "linux" and "confinement" in plan:
        from frontier_provider.sandbox.linux.confine import confine
        from frontier_provider.sandbox.linux.link import DescriptorLink

        try:
            confine(**plan["confinement"], wasm=True)
        except OSError as error:
            sys.exit(str(error))
        return DescriptorLink()
    from frontier_provider.sandbox.portable.link import SocketLink

    return SocketLink(*plan["sockets"])


def _probe() -> None:
    """Exit unless code compiles and runs here, and is stopped at the edge of its memory."""
    try:
        store = wasmtime.Store(make_engine())
        instance = wasmtime.Instance(store, wasmtime.Module(store.engine, _OUT_OF_BOUNDS), [])
        function = instance.exports(store)["f"]
        assert isinstance(function, wasmtime.Func)
        function(store)
    except wasmtime.Trap:
        return
    except wasmtime.WasmtimeError as error:
        sys.exit(str(error))
    sys.exit("a module could read outside its memory")
