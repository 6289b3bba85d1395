"""Instrumented programs, paused, saved and restored in this process."""

import math
import random
import struct
import threading
import zlib

import pytest
import wasmtime

from frontier.task.codec import decode, encode
from frontier.task.door import Outcome
from frontier_provider.sandbox.wasm.command import snapshot
from frontier_provider.sandbox.wasm.command.context import CHECKPOINT_KEY
from frontier_provider.sandbox.wasm.command.runtime import CommandRuntime
from frontier_sdk._instrument import CannotInstrument, instrument
from tests.wasm.conftest import RecordingDoor, build_c, new_run

EXIT = '(import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))'
YIELD = '(import "wasi_snapshot_preview1" "sched_yield" (func $yield (result i32)))'
HEADER = struct.Struct("<QIId")


def wat(body, memory="1"):
    text = f'(module {EXIT} {YIELD} (memory (export "memory") {memory}) {body})'
    return bytes(wasmtime.wat2wasm(text))


class Program:
    def __init__(self, module, memory_mb=64):
        self.module, self.door = module, RecordingDoor()
        self._runtime = CommandRuntime(memory_mb)
        self._runtime.install(instrument(module))

    def new_run(self, encoded, **options):
        return self._runtime.new_run(self.door, "wasi:transparent", encoded, **options)

    def step(self, encoded, progress=0):
        """Run in a new instance as far as the first pause."""
        run = self.new_run(encoded, progress=progress)
        run.request_stop()
        return run.execute()

    def first_checkpoint(self):
        assert self.step(encode({}).data).outcome is Outcome.STOPPED
        return self.door.checkpoints[-1][1]

    def restart_at_every_pause(self, parameters):
        encoded, progress = encode(parameters).data, 0
        while (ending := self.step(encoded, progress)).outcome is Outcome.STOPPED:
            _, encoded, reached, _ = self.door.checkpoints[-1]
            assert reached > progress
            progress = reached
        assert ending.outcome is Outcome.COMPLETED, ending.error
        return self.door.results

    def assert_restarts_change_nothing(self, parameters=None, restarts=3):
        assert new_run(self.module, self.door, parameters).execute().outcome is Outcome.COMPLETED
        plain = self.door.posted.pop()
        assert self.restart_at_every_pause(parameters or {}) == plain
        assert len(self.door.checkpoints) >= restarts
        return plain


DOUBLING = " ".join(f"(func $f{n} (call $f{n + 1}) (call $f{n + 1}))" for n in range(60))
ENDLESS = {
    "an empty loop": '(func (export "_start") (loop (br 0)))',
    "a loop by br_table": '(func (export "_start") (loop (br_table 0 0 (memory.size))))',
    "recursion": """(func $f (param i32) (if (local.get 0) (then
            (call $f (i32.sub (local.get 0) (i32.const 1)))
            (call $f (i32.sub (local.get 0) (i32.const 1))))))
        (func (export "_start") (call $f (i32.const 60)))""",
    "recursion through a table": """(table funcref (elem $f)) (func $f (param i32)
          (if (local.get 0) (then
            (call_indirect (param i32) (i32.sub (local.get 0) (i32.const 1)) (i32.const 0))
            (call_indirect (param i32) (i32.sub (local.get 0) (i32.const 1)) (i32.const 0)))))
        (func (export "_start") (call $f (i32.const 60)))""",
    "a tree of calls": f'{DOUBLING} (func $f60) (func (export "_start") (call $f0))',
    "filling memory": """(func (export "_start")
        (loop (memory.fill (i32.const 0) (i32.const 1) (i32.const 30000000)) (br 0)))""",
    "host calls through a table": """(table funcref (elem $yield)) (func (export "_start")
        (loop (drop (call_indirect (result i32) (i32.const 0))) (br 0)))""",
    "a start function": '(func $f (loop (br 0))) (start $f) (func (export "_start"))',
}


@pytest.mark.parametrize("body", ENDLESS.values(), ids=ENDLESS)
def test_whatever_runs_for_ever_is_stopped_and_resumed(body):
    program = Program(wat(body, memory="500"))
    assert program.step(program.first_checkpoint(), progress=1).outcome is Outcome.STOPPED
    assert [checkpoint[2] for checkpoint in program.door.checkpoints] == [1, 2]


def test_every_kind_of_value_survives_and_memory_looks_the_same():
    module = wat("""
        (data (i32.const 65536) "zeroed by the program")
        (global $nan (mut f32) (f32.const 0)) (global $wide (mut i64) (i64.const 0))
        (global $starts (mut i32) (i32.const 0))
        (func $first (global.set $starts (i32.add (global.get $starts) (i32.const 1))))
        (start $first)
        (func $pair (result i64 f64) (drop (call $yield)) (drop (call $yield))
          (i64.const -5) (f64.const 2.5))
        (func $check (param i32) (if (i32.eqz (local.get 0)) (then unreachable)))
        (func (export "_start") (local $v v128) (local $f f32)
          (memory.fill (i32.const 65536) (i32.const 0) (i32.const 100))
          (local.set $v (i32x4.splat (memory.grow (i32.const 3))))
          (local.set $f (f32.convert_i32_s (memory.size)))
          (global.set $nan (f32.reinterpret_i32 (i32.const 0x7f800001)))
          (global.set $wide (i64.const -7))
          (call $check (f64.eq (call $pair) (f64.const 2.5)))
          (call $check (i64.eq (i64.const -5)))
          (drop (call $yield)) (drop (call $yield))
          (call $check (i32.eq (i32.reinterpret_f32 (global.get $nan)) (i32.const 0x7f800001)))
          (call $check (i64.eq (global.get $wide) (i64.const -7)))
          (call $check (i32.eq (i32x4.extract_lane 3 (local.get $v)) (i32.const 2)))
          (call $check (f32.eq (local.get $f) (f32.const 5)))
          (call $check (i64.eqz (i64.load (i32.const 65536))))
          (call $check (i32.eq (global.get $starts) (i32.const 1)))
          (call $exit (memory.size)))""", memory="2")  # fmt: skip
    assert Program(module).assert_restarts_change_nothing()["exit_code"] == 5


def test_a_refused_growth_in_a_rewritten_function_is_out_of_memory():
    greedy = """(func (export "_start")
        (loop (br_if 0 (i32.ne (memory.grow (i32.const 1)) (i32.const -1)))) unreachable)"""
    run = Program(wat(greedy), memory_mb=8).new_run(encode({}).data)
    assert run.execute().outcome is Outcome.OUT_OF_MEMORY


def test_a_snapshot_remembers_that_memory_was_refused():
    program = Program(wat("""(func (export "_start") (drop (memory.grow (i32.const 5000)))
        (drop (call $yield)) (drop (call $yield)) (call $exit (i32.const 1)))"""))  # fmt: skip
    assert program.new_run(program.first_checkpoint()).execute().outcome is Outcome.OUT_OF_MEMORY


def test_a_stack_larger_than_the_programs_memory_is_saved():
    program = Program(wat("""
        (func $down (param $n i32) (result i32)
          (if (result i32) (local.get $n)
            (then (i32.xor (i32.mul (local.get $n) (local.get $n))
              (i32.rotl (call $down (i32.sub (local.get $n) (i32.const 1))) (i32.const 1))))
            (else (i32.add (call $yield) (call $yield)))))
        (func (export "_start") (call $exit (call $down (i32.const 30000))))"""))  # fmt: skip
    program.assert_restarts_change_nothing(restarts=1)
    assert HEADER.unpack_from(inflated(program.door.checkpoints[0][1]))[2] > 3 * 65536


def random_statements(rng, depth, callees):
    """Code that mixes its locals, and leaves blocks and loops by every kind of branch."""

    def local():
        return f"(local.get {rng.randrange(4)})"

    def inner():
        return random_statements(rng, depth - 1, callees)

    def statement():
        odd = f"(i32.and {local()} (i32.const 1))"
        match rng.randrange(7 if depth else 3):
            case 0:
                value = f"(i32.add (i32.mul {local()} (i32.const {rng.getrandbits(31)})) {local()})"
            case 1:
                value = f"(i32.add (i32.rotl {local()} (i32.const 7)) (call $yield))"
            case 2:
                callee = rng.choice(callees) if callees else "i32.sub"
                value = f"(i32.xor {local()} ({callee} {local()} (i32.const 12345)))"
            case 3:
                value = f"(if (result i32) {odd} (then {inner()} {local()}) (else {local()}))"
            case 4:
                value = f"(block (result i32) (drop (br_if 0 {local()} {odd})) {inner()} {local()})"
            case 5:
                return f"(block (block {inner()} (br_table 0 1 {odd})) {inner()})"
            case _:
                turn = f"(local.tee {4 + depth} (i32.sub (local.get {4 + depth}) (i32.const 1)))"
                return f"(local.set {4 + depth} (i32.const 3)) (loop {inner()} (br_if 0 {turn}))"
        return f"(local.set {rng.randrange(4)} {value})"

    return " ".join(statement() for _ in range(rng.randint(1, 3)))


@pytest.mark.parametrize("seed", range(12))
def test_random_control_flow_gives_the_same_answer(seed):
    rng = random.Random(seed)
    total = "(i32.add (i32.add (local.get 0) (local.get 1)) (i32.add (local.get 2) (local.get 3)))"
    functions = [
        f"(func ${name} (param i32 i32) (result i32) (local {'i32 ' * 6}) {code} {total})"
        for name, code in (
            ("leaf", random_statements(rng, 2, []) + "(drop (call $yield))"),
            ("main", random_statements(rng, 3, ["call $leaf"]) + random_statements(rng, 3, [])),
        )
    ]
    start = """(func (export "_start") (drop (call $yield))
        (call $exit (call $leaf (call $main (i32.const 77) (i32.const 9)) (i32.const 1))))"""
    Program(wat(" ".join([*functions, start]))).assert_restarts_change_nothing(restarts=1)


def test_open_files_offsets_output_and_clocks_travel_with_the_snapshot():
    program = Program(build_c(r"""
        #include <fcntl.h>
        #include <stdio.h>
        #include <stdlib.h>
        #include <time.h>
        #include <unistd.h>
        int main(int argc, char **argv) {
            int file = open("/data/a", O_RDONLY);
            char one, two;
            for (double before = 0; read(0, &one, 1) && read(file, &two, 1);) {
                struct timespec now;
                clock_gettime(CLOCK_MONOTONIC, &now);
                if (now.tv_sec + now.tv_nsec / 1e9 < before) abort();
                before = now.tv_sec + now.tv_nsec / 1e9;
                write(1, &one, 1), write(2, &two, 1);
            }
            printf(" %s %s", argv[1], getenv("WHO"));
        }""").read_bytes())  # fmt: skip
    stdin, file = program.door.upload(b"hello"), program.door.upload(b"world")
    given = {"args": ["arg"], "env": {"WHO": "me"}, "stdin": stdin, "files": {"data/a": file}}
    results = program.assert_restarts_change_nothing(given, restarts=25)
    assert results == {"exit_code": 0, "stdout": b"hello arg me", "stderr": b"world"}


def test_a_sleep_is_checkpointed_and_stopped_and_only_its_rest_is_slept():
    source = "#include <unistd.h>\nint main(void) { return sleep(1000); }"
    program = Program(build_c(source).read_bytes())
    run, record = (
        program.new_run(encode({}).data, checkpoint_interval=0.02),
        program.door.checkpoints,
    )
    third = threading.Event()
    program.door.log_checkpoint = lambda *each: (
        record.append(each),
        len(record) > 2 and third.set(),
    )
    stopper = threading.Thread(target=lambda: (third.wait(60), run.request_stop()))
    stopper.start()
    assert run.execute().outcome is Outcome.STOPPED
    stopper.join()
    assert third.is_set()
    last = record[-1][1]
    assert 900 < HEADER.unpack_from(inflated(last))[3] < 1000
    assert program.new_run(with_header(last, sleep=0.01)).execute().outcome is Outcome.COMPLETED
    assert program.door.results["exit_code"] == 0


COUNTING = wat("""(global $g (mut i32) (i32.const 0))
    (func $count (param i32) (result i32)
      (loop (i32.store (i32.const 8) (local.get 0)) (drop (call $yield))
        (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1)))))
      (global.get $g))
    (func (export "_start") (global.set $g (i32.const 42)) (call $exit (call $count (i32.const 5))))
""")


@pytest.fixture(scope="module")
def counting():
    return Program(COUNTING, memory_mb=8)


def saved(checkpoint):
    return decode(checkpoint)[CHECKPOINT_KEY]["program"]


def inflated(checkpoint):
    return zlib.decompress(saved(checkpoint)[1:])


def with_snapshot(checkpoint, value):
    parameters = decode(checkpoint)
    parameters[CHECKPOINT_KEY]["program"] = value
    return encode(parameters).data


def with_content(checkpoint, content):
    return with_snapshot(checkpoint, b"\1" + zlib.compress(content, 1))


def with_header(checkpoint, **changes):
    content = inflated(checkpoint)
    fields = dict(
        zip(("module", "pages", "top", "sleep"), HEADER.unpack_from(content), strict=True)
    )
    return with_content(
        checkpoint, HEADER.pack(*(fields | changes).values()) + content[HEADER.size :]
    )


def with_bytes(checkpoint, at, data):
    content = bytearray(inflated(checkpoint))
    content[HEADER.size + at : HEADER.size + at + len(data)] = data
    return with_content(checkpoint, content)


def with_stack(checkpoint, byte):
    return with_bytes(checkpoint, 16, byte * HEADER.unpack_from(inflated(checkpoint))[2])


HOSTILE = {
    "not bytes": (lambda c: with_snapshot(c, {"a": 1}), "damaged"),
    "a later version": (lambda c: with_snapshot(c, b"\2" + saved(c)[1:]), "upgrade"),
    "cut short": (lambda c: with_snapshot(c, saved(c)[:-2]), "ends early"),
    "a bad checksum": (lambda c: with_snapshot(c, saved(c)[:-4] + bytes(4)), "not decompress"),
    "a bomb": (lambda c: with_content(c, inflated(c) + bytes(10**8)), "past its end"),
    "a vast memory": (lambda c: with_header(c, pages=2**32 - 1), "memory of that size"),
    "memory past the limit": (lambda c: with_header(c, pages=129), "memory of that size"),
    "no memory": (lambda c: with_header(c, pages=0), "memory of that size"),
    "a vast stack": (lambda c: with_header(c, top=2**32 - 1), "stack of that size"),
    "no stack": (lambda c: with_header(c, top=0), "stack of that size"),
    "a strange sleep": (lambda c: with_header(c, sleep=math.nan), "sleep"),
    "a wild global": (lambda c: with_bytes(c, 0, b"\xff" * 8), "global"),
    "a wild stack": (lambda c: with_stack(c, b"\xff"), "does not fit the program"),
    "a stack of zeros": (lambda c: with_stack(c, b"\0"), "does not fit the program"),
    "another module's": (
        lambda _: Program(wat(ENDLESS["recursion"])).first_checkpoint(),
        "another",
    ),
}


@pytest.mark.parametrize(("spoil", "complaint"), HOSTILE.values(), ids=HOSTILE)
def test_a_hostile_snapshot_fails_its_task_and_no_other(counting, spoil, complaint):
    good = counting.first_checkpoint()
    ending = counting.step(spoil(good))
    assert ending.outcome is Outcome.EXCEPTION
    assert ending.error.startswith("the checkpoint cannot be restored")
    assert complaint in ending.error
    assert counting.new_run(good).execute().outcome is Outcome.COMPLETED
    assert counting.door.results["exit_code"] == 42


def test_no_mutation_of_a_snapshot_upsets_the_host(counting):
    rng, good, refused = random.Random(1), counting.first_checkpoint(), 0
    for _ in range(400):
        inside = rng.random() < 0.7
        data = bytearray(inflated(good) if inside else saved(good))
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(70)] = rng.choice((0, 1, 2, 3, 255, rng.randrange(256)))
        ending = counting.step((with_content if inside else with_snapshot)(good, bytes(data)))
        if ending.outcome not in (Outcome.STOPPED, Outcome.COMPLETED):
            assert ending.error.startswith("the checkpoint cannot be restored"), ending
            refused += 1
    assert 100 < refused < 400


def test_a_snapshot_past_the_limit_is_skipped(monkeypatch, capfd):
    program = Program(COUNTING)
    assert program.new_run(encode({}).data, checkpoint_interval=0).execute().error == ""
    assert program.door.checkpoints
    program.door.checkpoints.clear()
    monkeypatch.setattr(snapshot, "MAX_VALUE_BYTES", 1)
    assert program.new_run(encode({}).data, checkpoint_interval=0).execute().error == ""
    assert (program.door.checkpoints, program.door.results["exit_code"]) == ([], 42)
    assert "a snapshot was skipped: it is larger than" in capfd.readouterr().out


@pytest.mark.parametrize(
    "value",
    [
        "v128 (v128.const i64x2 1 1)",
        "anyref (ref.i31 (i32.const 5))",
        "funcref (ref.func $exit)",
        "externref (ref.null extern)",
        "exnref (ref.null exn)",
    ],
)
def test_a_global_that_is_no_number_is_not_written_to(value):
    forged = wat(f'(global (export "frontier_v1:fuel") {value}) (func (export "_start"))')
    ending = new_run(forged, RecordingDoor(), task_class="wasi:transparent").execute()
    assert "not instrumented" in ending.error


def test_a_module_that_grows_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("frontier_sdk._instrument.MAX_CODE_BYTES", len(COUNTING))
    with pytest.raises(CannotInstrument, match="with safe points it is over the limit"):
        instrument(COUNTING)


def test_a_plain_module_is_not_run_as_a_transparent_one():
    ending = new_run(COUNTING, RecordingDoor(), task_class="wasi:transparent").execute()
    assert "not instrumented" in ending.error
