"""Programs from the client and the command line, through a real grid."""

import json
import sys
from contextlib import suppress
from functools import cache

import psutil
import pytest

from frontier_sdk import InvalidSpec, Program, State, TaskFailed
from tests.grid.machines import is_gone
from tests.harness import EXAMPLES, PATIENCE, Grid, eventually, frontier, watch_until
from tests.program.test_sources import zipped

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="programs run on Linux")

COLLATZ = EXAMPLES / "longest_collatz.sh"


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("programs")) as grid:
        started = [grid.provider(name, "--allow-programs", wait=False) for name in ("a", "b")]
        for provider in started:
            provider.await_log("Connected to")
        yield grid.client()


@pytest.fixture
def script(tmp_path):
    def script(text, **settings):
        (tmp_path / "job.sh").write_text(text)
        return Program(tmp_path / "job.sh", **settings)

    return script


def longest_chain(limit):
    @cache
    def steps(n):
        return 0 if n == 1 else 1 + steps(3 * n + 1 if n % 2 else n // 2)

    best = max(range(1, limit), key=steps)
    return f"{best} takes {steps(best)} steps\n".encode()


def test_the_example_moves_between_providers_and_gives_the_right_answer(programs, script):
    # `home` does not travel, so it waits after its first checkpoint until it is moved.
    held = 'if [ -f home ]; then exec sleep 600; fi; [ -f state ] || : > home; . ./example "$@"'
    program = script(held, checkpoint_exit_code=85, checkpoint_files=["state"])
    parameters = {"args": ["96", "30"], "files": {"example": COLLATZ}}
    handle = programs.submit(program, parameters, checkpoint_interval=0.1)
    watch_until(handle, lambda status: status.progress)
    handle.migrate()
    assert handle.result(PATIENCE)["stdout"] == longest_chain(96)
    first, *_, last = handle.history()
    assert {first.provider, last.provider} == {"a", "b"}
    assert last.start_progress == 1


def test_an_archive_takes_inputs_and_gives_its_declared_outputs(programs, tmp_path):
    run = 'mkdir out\r\ncat words in/more - > out/all.txt\r\necho "$WHO" | tee out/who.txt junk\r\n'
    (tmp_path / "model.zip").write_bytes(zipped([("model/run.sh", run), ("model/words", "1")]))
    (tmp_path / "more").write_text("2")
    parameters = {"files": {"in/more": tmp_path / "more"}, "stdin": "3", "env": {"WHO": "me"}}
    handle = programs.submit(Program(tmp_path / "model.zip", outputs=["out/*.txt"]), parameters)
    assert handle.result(PATIENCE) == {
        "exit_code": 0,
        "stdout": b"me\n",
        "stderr": b"",
        "files": {"out/all.txt": b"123", "out/who.txt": b"me\n"},
    }


def test_arguments_stay_text(programs):
    args = ["$(echo no)", "`echo no`", "a; echo no", "*", "$HOME", "", "'\"", "> out", "é\n"]
    handle = programs.submit(Program("/usr/bin/printf"), {"args": ["[%s]", *args]})
    assert handle.result(PATIENCE)["stdout"].decode() == "".join(f"[{arg}]" for arg in args)


def test_a_cancel_ends_even_a_detached_child_that_ignores_signals(programs, script):
    def children():
        found = []
        for each in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                found += [each] if each.cmdline() == ["sleep", "987"] else []
        return found

    handle = programs.submit(script("(trap '' TERM HUP; setsid sleep 987 &); sleep 999"))
    (child,) = eventually(children)
    handle.cancel()
    eventually(lambda: is_gone(child), "the child dies")


def test_an_exit_code_fails_the_task_and_keeps_its_results(programs, script):
    handle = programs.submit(script("echo so far; echo broke >&2; exit 3"))
    with pytest.raises(TaskFailed, match="3"):
        handle.result(PATIENCE)
    results = handle.status().results
    assert [results[k] for k in ("exit_code", "stdout", "stderr")] == [3, b"so far\n", b"broke\n"]


def test_stderr_fails_the_task_only_on_request(programs, script):
    assert programs.submit(script("echo hm >&2")).result(PATIENCE)["stderr"] == b"hm\n"
    with pytest.raises(TaskFailed):
        programs.submit(script("echo hm >&2", fail_on_stderr=True)).result(PATIENCE)


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ({"args": "a b"}, {}, "list of strings"),
        ({"limit": 1}, {}, "unknown parameter"),
        ({}, {"runtime": "process"}, "program runtime"),
        ({}, {"requires": ["numpy"]}, "for Python"),
    ],
)
def test_a_bad_submission_is_refused(programs, parameters, options, message):
    with pytest.raises(InvalidSpec, match=message):
        programs.submit(Program("/bin/true"), parameters, **options)


def test_it_waits_for_a_provider_that_allows_programs(grid):
    grid.provider("cautious")
    client = grid.client()
    handle = client.submit(Program("/bin/true"))
    assert "--allow-programs" in eventually(lambda: handle.status().waiting_for)
    assert (handle.status().state, handle.history()) == (State.QUEUED, [])


def test_the_command_line_submits_a_program(programs):
    done = frontier(
        *("submit", "--program", COLLATZ, "--arg", 30, "--arg", 20, "--output-file", "state"),
        *("--checkpoint-exit-code", 85, "--checkpoint-file", "state", "--scratch-mb", 8),
        *("--url", programs.url, "--wait", "--json"),
    )
    assert done.returncode == 0, done.stderr
    (results,) = json.loads(done.stdout)
    assert (results["exit_code"], list(results["files"])) == (0, ["state"])


def test_the_command_line_asks_for_the_flag():
    done = frontier("submit", COLLATZ, "--dry-run")
    assert (done.returncode, "add --program" in done.stderr) == (2, True)
