"""The idle policy's decisions, and the observations that they rest on."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import AsyncMock, Mock

import psutil
import pytest

from frontier.wire.v1.provider_pb2 import Assignment
from frontier_provider import attempt as attempts
from frontier_provider.idle import desktop, load, watch
from frontier_provider.idle.policy import ALWAYS, Conditions, Hours, Judge, Policy, Verdict
from frontier_provider.idle.watch import slept
from tests.volunteer.desktop import NO_DESKTOP, xvfb

WORK = Verdict()
IN_USE = "in use by its owner"


def verdicts(*moments, **policy):
    judge = Judge(Policy(**policy))
    return [judge.decide(Conditions(**seen), now) for now, seen in moments]


def test_a_nudge_only_freezes_but_input_that_goes_on_hands_back():
    def after(*moments):
        return verdicts(*[(now, {"idle_seconds": idle}) for now, idle in moments])

    frozen = Verdict(IN_USE)
    assert after((0, 500), (1, 0), (170, 169), (182, 181)) == [WORK, frozen, frozen, WORK]
    assert after((0, 0), (59, 0), (61, 0)) == [frozen, frozen, Verdict(IN_USE, True)]


@pytest.mark.parametrize(
    ("seen", "why", "at_once"),
    [
        ({"idle_seconds": None}, "unknown", False),
        ({"on_battery": True}, "battery", False),
        ({"other_cpu_percent": 26}, "other programs", False),
        ({"free_mb": 1000}, "disk", True),
    ],
)
def test_each_objection_and_that_always_ignores_it(seen, why, at_once):
    first, later, over = verdicts((0, seen), (60, seen), (91, {}))
    assert why in first.resting
    assert (first.hand_back, later.hand_back, over) == (at_once, True, WORK)
    assert Judge(ALWAYS).decide(Conditions(**seen), 0) == WORK


def test_hours_across_midnight():
    hours = Hours.parse("22:00-7:00"), Hours.parse("12:00 - 13:00")
    day = verdicts(*[(0, {"minute_of_day": minute}) for minute in range(1440)], hours=hours)
    working = [minute for minute, verdict in enumerate(day) if verdict == WORK]
    assert working == [*range(420), *range(720, 780), *range(1320, 1440)]


def test_after_sleep_a_desktop_must_be_idle_afresh():
    assert [slept(1, 1), slept(-3600, 1), slept(600, 1), slept(600, 600)] == [0, 0, 1, 1]
    idle = {"idle_seconds": 9999}
    woken = verdicts((0, idle), (1, idle | {"just_woke": True}), (180, idle), (181, idle))
    assert woken == [WORK, Verdict(IN_USE), Verdict(IN_USE), WORK]
    assert verdicts((0, {"just_woke": True})) == [WORK]


def test_the_watch_notices_a_sleep_and_rests_although_no_key_was_pressed(monkeypatch, tmp_path):
    monkeypatch.setattr(desktop.Desktop, "read", AsyncMock(return_value=desktop.Reading(9999, "")))

    async def verdicts_around_a_sleep():
        policy = Policy(max_other_cpu_percent=100, on_battery=True, keep_free_mb=0)
        with closing(watch.Watch(policy, tmp_path)) as watching:
            seen = [await watching.look(False), await watching.look(False)]
            monkeypatch.setattr(time, "time", lambda real=time.time: real() + 3600)
            return [*seen, await watching.look(False)]

    assert asyncio.run(verdicts_around_a_sleep()) == [WORK, WORK, Verdict(IN_USE)]


def test_frozen_time_is_not_running_time(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(attempts, "time", clock)
    now = 0
    attempt = attempts.Attempt(Assignment())
    attempt.running = Mock(cpu_seconds=0), now
    now = 3
    attempt.freeze()
    now = 100
    assert (attempt.snapshot().run_seconds, attempt.snapshot().paused) == (3, True)
    attempt.thaw()
    now = 102
    assert (attempt.snapshot().run_seconds, attempt.snapshot().paused) == (5, False)


def test_the_load_of_our_own_children_is_not_foreign(monkeypatch):
    def spent():
        return sum(os.times()[:4]) + living + foreign

    living = foreign = 0
    monkeypatch.setattr(psutil, "cpu_times", lambda: SimpleNamespace(user=spent(), system=0))
    burn = "import time\nwhile time.process_time() < 0.3: pass\nprint(flush=True); input()"
    monkeypatch.setattr(psutil.Process, "children", lambda *_, **__: children)
    children = []
    meter = load.LoadMeter()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with psutil.Popen([sys.executable, "-c", burn], **pipes) as child:
        child.stdout.readline()
        children, living = [psutil.Process(child.pid)], sum(child.cpu_times()[:2])
        assert meter.percent(new_children=True) < 5
        child.communicate(b"\n")
    living, foreign = 0, 10**6
    assert meter.percent(new_children=False) == 100


def test_a_desktop_that_hangs_or_cannot_be_seen_is_unknown(monkeypatch):
    async def check(screen):
        watched = desktop.Desktop()
        assert (await watched.read()).source == "X11"
        monkeypatch.setattr(desktop, "_ANSWER_SECONDS", 0.1)
        screen.server.send_signal(signal.SIGSTOP)
        try:
            assert await watched.read() == (None, "the desktop does not answer")
        finally:
            screen.server.send_signal(signal.SIGCONT)

        # X11 would answer here too, but knows nothing of Wayland's input.
        monkeypatch.setenv("WAYLAND_DISPLAY", "/nonexistent")
        blind = desktop.Desktop()
        assert (await blind.read()).idle_seconds is None
        blind.close()

    with xvfb() as screen:
        for name, value in (NO_DESKTOP | screen.env).items():
            monkeypatch.setenv(name, value)
        asyncio.run(check(screen))
