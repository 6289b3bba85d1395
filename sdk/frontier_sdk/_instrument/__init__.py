"""Rewrites a WASI command so that a provider can stop it anywhere, save it and resume it.

Binaryen flattens the code, `flow` places the safe points, and `frames` writes the code that saves
and restores a frame at each. `frontier.wasi.pausing` says how a host drives the result.

Binaryen's Asyncify does a like job, but tests its state all through the running code, and needs a
call at each safe point: loops ran up to 1.8 times slower with it, and recursion 3.3 times.
"""

from __future__ import annotations

import subprocess
import sys

import wasmtime

from frontier.extras import needs_extra
from frontier.task.limits import MAX_CODE_BYTES, MIB
from frontier_sdk._instrument import binary, flatten
from frontier_sdk._instrument.errors import CannotInstrument
from frontier_sdk._instrument.module import Module
from frontier_sdk._instrument.safe_points import add_safe_points

__all__ = ["CannotInstrument", "instrument"]

_PATIENCE_SECONDS = 600


def instrument(module: bytes) -> bytes:
    """The same bytes for the same module. Raises only `CannotInstrument`."""
    library = flatten.library_path()
    if library is None:
        advice = needs_extra("rewriting it with Binaryen", "transparent")
        raise CannotInstrument(f"{advice} (on Windows, under WSL)")
    if len(module) > MAX_CODE_BYTES:
        raise CannotInstrument(f"it is over the limit of {MAX_CODE_BYTES // MIB} MiB: strip it")
    if not module.startswith(binary.HEADER):
        raise CannotInstrument("it is not a WebAssembly module in the binary format")
    _validate(module, "it is not valid WebAssembly")
    given = Module(module)
    given.check_code()
    flat = _flatten(binary.join(given.sections), str(library))  # Binaryen fails on new DWARF.
    _validate(flat, "Binaryen made an invalid module of it")
    rewritten = add_safe_points(Module(flat))
    if len(rewritten) > MAX_CODE_BYTES:
        raise CannotInstrument(
            f"with safe points it is over the limit of {MAX_CODE_BYTES // MIB} MiB: "
            "build it smaller, or submit it without transparent=True"
        )
    _validate(rewritten, "it is not valid once it has safe points")
    return rewritten


def _validate(module: bytes, complaint: str) -> None:
    try:
        wasmtime.Module.validate(wasmtime.Engine(), module)
    except wasmtime.WasmtimeError as error:
        raise CannotInstrument(f"{complaint}: {_one_line(str(error))}") from None


def _flatten(module: bytes, library: str) -> bytes:
    command = [sys.executable, "-I", "-S", flatten.__file__, library]
    try:
        done = subprocess.run(command, input=module, capture_output=True, timeout=_PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        raise CannotInstrument(f"Binaryen did not finish in {_PATIENCE_SECONDS} s") from None
    except OSError as error:
        raise CannotInstrument(f"Binaryen could not be started: {error}") from None
    if done.returncode:
        said = _one_line(done.stderr.decode(errors="replace")) or f"exit code {done.returncode}"
        raise CannotInstrument(f"Binaryen could not rewrite it: {said}")
    return done.stdout


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split())[:300])
