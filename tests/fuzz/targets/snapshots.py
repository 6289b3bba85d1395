"""Snapshots: only `BadCheckpoint`, a round trip, and then the program runs or traps.

An input that does not start as a snapshot does is the content of one: damage seldom inflates.
"""

import contextlib
import functools
import zlib

import wasmtime

from frontier.task.limits import MIB
from frontier.wasi.binary import outline
from frontier_provider.sandbox.wasm.command import snapshot
from frontier_provider.sandbox.wasm.command.growth import watch_growth
from frontier_provider.sandbox.wasm.command.state import BadCheckpoint
from frontier_provider.sandbox.wasm.command.transparent_instance import PausingInstance
from frontier_provider.sandbox.wasm.engine_config import make_engine
from frontier_sdk._instrument import instrument

_START = b"\x01\x78"
_PROGRAM = """(module
  (import "wasi_snapshot_preview1" "sched_yield" (func $yield (result i32)))
  (memory (export "memory") 1) (table funcref (elem $descend))
  (global $n (mut i32) (i32.const 7)) (global $x (mut f64) (f64.const 0.5))
  (func $descend (param $depth i32) (result i32)
    (if (result i32) (i32.and (local.get $depth) (i32.const 3))
      (then (i32.add (local.get $depth) (call_indirect (param i32) (result i32)
        (i32.sub (local.get $depth) (i32.const 1)) (i32.const 0))))
      (else (call $yield))))
  (func (export "_start") (global.set $n (call $descend (i32.const 3)))))"""


@functools.cache
def _compiled():
    engine, data = make_engine(), instrument(bytes(wasmtime.wat2wasm(_PROGRAM)))
    return engine, wasmtime.Module(engine, watch_growth(data, outline(data)))


@contextlib.contextmanager
def _instance(*, pausing=False):
    def on_yield():
        if pausing:
            program.empty_tank()
        return 0

    engine, module = _compiled()
    with wasmtime.Store(engine) as store:
        store.set_limits(MIB)
        host = wasmtime.Func(store, wasmtime.FuncType([], [wasmtime.ValType.i32()]), on_yield)
        program = PausingInstance(store, wasmtime.Instance(store, module, [host]))
        yield program


def seeds():
    with _instance(pausing=True) as program:
        assert program.advance()
        blank = snapshot.take(program, 0.0)
        program.memory.reach(3 * 65536)
        grown = snapshot.take(program, 1.5)
        program.memory.view()[70_000] = 1
        written = snapshot.take(program, 0.0)
    return [written, *(zlib.decompress(each[1:]) for each in (blank, grown))]


def check(data):
    return _restores(data if data.startswith(_START) else b"\x01" + zlib.compress(data, 1))


def _restores(data):
    with _instance() as program:
        try:
            sleep_left = snapshot.restore(program, data)
        except BadCheckpoint:
            return False
        taken = snapshot.take(program, sleep_left)
        with _instance() as again:
            assert snapshot.take(again, snapshot.restore(again, taken)) == taken
        with contextlib.suppress(wasmtime.Trap):
            program.advance()
    return True
