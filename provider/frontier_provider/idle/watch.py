"""Looking at the machine, again and again, for the policy to judge."""

from __future__ import annotations

import math
import shutil
import time
from dataclasses import replace
from pathlib import Path

from frontier.task.limits import MIB
from frontier_provider.idle.desktop import Desktop, Reading
from frontier_provider.idle.load import LoadMeter, on_battery
from frontier_provider.idle.policy import Conditions, Judge, Policy, Verdict
from frontier_provider.settings import pause_file

_SAMPLE_SECONDS = 3
"""Between looks at the load, the battery and the disk."""

_ASLEEP_SECONDS = 2
_ABSENT_SECONDS = 20


def slept(wall_seconds: float, monotonic_seconds: float) -> bool:
    """Whether the machine slept between two looks. Only on Windows does the latter count sleep."""
    return wall_seconds - monotonic_seconds > _ASLEEP_SECONDS or monotonic_seconds > _ABSENT_SECONDS


class Watch:
    def __init__(self, policy: Policy, data_dir: Path) -> None:
        self.reading = Reading(math.inf, "not watched")
        self.conditions = Conditions()
        self._policy, self._data_dir = policy, data_dir
        self._pause_file = pause_file(data_dir)
        self._judge = Judge(policy)
        self._desktop = Desktop()
        self._meter = LoadMeter() if policy.max_other_cpu_percent < 100 else None
        self._sample_due = -math.inf
        self._new_children = True
        self._last_look: tuple[float, float] | None = None

    async def look(self, worked: bool) -> Verdict:
        """`worked` says that hosts may have started since the last look."""
        if self._policy.idle_seconds:
            self.reading = await self._desktop.read()
        # The clocks are read afterwards, so that an answer from before a sleep thaws nothing.
        wall, now = time.time(), time.monotonic()
        last_wall, last_now = self._last_look or (wall, now)
        self._last_look = wall, now
        just_woke = slept(wall - last_wall, now - last_now)
        self._new_children |= worked
        if just_woke or now >= self._sample_due:
            self._sample()
            self._sample_due, self._new_children = now + _SAMPLE_SECONDS, worked
        local = time.localtime(wall)
        self.conditions = replace(
            self.conditions,
            paused=self._pause_file.exists(),
            idle_seconds=self.reading.idle_seconds,
            just_woke=just_woke,
            minute_of_day=local.tm_hour * 60 + local.tm_min,
        )
        return self._judge.decide(self.conditions, now)

    def close(self) -> None:
        self._desktop.close()

    def _sample(self) -> None:
        policy = self._policy
        self.conditions = Conditions(
            other_cpu_percent=self._meter.percent(self._new_children) if self._meter else 0,
            on_battery=not policy.on_battery and on_battery(),
            free_mb=shutil.disk_usage(self._data_dir).free / MIB if policy.keep_free_mb else 0,
        )
