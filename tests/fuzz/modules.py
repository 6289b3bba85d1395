"""Small WASI commands that between them use most of WebAssembly."""

import wasmtime

from frontier.wasi import binary

_CALLS = """
  (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
  (global $n (mut i32) (i32.const 1)) (global i64 (i64.add (i64.const 1) (i64.const 2)))
  (table 3 funcref) (elem (i32.const 0) $exit $again) (elem func $pair) (start $first)
  (func $first (global.set $n (memory.grow (memory.size))))
  (func $pair (param f32) (result i64 f64) (i64.const 1) (f64.promote_f32 (local.get 0)))
  (func $again (param i32) (call_indirect (param i32) (local.get 0) (global.get $n)))
  (func (export "_start") (call $pair (f32.const 1)) drop drop (call $again (i32.const 0)))"""
_BRANCHES = """
  (func (export "_start") (local i32 i64)
    (block (loop
      (block (block (br_table 0 1 2 3 (local.get 0))) (local.set 1 (i64.const -1)))
      (local.set 0 (if (result i32) (i64.eqz (local.get 1))
        (then (block (result i32) (br_if 0 (i32.const 1) (local.get 0))))
        (else (select (result i32) (i32.const 2) (i32.load8_s (local.get 0)) (local.get 0)))))
      (loop nop nop (br_if 0 (local.tee 0 (i32.shr_u (local.get 0) (i32.const 1)))))
      (if (local.get 0) (then return) (else unreachable))
      (br 0))))"""
_MEMORY = """
  (data $passive "abc") (data (i32.const 8) "xyz")
  (func (export "_start") (local v128)
    (memory.init $passive (i32.const 0) (i32.const 0) (i32.const 3))
    (local.set 0 (v128.load8_lane offset=4 1 (i32.const 0) (v128.load (i32.const 16))))
    (memory.copy (i32.const 0) (i32.const 8) (i32.trunc_sat_f64_s (f64.const 3)))
    (memory.fill (i32.const 0) (i32x4.extract_lane 2 (local.get 0)) (memory.grow (i32.const 1)))
    (v128.store (i32.const 0) (i32x4.add (local.get 0) (v128.const i64x2 1 2))))"""
_LATER = """
  (type $t (func)) (tag $e (param i32)) (table 1 funcref) (elem declare func $f)
  (func $f (type $t) (return_call $f))
  (func (export "_start") (local (ref null $t) externref)
    (drop (block (result i32) (try_table (catch $e 0) (throw $e (i32.const 1))) (i32.const 0)))
    (table.set (i32.const 0) (ref.func $f)) (call_ref $t (local.get 0))
    (drop (memory.grow (i32.const 1))))"""


def command(fields):
    """Without the section of names, where damage changes nothing."""
    data = bytes(wasmtime.wat2wasm(f'(module {fields} (memory (export "memory") 1 9))'))
    return binary.join([section for section in binary.sections(data) if section[0]])


def rewritable():
    return [command(fields) for fields in (_CALLS, _BRANCHES, _MEMORY)]


def with_later_extensions():
    return command(_LATER)
