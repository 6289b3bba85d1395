"""Rewrites a WASI command so that a provider can stop it anywhere, save it and resume it.

`safe_points` makes the program call its host every few milliseconds, and Binaryen's Asyncify lets
the host unwind the stack from there and rewind it later. docs/transparent-checkpoints.md states
what the result imports and exports.
"""

from __future__ import annotations

import subprocess
import sys

import wasmtime

from frontier.task.limits import MAX_CODE_BYTES, MIB
from frontier_sdk._instrument import asyncify, binary
from frontier_sdk._instrument.errors import CannotInstrument
from frontier_sdk._instrument.module import Module
from frontier_sdk._instrument.safe_points import STAND_IN, add_safe_points

__all__ = ["CannotInstrument", "instrument"]

_PATIENCE_SECONDS = 600


def instrument(module: bytes) -> bytes:
    """The same bytes for the same module. Raises only `CannotInstrument`."""
    library = asyncify.library_path()
    if library is None:
        raise CannotInstrument(
            "transparent checkpoints need Binaryen: pip install 'frontier-grid[transparent]' "
            "(on Windows, under WSL)"
        )
    if len(module) > MAX_CODE_BYTES:
        raise CannotInstrument(f"it is over the limit of {MAX_CODE_BYTES // MIB} MiB: strip it")
    if not module.startswith(binary.HEADER):
        raise CannotInstrument("it is not a WebAssembly module in the binary format")
    _validate(module, "it is not valid WebAssembly")
    marked = add_safe_points(Module(module))
    _validate(marked, "it is not valid once it has safe points")
    rewritten = _let_stack_grow(_asyncify(marked, str(library)))
    _validate(rewritten, "Binaryen made an invalid module of it")
    return rewritten


def _validate(module: bytes, complaint: str) -> None:
    try:
        wasmtime.Module.validate(wasmtime.Engine(), module)
    except wasmtime.WasmtimeError as error:
        raise CannotInstrument(f"{complaint}: {_one_line(str(error))}") from None


def _asyncify(module: bytes, library: str) -> bytes:
    command = [sys.executable, "-I", "-S", asyncify.__file__, library, STAND_IN]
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


def _let_stack_grow(module: bytes) -> bytes:
    """Asyncify fixes the size of the stack's memory, but only the host knows what it needs."""
    sections = binary.split(module)
    reader = binary.Reader(sections[binary.MEMORY])
    reader.number()
    start = reader.at
    for _limit in range(1 + reader.byte()):
        reader.number()
    one_page_or_more = b"\0\1"
    sections[binary.MEMORY] = binary.vector([reader.data[start : reader.at], one_page_or_more])
    return binary.join(sections)


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split())[:300])
