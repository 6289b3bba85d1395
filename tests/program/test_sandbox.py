"""Programs on real hosts: what they are given, what comes back, and how they end."""

import asyncio
import contextlib
import os
import random
import signal
import sys
from pathlib import Path

import psutil
import pytest

from frontier.program.package import File, Package
from frontier.task.codec import encode
from frontier.task.values import DataElementID
from frontier_provider.app import try_sandboxes
from frontier_provider.sandbox.contract import Outcome, SandboxUnavailable, Spec
from frontier_provider.sandbox.program import files
from frontier_provider.sandbox.program.sandbox import ProgramSandbox
from frontier_sdk.cli._volunteer_doctor import describe, examine
from frontier_sdk.cli._volunteer_settings import CHECKS
from tests.sandbox.rig import Recorder, content, until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="programs run only on Linux")

COUNTER = """
n=$(cat state/n 2>/dev/null || echo 0)
[ $n = 3 ] && exit
echo $n $1
mkdir -p state; echo $((n + 1)) >state/n
exit 85
"""
CHECKPOINTING = {"checkpoint_exit_code": 85, "checkpoint_files": ["state"]}


@pytest.fixture(scope="module")
def sandbox(tmp_path_factory):
    return asyncio.run(ProgramSandbox.open(tmp_path_factory.mktemp("scratch"), []))


def script(text, **settings):
    return Package([File("run.sh", text.encode(), True)], **settings)


@contextlib.asynccontextmanager
async def hosting(sandbox, package, memory_mb=256):
    host = await sandbox.start_host(package.to_bytes(), memory_mb)
    try:
        yield host
    finally:
        await host.close()


async def run(host, parameters=None, elements=None, progress=0, heard=None):
    heard = heard or Recorder()
    spec = Spec("program:run", encode(parameters or {}).data, progress)
    return await host.run(spec, elements or {}, 30, heard), heard


async def begin(host, parameters=None):
    heard = Recorder()
    running = asyncio.create_task(run(host, parameters, heard=heard))
    await heard.heard.wait()
    return running


def once(sandbox, package, parameters=None, memory_mb=256, **arguments):
    async def scenario():
        async with hosting(sandbox, package, memory_mb) as host:
            return await run(host, parameters, **arguments)

    return asyncio.run(scenario())


def programs_of(host):
    (supervisor,) = psutil.Process(host.pid).children()
    return supervisor.children(recursive=True)


def test_a_program_gets_its_parameters_and_gives_its_outputs(sandbox):
    package = script(
        'printf "%s|" "$@" "$WHO"; wc -c; cat in/a >&2; mkdir -p out/deep; cp big out/deep/b.txt\n'
        "echo 1 >a.txt; echo >other; ln -s a.txt in.txt; ln -s /etc/passwd away.txt; mkfifo f.txt\n"
        "ln -s /etc out/etc; ln -s loop.txt loop.txt; chmod 0 a.txt",
        outputs=["*.txt", "out", "missing"],
    )
    element, size = DataElementID("ab" * 32), 3_000_000
    parameters = {
        "args": ["a b", "$(x)", ""],
        "env": {"WHO": "é"},
        "stdin": element,
        "files": {"in/a": "text", "big": element},
    }
    ending, heard = once(sandbox, package, parameters, elements={element.digest: size})
    assert ending.outcome is Outcome.COMPLETED
    assert heard.results == {
        "exit_code": 0,
        "stdout": "a b|$(x)||é|3000000\n".encode(),
        "stderr": b"text",
        "files": {"a.txt": b"1\n", "in.txt": b"1\n", "out/deep/b.txt": bytes(size)},
    }
    assert b"text" in heard.output


@pytest.mark.parametrize(
    "links",
    [
        "ln -s loop loop; ln -s /etc/passwd away; ln -s ../loop/../away out/a",
        "perl -e 'symlink $_ + 1, $_ for 0..1500' && ln -s ../0 out/a",
    ],
    ids=["loop", "chain"],
)
def test_tangled_links_bring_nothing_from_outside(sandbox, links):
    ending, heard = once(sandbox, script(f"mkdir out; echo >out/kept; {links}", outputs=["out"]))
    assert ending.outcome is Outcome.COMPLETED, ending.error
    assert heard.results["files"] == {"out/kept": b"\n"}


def test_each_run_starts_afresh_and_leaves_no_process(sandbox):
    async def scenario():
        text = "ls . /tmp; touch left /tmp/left; ls /proc/$$/fd/[3-9] 2>&-; setsid sleep 999 &"
        async with hosting(sandbox, script(text)) as host:
            for _ in range(2):
                _, heard = await run(host)
                assert heard.results["stdout"] == b".:\nrun.sh\n\n/tmp:\n"
                assert not programs_of(host)

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("package", "code", "said"),
    [
        (script("echo oops >&2; exit 3"), 3, "code 3. The end of its stderr:\noops"),
        (script("kill -SEGV $$"), -11, "died of SIGSEGV"),
        (script("echo hm >&2", fail_on_stderr=True), 0, "wrote to stderr"),
        (Package(executable="/usr/bin/no-such-program"), 127, "was not found"),
        (script("\0\1\2"), 126, "cannot be run"),
        (script("truncate -s 1T big", outputs=["big"]), 0, "pass the limit of 256 MiB"),
        (script("touch $(printf '\\377')", outputs=["*"]), 0, "need UTF-8 names"),
    ],
)
def test_a_failure_is_explained_after_the_results(sandbox, package, code, said):
    ending, heard = once(sandbox, package)
    assert (ending.outcome, heard.results["exit_code"]) == (Outcome.EXCEPTION, code)
    assert said in ending.error


def test_an_input_cannot_replace_the_program(sandbox):
    ending, heard = once(sandbox, script("true"), {"files": {"run.sh": "echo other"}})
    assert "also part of the program" in ending.error
    assert not heard.output


def test_a_checkpoint_carries_files_output_and_parameters_to_another_host(sandbox):
    package = script(COUNTER, **CHECKPOINTING)
    _, heard = once(sandbox, package, {"args": ["x"]})
    checkpoints = heard.of("checkpoint")
    assert [each.progress for each in checkpoints] == [1, 2, 3]
    ending, resumed = once(sandbox, package, content(checkpoints[1].parameters), progress=2)
    assert ending.outcome is Outcome.COMPLETED
    assert resumed.output == b"2 x\n"
    assert resumed.results["stdout"] == heard.results["stdout"] == b"0 x\n1 x\n2 x\n"


@pytest.mark.parametrize(
    "change",
    [
        {"files": {"state/../../tmp/x": b""}},
        {"files": {"run.sh": b"echo other"}},
        {"files": None},
        {"stdout": [b"", -1]},
        {"version": 2},
    ],
)
def test_a_forged_checkpoint_is_refused(sandbox, change):
    saved = {"version": 1, "files": {}, "executable": [], "stdout": [b"", 0], "stderr": [b"", 0]}
    package = script(COUNTER, **CHECKPOINTING)
    ending, heard = once(sandbox, package, {"frontier.checkpoint": saved | change})
    assert ending.error.startswith("the checkpoint cannot be restored")
    assert not heard.output


@pytest.mark.parametrize(("trap", "checkpoints"), [("exit 85", 1), ("exit 0", 0), ("-", 0)])
@pytest.mark.parametrize("cause", ["stop", "shutdown"])
def test_sigterm_lets_a_program_checkpoint_and_is_no_failure(sandbox, cause, trap, checkpoints):
    async def scenario():
        text = f"trap '{trap}' TERM; sleep 999 & echo; wait"
        async with hosting(sandbox, script(text, **CHECKPOINTING)) as host:
            running = await begin(host)
            if cause == "stop":
                host.stop(60)
            else:
                for process in psutil.Process(host.pid).children(recursive=True)[:2]:
                    process.send_signal(signal.SIGTERM)
            return await running

    ending, heard = asyncio.run(scenario())
    assert ending.outcome is Outcome.STOPPED
    assert (len(heard.of("checkpoint")), heard.of("results")) == (checkpoints, [])


def test_the_whole_tree_is_counted_frozen_and_killed(sandbox):
    async def scenario():
        text = "(setsid sh -c 'while :; do :; done' &); sleep 999 & echo; wait"
        async with hosting(sandbox, script(text)) as host:
            running = await begin(host)
            await until(lambda: host.cpu_seconds > 0.05)
            tree = programs_of(host)
            assert len(tree) == 3
            assert {(each.nice(), os.getsid(each.pid)) for each in tree} == {(19, host.pid)}
            group = Path(f"/proc/{tree[-1].pid}/autogroup")
            await until(lambda: not group.exists() or "nice 19" in group.read_text())
            host.freeze()
            await until(lambda: all(each.status() == psutil.STATUS_STOPPED for each in tree))
            host.thaw()
            await until(lambda: all(each.status() != psutil.STATUS_STOPPED for each in tree))
            host.kill()
            ending, _ = await running
            assert not any(each.is_running() for each in tree)
            assert ending.outcome is Outcome.STOPPED
            assert ending.cpu_seconds > 0.05

    asyncio.run(scenario())


@pytest.mark.parametrize(("holders", "outcome"), [(1, "COMPLETED"), (4, "OUT_OF_MEMORY")])
def test_memory_is_limited_for_all_processes_together(sandbox, holders, outcome):
    # `dd` keeps its block while the pipe is full.
    hold = "dd if=/dev/zero bs=24M count=1 | sleep $1 &\n"
    parameters = {"args": ["0.3" if holders == 1 else "60"]}
    ending, _ = once(sandbox, script(hold * holders + "wait"), parameters, memory_mb=64)
    assert ending.outcome.name == outcome


def test_programs_are_offered_only_when_allowed(tmp_path):
    assert asyncio.run(try_sandboxes(tmp_path, ["program"])) == {}
    opened = asyncio.run(try_sandboxes(tmp_path, [], allow_programs=True))
    assert isinstance(opened["program"], ProgramSandbox)


def test_the_settings_file_allows_programs_and_runtimes_cannot(tmp_path):
    (tmp_path / "provider.toml").write_text('allow_programs = true\nruntimes = ["process"]')
    findings = asyncio.run(examine(tmp_path))
    assert "Runtime program: works." in describe(findings)
    with pytest.raises(ValueError, match="--allow-programs"):
        CHECKS["runtimes"](["program"])


def test_a_private_folder_among_the_systems_is_refused(tmp_path):
    with pytest.raises(SandboxUnavailable, match="must stay private"):
        asyncio.run(ProgramSandbox.open(tmp_path, [Path("/usr/share/frontier")]))


def test_patterns_match_as_globs_do(tmp_path):
    rng = random.Random(1)
    names = {
        "/".join([*rng.choices("ab", k=rng.randrange(3)), rng.choice("xy")]) for _ in range(40)
    }
    for name in names:
        files.place(str(tmp_path), name, [b""])
    for _ in range(200):
        pattern = "/".join(rng.choices(["a", "b", "*", "**", "[xb]", "y"], k=rng.randint(1, 3)))
        if not pattern.endswith("**"):
            found = list(tmp_path.glob(pattern))
            expected = {n for n in names if any(map((tmp_path / n).is_relative_to, found))}
            assert {name for name in names if files.is_declared(name, [pattern])} == expected
