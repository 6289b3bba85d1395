"""The rewriter: only `CannotInstrument`, and what it writes is a module that a provider accepts."""

from frontier.wasi.module import BadModule, checked_outline
from frontier_provider.sandbox.wasm.engine_config import make_engine
from frontier_sdk._instrument import CannotInstrument, instrument
from tests.fuzz import modules

_ENGINE = make_engine()


def seeds():
    return modules.rewritable()


def check(data):
    try:
        before = checked_outline(data, _ENGINE)  # As `Wasm` does first.
        rewritten = instrument(data)
    except BadModule:
        return False
    except CannotInstrument as error:
        if str(error).startswith("it is not valid once it has safe points"):
            raise  # The rewriter's own output was invalid.
        return False
    after = checked_outline(rewritten, _ENGINE, instrumented=True)
    assert (after.imports, after.memories[0]) == (before.imports, before.memories[0])
    return True
