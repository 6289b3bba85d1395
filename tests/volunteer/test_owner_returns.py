"""A real provider with the idle policy on."""

import json
import stat
import time

import psutil
import pytest

from frontier_provider.bulletin import Bulletin
from frontier_sdk import State, TaskFailed
from tests.grid.machines import hosts_of, story
from tests.harness import eventually, frontier, watch_until
from tests.volunteer.desktop import NO_DESKTOP, configure, xvfb
from tests.volunteer.tasks import Squares

LIMIT = 20_000
ANSWER = {"total": sum(number**2 for number in range(LIMIT))}


def is_frozen(provider):
    return any(host.status() == psutil.STATUS_STOPPED for host in hosts_of(provider))


def test_work_starts_when_idle_freezes_at_a_key_and_migrates_if_input_goes_on(grid):
    configure(grid.folder / "desk", idle_seconds=2, stay_seconds=2)
    with xvfb() as screen:
        desk = grid.provider("desk", "--runtime", "process", always=False, env=screen.env)
        client, bulletin = grid.client(), Bulletin(desk.data_dir)

        def type_until(condition):
            eventually(lambda: screen.press_key() or condition())

        type_until(lambda: client.providers()[0].resting == "in use by its owner")
        handle = client.submit(Squares, {"limit": LIMIT}, name="squares", max_retries=0)
        assert (handle.status().state, handle.history()) == (State.QUEUED, [])
        watch_until(handle, lambda status: status.progress > 0)

        screen.press_key()
        eventually(lambda: is_frozen(desk), "a key freezes the task")
        (task,) = eventually(lambda: [t for t in bulletin.read()["tasks"] if t["frozen"]])
        assert (task["owner"], task["job"]) == ("researcher", "squares")
        watch_until(handle, lambda status: status.progress > task["progress"] + 2)
        assert story(handle) == [("desk", 0, "running")]

        grid.provider("spare", "--runtime", "process")
        type_until(lambda: handle.status().state is State.COMPLETED)
    assert handle.result() == ANSWER
    first, (provider, start, outcome) = story(handle)
    assert (first, provider, outcome) == (("desk", 0, "stopped"), "spare", "completed")
    assert start > task["progress"]
    desk.await_log("Idle source: unknown")  # Its X server has gone, and it lives on.
    assert desk.terminate() == 0


def test_a_freeze_longer_than_the_timeout_uses_none_of_it(grid):
    timeout = 4
    configure(grid.folder / "desk", idle_seconds=timeout + 2, stay_seconds=600)
    with xvfb() as screen:
        desk = grid.provider("desk", "--runtime", "process", always=False, env=screen.env)
        client = grid.client()
        eventually(lambda: not client.providers()[0].resting)
        submitted_at = time.monotonic()
        handle = client.submit(Squares, {"limit": LIMIT}, timeout=timeout)
        watch_until(handle, lambda status: status.progress > 0)
        screen.press_key()
        eventually(lambda: is_frozen(desk), "a key freezes the task")
        looks = []
        eventually(lambda: looks.append(time.monotonic()) or not is_frozen(desk), "it thaws")
        frozen_seconds = looks[-2] - looks[0]
        with pytest.raises(TaskFailed) as caught:
            handle.result()
    assert (caught.value.reason, len(handle.history())) == ("timed_out", 1)
    assert time.monotonic() - submitted_at > frozen_seconds + timeout


def test_with_no_desktop_it_works_pauses_and_remembers_its_invite_and_its_gifts(grid):
    configure(folder := grid.folder / "rack")
    rack = grid.provider("rack", "--runtime", "process", always=False, env=NO_DESKTOP)

    def ask(command):
        return json.loads(frontier("provider", command, "--json", "--data-dir", folder).stdout)

    handle = grid.client().submit(Squares, {"limit": LIMIT})
    watch_until(handle, lambda status: status.progress > 0)
    paused = ask("pause")
    assert (paused["resting"], paused["idle_source"]) == ("paused by its owner", "no desktop")
    eventually(lambda: story(handle) == [("rack", 0, "stopped")])
    assert rack.terminate() == 0
    assert stat.S_IMODE((folder / "invite").stat().st_mode) == 0o600

    del rack.arguments[1]
    rack.start().await_log("(?s)Resting: paused.*Connected to")
    assert not ask("resume")["resting"]
    assert handle.result() == ANSWER
    assert rack.terminate() == 0
    stopped = ask("status")
    given = stopped["contributed"]["researcher"]
    assert (stopped["state"], stopped["server"], given["tasks"]) == ("stopped", grid.address, 1)
    assert given["cpu_seconds"] > 0
