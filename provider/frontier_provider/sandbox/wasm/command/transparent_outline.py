"""Checks a module that may be instrumented, and so have a second memory for its saved stack."""

from __future__ import annotations

import wasmtime

from frontier.task.limits import MAX_CODE_BYTES
from frontier.wasi import binary, pausing
from frontier.wasi.imports import SIGNATURES
from frontier.wasi.module import _check_exports, _check_imports, checked_outline


def checked_command(data: bytes, engine: wasmtime.Engine) -> binary.Outline:
    """Raises `BadModule` or `wasmtime.WasmtimeError`."""
    plausible = len(data) <= MAX_CODE_BYTES and data.startswith(binary.PREAMBLE)
    if plausible and pausing.STACK.encode() in data:
        wasmtime.Module.validate(engine, data)
        found = binary.outline(data)
        if len(found.memories) == 2 and found.exports.get(pausing.STACK) == ("memory", 1):
            _check_imports(found.imports, SIGNATURES)
            _check_exports(found._replace(memories=found.memories[:1]))
            return found
    return checked_outline(data, engine, SIGNATURES)
