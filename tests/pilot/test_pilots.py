"""`frontier pilot` as a process, with PSI/J's local executor and a real server."""

import os
import signal
import socket
import stat
import subprocess
from contextlib import suppress

import psutil
import pytest

from frontier.wire.invite import Invite
from tests.harness import FRONTIER, PATIENCE, Grid, watch_until
from tests.pilot.tasks import Relay


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("pilots")) as grid:
        yield grid


@pytest.fixture
def start(tmp_path):
    """Starts the command, and afterwards checks that it left nothing behind."""
    started, work, scratch = [], tmp_path / "work", tmp_path / "scratch dir"
    scratch.mkdir()

    def start(url, flags):
        command = [*FRONTIER, "pilot", url, "--executor=local", "--runtime=process", *flags.split()]
        command += ["--work-dir", work, "--scratch", scratch]
        env = os.environ | {"FRONTIER_URL": url}
        started.append(subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.wait(PATIENCE)
    assert [*work.iterdir(), *scratch.iterdir()] == []


def ending(process):
    log = process.communicate(timeout=PATIENCE)[1]
    print(log)
    assert "Traceback" not in log
    return process.returncode, log


def test_a_task_that_outlasts_its_pilots_finishes_across_several(grid, start):
    task = grid.client().submit(Relay, {"legs": 2}, tags=["cluster"])
    flags = "--wall-time 7s --margin-seconds 2.5 --grace-seconds 2 --idle-seconds 2"
    code, log = ending(start(grid.invite("provider", "lab"), f"{flags} --tag cluster --name node"))

    assert code == 0
    assert task.result(timeout=PATIENCE) == {"done": 2}
    assert log.count("used up its time") >= 2
    assert log.rstrip().endswith("No work is left for pilots.")
    attempts = task.history()
    assert {attempt.start_progress for attempt in attempts} == {0, 1, 2}
    assert len({attempt.provider for attempt in attempts}) >= 3
    assert all(attempt.provider.startswith("node-pilot-") for attempt in attempts)


def test_signals_bring_the_work_back_and_the_invite_shows_nowhere(grid, start, tmp_path):
    url, task = grid.invite("provider", "lab"), grid.client().submit(Relay, {"legs": 9})
    keeper, token = start(url, "--grace-seconds 30"), Invite.parse(url).token
    watch_until(task, lambda status: status.progress == 0.5)

    family = psutil.Process(keeper.pid).children(recursive=True)
    assert len(family) >= 2
    for process in [psutil.Process(keeper.pid), *family]:
        assert token not in str(process.cmdline())
        with suppress(psutil.AccessDenied):  # A host's is closed even to its own user.
            assert token not in str(process.environ())
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert "1.log" in [path.name for path in files]
    [orders] = [path for path in files if token.encode() in path.read_bytes()]
    assert [stat.S_IMODE(path.stat().st_mode) for path in (orders, orders.parent)] == [0o600, 0o700]

    for number in (signal.SIGTERM, signal.SIGTERM):  # As a batch system does, to every process.
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)
    watch_until(task, lambda status: status.progress == 1.5)

    family = psutil.Process(keeper.pid).children(recursive=True)
    keeper.terminate()
    code, log = ending(keeper)
    assert code == 130
    assert token not in log
    assert not family[0].is_running()
    assert [attempt.outcome for attempt in task.history()] == ["stopped", "stopped"]
    assert task.status().progress == 2
    task.cancel()


def test_pilots_that_cannot_join_leave_and_end_the_command_with_the_cause(grid, start):
    turned_away = start(grid.invite("client", "lab"), "")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"frontier://secret@127.0.0.1:{closed.getsockname()[1]}/?ca={'0' * 64}"
        code, log = ending(start(url, "--idle-seconds 1 --retries 0"))
    assert code == 1
    assert "frontier: Pilots keep failing. The last: Its node must be able to reach" in log

    code, log = ending(turned_away)
    assert code == 1
    assert "frontier: Pilot 1 was turned away." in log
    assert "Pilot 2" not in log


def test_total_ends_the_command_though_a_pilot_is_due_to_be_replaced(start):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"frontier://secret@127.0.0.1:{closed.getsockname()[1]}/?ca={'0' * 64}"
        code, log = ending(start(url, "--idle-seconds 1 --pilots 3 --total 1"))
    assert code == 4
    assert log.count(" is job ") == 1
    assert log.rstrip().endswith("--total allows no more pilots.")
