"""What the rewriter refuses, and why."""

import random

import pytest
import wasmtime

from frontier_sdk._instrument import CannotInstrument, flatten, instrument
from tests.harness import EXAMPLES
from tests.wasm.conftest import build_c


def module(before="", code="", memory='(memory (export "memory") 1)'):
    return bytes(wasmtime.wat2wasm(f'(module {before} {memory} (func (export "_start") {code}))'))


ZERO = "(i32.const 0)"
VECTOR = "(v128.const i64x2 0 0)"


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        (("(tag)", "(throw 0)"), "exception handling"),
        (("", "(try_table)"), "exception handling"),
        (("", "", '(memory (export "memory") 1 1 shared)'), "threads"),
        (("", f"(drop (i32.atomic.load {ZERO}))"), "threads"),
        (("(table 1 funcref)", f"(table.copy {ZERO} {ZERO} {ZERO})"), "changes a table"),
        (('(data "x")', "(data.drop 0)"), "drops a segment"),
        (("(global (mut funcref) (ref.null func))",), "references"),
        (("", "(local externref)"), "references"),
        (("(func)", "(return_call 0)"), "tail calls"),
        (("", f"(drop (i32x4.relaxed_trunc_f32x4_s {VECTOR}))"), "does not know"),
        (("", f"{ZERO} (block (param i32) drop)"), "blocks with parameters"),
        (('(func (export "asyncify_start_unwind"))',), "already"),
        (('(import "frontier_v1" "stop" (func))',), "frontier.h"),
        (('(import "env" "mystery" (func))',), "env.mystery"),
        (("(memory 1)",), "one memory"),
        (("", "", ""), "exports no memory"),
    ],
)
def test_the_reason_is_given(parts, reason):
    with pytest.raises(CannotInstrument, match=reason):
        instrument(module(*parts))


def test_a_module_is_not_instrumented_twice():
    with pytest.raises(CannotInstrument, match="already"):
        instrument(instrument(module()))


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(flatten, "library_path", lambda: None)
    with pytest.raises(CannotInstrument, match=r"path/to/frontier\[transparent\]"):
        instrument(module())


def test_the_result_is_always_the_same():
    program = build_c(EXAMPLES / "count_primes.c").read_bytes()
    assert instrument(program) == instrument(program)


def test_a_damaged_module_is_refused_or_still_valid():
    good = module(
        "(global (mut i32) (i32.const 1)) (table funcref (elem 0)) (func (param i32))",
        f"(local i32) (loop (call_indirect (param i32) {ZERO} {ZERO}) (br_if 0 (global.get 0)))",
    )
    rng, refused = random.Random(1), 0
    for _ in range(300):
        data = bytearray(good[: rng.choice((None, None, None, rng.randrange(1, len(good))))])
        data[rng.randrange(len(data))] = rng.choice((0, 1, 0x7F, rng.randrange(256)))
        try:
            wasmtime.Module(wasmtime.Engine(), instrument(bytes(data)))
        except CannotInstrument:
            refused += 1
    assert 0 < refused < 300
