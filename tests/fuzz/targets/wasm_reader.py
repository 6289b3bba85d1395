"""Modules: only `BadModule`, and what a provider adds leaves them valid and otherwise the same."""

import wasmtime

from frontier.wasi import binary
from frontier.wasi.module import BadModule, checked_outline
from frontier_provider.sandbox.wasm.command.growth import watch_growth
from frontier_provider.sandbox.wasm.command.start import defer_start
from frontier_provider.sandbox.wasm.engine_config import make_engine
from tests.fuzz import modules

_ENGINE = make_engine()


def seeds():
    return [*modules.rewritable(), modules.with_later_extensions()]


def check(data):
    try:
        outline = checked_outline(data, _ENGINE)
    except BadModule:
        return False
    changed = defer_start(watch_growth(data, outline))
    wasmtime.Module.validate(_ENGINE, changed)
    after = binary.outline(changed)
    assert (after.imports, after.memories) == (outline.imports, outline.memories)
    assert after.functions == [*outline.functions, "i:i"]
    assert after.exports.items() > outline.exports.items()
    return True
