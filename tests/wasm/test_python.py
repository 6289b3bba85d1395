"""What is particular to Python in WebAssembly. The contract is in tests/grid/test_endings.py."""

import hashlib
import os
import random
import sys
import sysconfig
from pathlib import Path
from textwrap import dedent

import pytest

from examples.lucas_lehmer import RESIDUES_22679
from frontier.task.wasi_stdlib import MISSING, UNIMPORTABLE
from frontier_provider.sandbox.wasm.python.build import compiled_runtime
from frontier_provider.settings import default_runtime_cache
from frontier_sdk import TaskFailed
from tests.harness import watch_until
from tests.wasm import python_tasks as tasks


@pytest.fixture(scope="module", autouse=True)
def compiled():
    """Built here if need be, so that no test's patience has to cover it."""
    return compiled_runtime(default_runtime_cache())


@pytest.fixture
def submit(client):
    def submit(source, given=None, runtime="wasm", **options):
        parameters = {"source": dedent(source), "given": given}
        return client.submit(tasks.Script, parameters, runtime=runtime, max_retries=0, **options)

    return submit


@pytest.fixture
def answer(submit):
    return lambda *arguments, **options: submit(*arguments, **options).result()["answer"]


def test_lucas_lehmer_moves_from_the_process_sandbox_to_webassembly_and_back(grid):
    grid.provider("native", "--runtime", "process")
    handle = grid.client().submit(
        tasks.WanderingLucasLehmer, {"p": 22679, "steps": 10_000}, max_retries=0
    )
    watch_until(handle, lambda status: status.progress >= 3000)
    grid.provider("portable", "--runtime", "wasm")
    handle.migrate(to="portable")
    watch_until(handle, lambda status: status.progress >= 6000)
    handle.migrate(to="native")
    assert handle.result()["residue"] == RESIDUES_22679[10_000] == "31E33974FE4AB5F8"
    assert [(each.runtime, each.start_progress, each.outcome) for each in handle.history()] == [
        ("process", 0, "stopped"),
        ("wasm", 3000, "stopped"),
        ("process", 6000, "completed"),
    ]


def test_source_and_typed_values_reach_another_version_of_python(answer):
    given = {"big": 2**70, "real": 0.1, "text": "é", "data": b"\0", "list": [None, True]}
    version, back = answer("import sys; answer = [sys.version_info[:2], given]", given)
    assert repr(back) == repr(given)
    if tuple(version) == sys.version_info[:2]:
        pytest.skip("this Python is of the same version as the one in WebAssembly")


def test_the_list_of_missing_modules_is_true(answer):
    source = """
        import sys
        answer = []
        for name in (sys.stdlib_module_names | set(given)) - {"antigravity", "this"}:
            try:
                __import__(name)
            except ImportError:
                answer.append(name)
    """
    assert set(answer(source, sorted(sys.stdlib_module_names | MISSING))) == UNIMPORTABLE


def test_submodules_and_codecs_give_what_they_give_natively(answer):
    source = """
        import datetime, decimal, email.utils, hashlib, sqlite3, urllib.parse, zlib
        from xml.etree import ElementTree
        answer = [
            ["é日本".encode(name, "replace") for name in ("cp1252", "shift_jis", "utf-16")],
            "bücher".encode("idna"),
            str(datetime.datetime.strptime("3 May 2020", "%d %B %Y")),
            str(decimal.Decimal(2).sqrt()),
            email.utils.parseaddr("A <a@example.org>"),
            hashlib.sha3_256(b"x").hexdigest(),
            sqlite3.connect(":memory:").execute("select 6 * 7").fetchall(),
            urllib.parse.quote("a b"),
            zlib.decompress(zlib.compress(b"z" * 99)),
            ElementTree.fromstring("<a b='c'/>").attrib,
            7**40_000 // 3**30_000,
        ]
    """
    assert answer(source) == answer(source, runtime="process")


def test_the_guest_has_no_file_socket_environment_or_thread(answer):
    source = """
        import os, socket, threading
        answer = {"environment": len(os.environ)}
        for name, act in {
            "read": lambda: open(given).close(),
            "list": lambda: os.listdir("/"),
            "socket": lambda: socket.socket().close(),
            "thread": lambda: threading.Thread().start(),
        }.items():
            try:
                answer[name] = act() or True
            except (OSError, RuntimeError):
                answer[name] = False
    """
    unguarded = {"given": os.__file__}
    exec(dedent(source), unguarded)
    assert all(unguarded["answer"].values())
    assert answer(source, os.__file__) == dict.fromkeys(unguarded["answer"], False)


def test_nothing_of_this_machine_is_in_the_snapshot(compiled):
    image = compiled.read_bytes()
    assert b"/frontier/task/runner.py" in image
    private = [default_runtime_cache(), sysconfig.get_path("purelib"), Path(__file__).parents[2]]
    assert [text for text in (*private, os.environ["PATH"]) if os.fsencode(text) in image] == []


def test_hosts_do_not_repeat_each_others_random_numbers(answer):
    source = "import random; answer = random.getrandbits(128)"
    # A host serves one memory limit, so these are different hosts.
    assert answer(source, memory_mb=71) != answer(source, memory_mb=72)


def test_clocks_are_sane_and_sleep_lasts(answer):
    source = """
        import time
        start = time.monotonic()
        time.sleep(0.05)
        answer = [time.monotonic() - start >= 0.05, time.process_time() > 0, time.time() > 1.7e9]
    """
    assert answer(source) == [True] * 3


def test_sleep_delivers_a_stop_and_progress_that_was_held_back(client):
    handle = client.submit(tasks.SleepsThroughStop, runtime="wasm")
    watch_until(handle, lambda status: status.progress == 1000)
    handle.migrate()
    assert handle.result() == {"heard": True}


@pytest.mark.parametrize("size", [0, 1, 65_537, (3 << 20) + 1])
def test_bytes_cross_unchanged_as_parameters_elements_and_results(client, answer, size):
    data = random.Random(size).randbytes(size)
    source = """
        import hashlib
        read = task.context.get_data_element(given[1]).get_stream().read()
        answer = [given[0], hashlib.sha256(read).hexdigest()]
    """
    assert answer(source, [data, client.upload(data)]) == [data, hashlib.sha256(data).hexdigest()]


def test_printing_and_raw_writes_stay_in_order(submit):
    handle = submit("import os; print(1); os.write(2, b'2'); os.write(1, b'3'); print(4)")
    handle.result()
    assert handle.logs() == "1\n234\n"


def test_the_memory_limit_is_what_was_asked_for_and_can_be_caught(answer):
    source = """
        hoard = []
        try:
            while True:
                hoard.append(bytes(1 << 20))
        except MemoryError:
            answer = len(hoard)
        hoard.clear()
    """
    assert 64 <= answer(source, memory_mb=64) < 96


def test_parameters_larger_than_the_memory_are_out_of_memory(submit):
    handle = submit("answer = len(given)", bytes(24 << 20), memory_mb=16)
    assert handle.result() == {"answer": 24 << 20}  # The scheduler tries again with more.
    outcomes = [attempt.outcome for attempt in handle.history()]
    assert set(outcomes[:-1]) == {"out_of_memory"}


@pytest.mark.parametrize(
    "act", ["plain()", "cached(0)", "json.loads('[' * 10**6)", "nest() == nest()", "repr(nest())"]
)
def test_runaway_recursion_is_a_recursion_error(answer, act):
    source = f"""
        import functools, json, sys
        plain = lambda: plain()
        cached = functools.cache(lambda n: cached(n + 1))
        nest = lambda: functools.reduce(lambda inner, _: [inner], range(200_000), [])
        sys.setrecursionlimit(20_000)
        try:
            {act}
        except RecursionError:
            answer = "caught"
        finally:
            sys.setrecursionlimit(1000)
    """
    assert answer(source) == "caught"


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("import os; os.abort()", "unreachable"),
        ("import os; os._exit(0)", "Exited"),
        ("import wit_world; wit_world.post_results(2**32 - 8, 64)", "outside the task's memory"),
        ("import wit_world; wit_world.post_results(0, 2**31)", "more than 256 MiB"),
    ],
)
def test_a_broken_instance_is_a_crash_and_is_not_used_again(submit, answer, source, said):
    handle = submit(source)
    with pytest.raises(TaskFailed) as failure:
        handle.result()
    assert failure.value.reason == "crashed"
    assert said in handle.logs()
    assert answer("answer = 42") == 42
