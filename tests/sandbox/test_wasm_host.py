"""The guards of a WebAssembly host: confined on Linux, and portable as on macOS and Windows."""

import asyncio
import os
import resource
import threading
from pathlib import Path

import psutil
import pytest

from frontier.task.limits import MIB
from frontier_provider.sandbox.contract import Outcome
from frontier_provider.sandbox.wasm.python import build
from frontier_provider.sandbox.wasm.sandbox import HEADROOM_MB, WasmSandbox
from frontier_provider.settings import default_runtime_cache
from tests.grid.machines import is_gone
from tests.sandbox.rig import begin, on_every_host, on_wasm_hosts, run, task, until, write_bundle
from tests.sandbox.test_guards import engine

REACH = """
def reach(canary):
    import socket
    acts = {
        "read": lambda: open(canary).read(),
        "write": lambda: open(canary, "a").close(),
        "stat": lambda: os.stat(canary),
        "list": lambda: os.listdir(os.path.dirname(canary)),
        "socket": lambda: socket.create_server(("127.0.0.1", 0)).close(),
        "environment": lambda: os.environ["FRONTIER_TEST_TOKEN"],
    }
    succeeded = []
    for name, act in acts.items():
        try:
            act()
        except (OSError, KeyError):
            continue
        succeeded.append(name)
    return succeeded
"""


@on_wasm_hosts
async def test_a_guest_has_no_file_socket_or_environment(rig, tmp_path, monkeypatch):
    monkeypatch.setenv("FRONTIER_TEST_TOKEN", "secret")
    canary = tmp_path / "canary"
    canary.touch()
    unconfined = {"os": os}
    exec(REACH, unconfined)
    assert len(unconfined["reach"](str(canary))) == 6
    body = f"self.context.post_results({{'got': reach({str(canary)!r}), 'env': dict(os.environ)}})"
    ending, heard = await rig.once(REACH + task(body))
    assert ending.outcome is Outcome.COMPLETED, ending.error
    assert heard.results == {"got": [], "env": {}}


@pytest.mark.parametrize("opened", ["wasm"], indirect=True)
async def test_the_host_process_is_confined_too(rig):
    async with rig.host(task("print()\nwhile True: pass"), memory_mb=64) as host:
        running, _ = await begin(host)
        for thread in Path(f"/proc/{host.pid}/task").iterdir():
            lines = (thread / "status").read_text().splitlines()
            status = {line.split(":")[0]: line.split()[1:] for line in lines}
            assert status["CapEff"] == ["0" * 16]
            assert (status["NoNewPrivs"], status["Seccomp"]) == (["1"], ["2"])
        limit = (2 * 64 + HEADROOM_MB) * MIB
        assert resource.prlimit(host.pid, resource.RLIMIT_DATA) == (limit, limit)
        host.kill()
        await running


@pytest.mark.parametrize(
    ("denied", "lacking", "leaks"),
    [
        ("", [], []),
        ("unshare", ["user_namespace"], ["stat"]),
        ("landlock_create_ruleset", ["landlock"], []),
    ],
)
def test_code_that_escaped_wasmtime_would_still_be_held(rig, denied, lacking, leaks):
    """`test_guards` shows that each of these acts succeeds unconfined."""
    if not rig.sandbox.protections["user_namespace"]:
        pytest.skip("this system forbids user namespaces")
    with engine("wasm:escape", os.geteuid(), denied) as (_, report):
        assert [name for name, present in report["protections"].items() if not present] == lacking
        assert (report["succeeded"], report["touched"]) == (leaks, [])


def test_with_seccomp_alone_escaped_code_could_read_but_change_nothing():
    with engine("wasm:escape", os.geteuid(), "unshare,landlock_create_ruleset") as (_, report):
        assert "read" in report["succeeded"]
        assert report["touched"] == []


@pytest.mark.parametrize("denied", ["", "seccomp"], ids=["confined", "portable"])
def test_busy_and_frozen_hosts_die_with_a_killed_engine(denied):
    for frozen in (False, True):
        with engine("wasm:wait", os.geteuid(), denied) as (process, pids):
            idle, _ = hosts = [psutil.Process(pid) for pid in pids.values()]
            if frozen:
                asyncio.run(until(lambda host=idle: host.status() == psutil.STATUS_STOPPED))
            assert not any(map(is_gone, hosts))
            process.kill()
            asyncio.run(until(lambda hosts=hosts: all(map(is_gone, hosts))))


@on_wasm_hosts
@pytest.mark.parametrize("body", ["while True: pass", "time.sleep(999)"])
async def test_a_guest_that_ignores_stop_is_killed(rig, body):
    async with rig.host(task(f"print()\n{body}")) as host:
        running, _ = await begin(host)
        host.stop(0.05)
        assert (await running)[0].outcome is Outcome.STOPPED
        assert not psutil.pid_exists(host.pid)


@on_wasm_hosts
async def test_the_memory_limit_is_the_one_asked_for(rig):
    source = task("hoard = [bytearray(1 << 20) for _ in range(200)]")
    assert (await rig.once(source, memory_mb=256))[0].outcome is Outcome.COMPLETED
    ending, _ = await rig.once(source, memory_mb=32)
    assert ending.outcome is Outcome.OUT_OF_MEMORY, ending.error
    assert "32 MB" in ending.error


@on_wasm_hosts
async def test_a_crash_is_named_and_loses_no_checkpoint(rig):
    ending, heard = await rig.once(task("self.context.log_checkpoint({}, progress=1); os.abort()"))
    assert ending.outcome is Outcome.CRASHED
    assert "Python in WebAssembly crashed" in ending.error
    assert len(heard.of("checkpoint")) == 1


@on_every_host
async def test_output_goes_to_its_own_run_and_a_frozen_host_wakes(rig):
    source = """
    class Main(Task):
        n: int

        def run(self):
            print("a" * self.n)
    """
    async with rig.host(source) as host:
        for n in [*range(20), MIB, 0]:
            assert (await run(host, parameters={"n": n}))[1].output == b"a" * n + b"\n"
        await until(lambda: psutil.Process(host.pid).status() == psutil.STATUS_STOPPED)
        assert (await run(host, parameters={"n": 1}))[1].output == b"a\n"


@on_wasm_hosts
async def test_a_host_is_measured_and_keeps_out_of_the_owners_way(rig):
    async with rig.host(task("print()\nwhile True: pass")) as host:
        running, _ = await begin(host)
        assert psutil.Process(host.pid).nice() == 19
        await until(lambda: host.cpu_seconds > 0.1)
        host.kill()
        assert (await running)[0].cpu_seconds > 0.1


async def test_a_cancelled_start_keeps_the_build_and_a_failed_build_is_retried(
    tmp_path, monkeypatch
):
    compiled = build.compiled_runtime(default_runtime_cache())
    calls, proceed = [], threading.Event()

    def slow(cache_dir):
        calls.append(cache_dir)
        if len(calls) == 1:
            raise OSError("the disk is full")
        proceed.wait(60)
        return compiled

    monkeypatch.setattr(build, "compiled_runtime", slow)
    sandbox = WasmSandbox(tmp_path, tmp_path, confinement=None)
    code = write_bundle(tmp_path / "code", "")
    with pytest.raises(OSError, match="the disk is full"):
        await sandbox.start_host(code, 64)
    first = asyncio.create_task(sandbox.start_host(code, 64))
    await until(lambda: len(calls) == 2)
    first.cancel()
    await asyncio.wait([first])
    proceed.set()
    await (await sandbox.start_host(code, 64)).close()
    assert len(calls) == 2
