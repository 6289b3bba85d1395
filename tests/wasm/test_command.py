"""Plain WASI commands: what they see, and how they end."""

import random
import threading

import pytest
from wasmtime import wat2wasm

from frontier.task.door import Outcome
from frontier.wasi.imports import PREVIEW1, SIGNATURES
from frontier_provider.sandbox.streams import MAX_STREAM_BYTES
from tests.wasm.conftest import RecordingDoor, build_c, new_run

TOOL = r"""
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>
extern char **environ;
void *volatile kept;
static char block[1 << 20];
__attribute__((noinline)) void doomed(void) { if (!kept) __builtin_trap(); }
static void say(int failed) { puts(failed ? strerror(errno) : "ok"); }
static long long now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1000LL + t.tv_nsec / 1000000;
}
#define IS(word) (!strcmp(argv[1], word))
int main(int argc, char **argv) {
    if IS("echo") {
        for (int i = 2; i < argc; i++) puts(argv[i]);
        for (char **e = environ; *e; e++) fprintf(stderr, "%s\n", *e);
        return 3;
    }
    if IS("copy") for (size_t n; (n = fread(block, 1, atoi(argv[2]), stdin));)
        fwrite(block, 1, n, stdout);
    if IS("cat") for (int i = 2; i < argc; i++) {
        FILE *file = fopen(argv[i], "r");
        if (file && fgets(block, 99, file)) puts(block); else say(1);
    }
    if IS("list") {
        DIR *folder = opendir(argv[2]);
        struct stat about;
        for (struct dirent *e; (e = readdir(folder));)
            if (!fstatat(dirfd(folder), e->d_name, &about, 0) && S_ISREG(about.st_mode))
                printf("%s %lld\n", e->d_name, about.st_size);
    }
    if IS("change") {
        say(!fopen("a", "w")); say(!fopen("a", "r+")); say(!fopen("new", "a"));
        say(unlink("a")); say(mkdir("d", 0)); say(rename("a", "b"));
    }
    if IS("sleep") {
        long long before = now();
        puts("asleep"); fflush(stdout);
        usleep(1000u * atoi(argv[2]));
        printf("%lld", now() - before);
    }
    if IS("flood") for (int i = 0; i < 17; i++) fwrite(block, 1, sizeof block, stdout);
    if IS("trap") doomed();
    if IS("allocate") if (!(kept = malloc(100 << 20))) {
        if (!strcmp(argv[2], "abort")) abort();
        return atoi(argv[2]);
    }
}
"""


@pytest.fixture
def door():
    return RecordingDoor()


def tool(door, *args, memory_mb=64, **parameters):
    parameters["args"] = args
    return new_run(build_c(TOOL), door, parameters, memory_mb=memory_mb).execute()


def test_a_program_gets_its_arguments_and_no_other_environment(door, capfd):
    assert tool(door, "echo", "é b", "", env={"A": "1=2"}).outcome is Outcome.COMPLETED
    assert door.results == {"exit_code": 3, "stdout": "é b\n\n".encode(), "stderr": b"A=1=2\n"}
    assert "A=1=2" in capfd.readouterr().out


@pytest.mark.parametrize("size", [7, 300_001, 2**20])
def test_stdin_arrives_whole_in_few_trips(door, size, capfdbinary):
    data = random.Random(size).randbytes(1_500_000)
    tool(door, "copy", str(size), stdin=door.upload(data))
    assert door.results["stdout"] == data
    assert door.reads <= 12


def test_the_logs_of_a_flood_end_as_the_output_does(door, capfdbinary):
    data = random.Random(0).randbytes(5_000_000)
    tool(door, "copy", "1000", stdin=data)
    assert capfdbinary.readouterr().out[-(2**20) :] == data[-(2**20) :]


def test_files_are_found_by_any_path_and_nothing_else_is(door):
    files = {"a": "one", "d/e/b": door.upload(b"two")}
    paths = "a", "/d/e/b", "./d/../../a", __file__, "a/b", "d"
    tool(door, "cat", *paths, files=files)
    assert door.results["stdout"].decode().splitlines() == [
        *("one", "two", "one"),
        *("No such file or directory", "Not a directory", "Is a directory"),
    ]


def test_a_long_listing_is_complete(door):
    sizes = {f"file-{size:04}": size for size in range(400)}
    tool(door, "list", "d", files={f"d/{name}": bytes(size) for name, size in sizes.items()})
    assert door.results["stdout"].decode() == "".join(f"{n} {s}\n" for n, s in sizes.items())


def test_files_are_read_only(door):
    tool(door, "change", files={"a": b""})
    assert door.results["stdout"] == b"Read-only file system\n" * 6


def test_a_sleep_lasts(door):
    tool(door, "sleep", "50")
    assert int(door.results["stdout"].split()[1]) >= 49


def test_a_stop_ends_a_sleep(door, monkeypatch):
    run = new_run(build_c(TOOL), door, {"args": ["sleep", "1000000"]})
    sleep = run.sleep

    def stop_while_asleep(seconds):
        threading.Thread(target=run.request_stop).start()
        sleep(seconds)

    monkeypatch.setattr(run, "sleep", stop_while_asleep)
    assert run.execute().outcome is Outcome.STOPPED
    assert not door.posted


def test_output_past_the_bound_is_counted(door, capfdbinary):
    tool(door, "flood")
    assert len(door.results["stdout"]) == MAX_STREAM_BYTES
    assert door.results["stdout_dropped"] == 2**20
    assert capfdbinary.readouterr().out.endswith(b"1048576 more bytes were dropped\n")


def test_a_trap_is_an_exception_with_a_backtrace(door):
    ending = tool(door, "trap")
    assert ending.outcome is Outcome.EXCEPTION
    assert "unreachable" in ending.error.splitlines()[0]
    assert "doomed" in ending.error


@pytest.mark.parametrize(
    ("memory_mb", "reaction", "outcome"),
    [
        (256, "abort", Outcome.COMPLETED),
        (64, "abort", Outcome.OUT_OF_MEMORY),
        (64, "1", Outcome.OUT_OF_MEMORY),
        (64, "0", Outcome.COMPLETED),
        (1, "0", Outcome.OUT_OF_MEMORY),
    ],
)
def test_failing_after_memory_was_refused_is_out_of_memory(door, memory_mb, reaction, outcome):
    assert tool(door, "allocate", reaction, memory_mb=memory_mb).outcome is outcome


def command(body, imports=""):
    return wat2wasm(
        f"""(module {imports} (import "{PREVIEW1}" "proc_exit" (func $exit (param i32)))
            (memory (export "memory") 1) (func (export "_start") {body}))"""
    )


def test_only_real_grow_instructions_are_rewritten(door):
    lookalikes = """
        (block (block (br_table 0 1 (i32.const 0)))) (if (i32.const 0) (then unreachable))
        (drop (select (result i32) (i32.const -64) (i32.const 0) (i32.const 1)))
        (i32.store8 offset=64 (i32.const 0) (i32x4.extract_lane 0 (v128.const i32x4 64 0 0 0)))
        (f64.store offset=8 (i32.const 0) (f64.const 0x1.0000000004000p1))"""
    body = "(call $exit (i32.add (i32.load (i32.const 64)) (memory.grow (i32.const {}))))"
    new_run(command(lookalikes + body.format(1)), door).execute()
    assert door.results["exit_code"] == 65
    ending = new_run(command(lookalikes + body.format(5000)), door).execute()
    assert ending.outcome is Outcome.OUT_OF_MEMORY


def calling(name, arguments):
    types = ["i64" if t == "I" else "i32" for t in SIGNATURES[PREVIEW1][name].split(":")[0]]
    constants = " ".join(f"({t}.const {a})" for t, a in zip(types, arguments, strict=False))
    declared = f'(import "{PREVIEW1}" "{name}" (func $f (param {" ".join(types)}) (result i32)))'
    return command(f"(call $exit (call $f {constants}))", declared)


@pytest.mark.parametrize(
    ("name", "arguments", "errno"),
    [
        ("random_get", (65532, 4), 0),
        ("random_get", (65533, 4), 21),
        ("random_get", (-1, 2), 21),
        ("fd_write", (1, 65532, 1, 0), 21),
        ("fd_write", (0, 0, 1, 0), 8),
        ("fd_seek", (1, 0, 0, 0), 70),
        ("fd_seek", (0, -1, 0, 0), 28),
        ("clock_time_get", (4, 0, 0), 28),
        ("sock_accept", (1, 0, 0), 57),
    ],
)
def test_errnos(door, name, arguments, errno):
    new_run(calling(name, arguments), door).execute()
    assert door.results["exit_code"] == errno


@pytest.mark.parametrize("name", sorted(SIGNATURES[PREVIEW1].keys() - {"proc_exit"}))
def test_any_arguments_give_an_errno(door, name):
    chance = random.Random(name)
    for _ in range(8):
        arguments = [chance.randrange(5), *chance.choices([0, 1, 3, 65535, 2**31, -1], k=8)]
        ending = new_run(calling(name, arguments), door, {"files": {"a": "b"}}).execute()
        assert (ending.outcome, ending.error) == (Outcome.COMPLETED, "")
        assert 0 <= door.results["exit_code"] <= 76


def test_a_pointer_into_grown_memory_is_good(door):
    declared = f'(import "{PREVIEW1}" "random_get" (func $f (param i32 i32) (result i32)))'
    body = "(drop (memory.grow (i32.const 999)))"
    body += "(call $exit (call $f (i32.const 65535996) (i32.const 4)))"
    new_run(command(body, declared), door).execute()
    assert door.results["exit_code"] == 0


def test_a_start_function_runs_first_and_can_pass_pointers(door):
    parts = f"""(import "{PREVIEW1}" "args_sizes_get" (func $f (param i32 i32) (result i32)))
        (import "{PREVIEW1}" "proc_exit" (func $exit (param i32))) (memory (export "memory") 1)
        (func $first (drop (call $f (i32.const 0) (i32.const 4)))) (start $first)
        (func (export "_start") (call $exit (i32.load (i32.const 0))))"""
    new_run(wat2wasm(f"(module {parts})"), door, {"args": ["a", "b"]}).execute()
    assert door.results["exit_code"] == 3


def test_endless_recursion_is_a_trap(door):
    ending = new_run(command("(call 1)"), door).execute()
    assert ending.outcome is Outcome.EXCEPTION
    assert "call stack exhausted" in ending.error.splitlines()[0]
