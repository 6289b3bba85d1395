"""A local grid is gone without a trace, however its program ends."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from frontier_sdk import Client
from tests.harness import PATIENCE, eventually, watch_until
from tests.sdk.tasks import Count, Square

PROGRAM = """
import sys
from frontier_sdk import Client
from tests.sdk.tasks import Count

handle = Client.local(providers=1).submit(Count)
next(status for status in handle.watch() if status.progress)
print("running", flush=True)
sys.stdin.read()
"""


def alive(processes):
    def runs(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if runs(process)]


def test_closing_leaves_nothing(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("HOME", "XDG_DATA_HOME", "TMPDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    before = psutil.Process().children(recursive=True)
    with Client.local(providers=2, slots=2) as client:
        providers = client.providers()
        assert [each.slots for each in providers] == [2, 2]
        assert len({each.owner for each in providers}) == 2
        assert client.submit(Square, {"n": 3}).result()["square"] == 9
        watch_until(client.submit(Count), lambda status: status.progress)
        started = set(psutil.Process().children(recursive=True)) - set(before)
        assert len(started) > 3
        assert list(tmp_path.iterdir())
    assert (alive(started), list(tmp_path.iterdir())) == ([], [])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("killed", [True, False], ids=["killed", "never closed"])
def test_a_program_that_does_not_close_it_leaves_nothing(tmp_path, killed):
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as program:
        assert program.stdout.readline() == "running\n"
        started = psutil.Process(program.pid).children(recursive=True)
        assert len(started) > 2
        assert list(tmp_path.iterdir())
        if killed:
            program.kill()
        assert program.communicate(timeout=PATIENCE) == ("", "")
    eventually(lambda: not alive(started))
    assert list(tmp_path.iterdir()) == []
