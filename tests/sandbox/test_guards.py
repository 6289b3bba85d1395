"""The confinement itself, under an engine in a process of its own."""

import asyncio
import contextlib
import json
import os
import platform
import resource
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from frontier.task.codec import encode
from frontier.task.runner import Run
from frontier_provider.sandbox.contract import Outcome
from frontier_provider.sandbox.linux import seccomp, syscalls
from tests.grid.machines import is_gone
from tests.sandbox.engine import CHECKOUT
from tests.sandbox.rig import run, task, until


@contextlib.contextmanager
def engine(scenario, uid, denied=""):
    token = secrets.token_hex(8)
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [
                sys.executable,
                "-m",
                "tests.sandbox.engine",
                scenario,
                folder,
                str(uid),
                denied,
                token,
            ],
            env={**os.environ, "TOKEN": token, "PYTHONPATH": str(CHECKOUT)},
            stdout=subprocess.PIPE,
            start_new_session=True,
        ) as process,
    ):
        try:
            yield process, json.loads(process.stdout.readline())
        finally:
            process.kill()


@pytest.mark.parametrize(
    "denied", ["", "unshare", "mount"], ids=["namespace", "no namespace", "half a namespace"]
)
def test_each_act_succeeds_unconfined_and_fails_confined(rig, uid, denied):
    if not denied and not rig.sandbox.protections["user_namespace"]:
        pytest.skip("this system forbids user namespaces")
    with engine("acts", uid, denied) as (_, report):
        unconfined, confined = report["unconfined"], report["confined"]
    assert unconfined["succeeded"] == unconfined["tried"] == confined["tried"]
    everything = ["abstract", "canary", "datagram", "folder", "tcp", "udp", "unix", "victim"]
    assert unconfined["touched"] == everything

    assert report["protections"]["user_namespace"] == (not denied)
    assert confined["succeeded"] == (["stat"] if denied else [])
    assert confined["touched"] == []
    status = {line.split(":")[0]: line.split()[1:] for line in report["status"].splitlines()}
    assert status["Uid"] == [str(uid)] * 4
    assert status["CapEff"] == status["CapPrm"] == ["0" * 16]
    assert (status["NoNewPrivs"], status["Seccomp"]) == (["1"], ["2"])


@pytest.mark.parametrize(
    ("denied", "said"),
    [
        ("landlock_create_ruleset", "Landlock is not available"),
        ("landlock_restrict_self", "landlock_restrict_self"),
        ("seccomp", "seccomp"),
        ("capset", "capset"),
    ],
)
def test_without_one_protection_there_is_no_sandbox(denied, said):
    with engine("acts", os.geteuid(), denied) as (_, report):
        assert said in report["unavailable"]
        assert "Traceback" not in report["unavailable"]


def test_the_probe_notices_a_host_that_is_not_confined(tmp_path):
    (tmp_path / "canary").touch()
    parameters = {"canary": bytes(tmp_path / "canary"), "engine_pid": os.getpid()}
    data = encode({**parameters, "too_many_bytes": 1}).data
    ending = Run(None, "frontier_provider.sandbox.probe:Probe", data).execute()
    assert "a confined task could read a file" in ending.error


async def test_no_host_starts_once_confinement_has_stopped_working(rig, monkeypatch):
    monkeypatch.setattr(os, "getpid", lambda: 1)
    with pytest.raises(OSError, match="cannot start a confined host: the engine is gone"):
        await rig.once(task("pass"))


@pytest.mark.parametrize("denied", ["", "unshare"], ids=["namespace", "no namespace"])
def test_hosts_die_with_a_killed_engine(uid, denied):
    with engine("wait", uid, denied) as (process, pids):
        hosts = [psutil.Process(pid) for pid in pids.values()]
        # Stopped, they cannot notice a closed channel and leave of their own accord.
        for host in hosts:
            host.suspend()
        assert not any(map(is_gone, hosts))
        process.kill()
        asyncio.run(until(lambda: all(map(is_gone, hosts))))


async def test_a_host_keeps_out_of_the_owners_way(rig):
    async with rig.host(task("print(os.getcwd(), repr(sys.stdin.read()))")) as host:
        assert (await run(host))[1].output == b"/ ''\n"
        assert os.getsid(host.pid) == host.pid
        assert {psutil.Process(t.id).nice() for t in psutil.Process(host.pid).threads()} == {19}
        assert resource.prlimit(host.pid, resource.RLIMIT_CORE) == (0, 0)
        autogroup = Path(f"/proc/{host.pid}/autogroup")
        await until(lambda: not autogroup.exists() or "nice 19" in autogroup.read_text())


@pytest.mark.skipif(platform.machine() != "x86_64", reason="x32 exists only there")
async def test_the_other_calling_convention_is_fatal(rig):
    ending, _ = await rig.once(task("ctypes.CDLL(None).syscall(0x40000000 | 39)"))
    assert ending.outcome is Outcome.CRASHED
    assert "SIGSYS" in ending.error


@pytest.mark.parametrize("machine", syscalls.MACHINES)
def test_no_two_calls_share_a_number(machine):
    numbers = [syscalls.number(name, machine) for name in syscalls._NUMBERS]
    numbers = [number for number in numbers if number is not None]
    assert len(numbers) == len(set(numbers))
    assert len(seccomp.assemble(seccomp.task_rules(1), machine)) <= 8 * 4096
