"""The program profile's confinement, under an engine in a process of its own."""

import asyncio
import contextlib
import json
import os
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.grid.machines import is_gone
from tests.sandbox.rig import until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="programs run only on Linux")


@contextlib.contextmanager
def engine(scenario, uid, denied=""):
    token = secrets.token_hex(8)
    command = [sys.executable, "-m", "tests.program.guards_engine", scenario]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [*command, folder, str(uid), denied, token],
            env={**os.environ, "TOKEN": token, "PYTHONPATH": str(Path(__file__).parents[2])},
            stdout=subprocess.PIPE,
            start_new_session=True,
        ) as process,
    ):
        try:
            yield process, json.loads(process.stdout.readline())
        finally:
            process.kill()


@pytest.mark.skipif(not os.path.exists("/usr/bin/python3"), reason="needs the system's Python")
def test_each_act_succeeds_unconfined_and_fails_confined(uid):
    with engine("acts", uid) as (_, report):
        unconfined, confined = report["unconfined"], report["confined"]
    assert unconfined["succeeded"] == unconfined["tried"] == confined["tried"]
    everything = ["abstract", "canary", "datagram", "folder", "tcp", "udp", "unix", "victim"]
    assert unconfined["touched"] == everything

    assert confined["succeeded"] == ["fork", "spawn"]
    assert confined["touched"] == []
    status = {line.split(":")[0]: line.split()[1:] for line in confined["status"].splitlines()}
    assert status["CapEff"] == status["CapPrm"] == ["0" * 16]
    assert (status["NoNewPrivs"], status["Seccomp"]) == (["1"], ["2"])


@pytest.mark.parametrize("denied", ["unshare", "mount", "landlock_restrict_self", "seccomp"])
def test_without_one_protection_programs_are_not_offered(denied):
    with engine("acts", os.geteuid(), denied) as (_, report):
        assert f"{denied}: " in report["unavailable"]
        assert "Traceback" not in report["unavailable"]


def test_a_detached_child_dies_with_a_killed_engine(uid):
    with engine("wait", uid) as (process, pids):
        tree = psutil.Process(process.pid).children(recursive=True)
        assert len(pids) == 2
        assert set(pids) < {each.pid for each in tree}
        # Stopped, they cannot notice a closed channel and leave of their own accord.
        for each in tree:
            each.suspend()
        assert not any(map(is_gone, tree))
        process.kill()
        asyncio.run(until(lambda: all(map(is_gone, tree))))
