"""Whether a module is a WASI preview 1 command that a provider can run."""

from __future__ import annotations

import wasmtime

from frontier.task.limits import MAX_CODE_BYTES, MIB
from frontier.text import inert
from frontier.wasi import pausing
from frontier.wasi.binary import PREAMBLE, BadModule, Import, Outline, outline
from frontier.wasi.imports import HEADER, SIGNATURES
from frontier.wasi.parameters import RESERVED_PREFIX

__all__ = ["BadModule", "check_module", "checked_outline"]

_TYPE_NAMES = {"i": "i32", "I": "i64", "f": "f32", "F": "f64", "v": "v128", "r": "ref"}
_NAMES_SHOWN = 10
_HAS_MAXIMUM = 1
_REBUILD = "build it for wasm32-wasi (WASI preview 1)"


def check_module(data: bytes) -> bool:
    """Raises `BadModule`, or says whether the module uses the functions of frontier.h."""
    # What providers turn off must be refused here, not after the task is queued.
    config = wasmtime.Config()
    config.wasm_threads = config.wasm_memory64 = False
    found = checked_outline(data, wasmtime.Engine(config))
    return any(imported.module == HEADER for imported in found.imports)


def checked_outline(data: bytes, engine: wasmtime.Engine, *, instrumented: bool = False) -> Outline:
    """The outline of a command that is valid and imports only what is offered.

    One that may be `instrumented` may have a second memory, for its saved stack.
    """
    if len(data) > MAX_CODE_BYTES:
        raise BadModule(
            f"the module is larger than {MAX_CODE_BYTES // MIB} MiB: strip its debug "
            "information, and pass its data as files"
        )
    if not data.startswith(PREAMBLE[:4]):
        raise BadModule(f"it is not a WebAssembly module: {_REBUILD}")
    if data[6:8] == b"\x01\0":
        raise BadModule(f"it is a component, not a core module: {_REBUILD}")
    try:
        wasmtime.Module.validate(engine, data)
    except wasmtime.WasmtimeError as error:
        cause = inert(" ".join(str(error).split()))[:500]
        raise BadModule(f"the module is invalid ({cause}): build it again") from None
    found = outline(data)
    _check_imports(found.imports)
    has_stack = len(found.memories) == 2 and found.exports.get(pausing.STACK) == ("memory", 1)
    _check_exports(
        found._replace(memories=found.memories[:1]) if instrumented and has_stack else found
    )
    return found


def _check_imports(imports: list[Import]) -> None:
    unknown = [each for each in imports if each.name not in SIGNATURES.get(each.module, ())]
    if unknown:
        names = ", ".join(repr(f"{m}.{name}"[:200]) for m, name, _ in unknown[:_NAMES_SHOWN])
        if len(unknown) > _NAMES_SHOWN:
            names += f" and {len(unknown) - _NAMES_SHOWN} more"
        raise BadModule(
            f"the module imports {names}, which no provider offers: "
            "use only WASI preview 1 and frontier.h"
        )
    for module, name, signature in imports:
        if signature != SIGNATURES[module][name]:
            raise BadModule(
                f"the module imports '{module}.{name}' as {_spell(signature)[:200]}: "
                f"declare it as {_spell(SIGNATURES[module][name])}"
            )


def _check_exports(found: Outline) -> None:
    for name in found.exports:
        if name.startswith(RESERVED_PREFIX):
            raise BadModule(f"rename the export {name[:200]!r}: {RESERVED_PREFIX}* is reserved")
    kind, index = found.exports.get("_start", ("", 0))
    if kind != "function" or found.functions[index] != ":":
        raise BadModule(
            "the module exports no function '_start' without parameters and results: "
            "build it as a command with a main(), not as a library or reactor"
        )
    if found.exports.get("memory", ("", 0))[0] != "memory":
        raise BadModule(f"the module exports no memory named 'memory': {_REBUILD}")
    if len(found.memories) > 1 or found.memories[0][0] & ~_HAS_MAXIMUM:
        raise BadModule(f"the module must have one memory, 32-bit and not shared: {_REBUILD}")


def _spell(signature: str) -> str:
    sides = (", ".join(_TYPE_NAMES[letter] for letter in side) for side in signature.split(":"))
    return "({}) -> ({})".format(*sides)
