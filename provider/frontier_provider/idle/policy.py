"""When to work, when to freeze and when to hand the work back. No I/O and no clock."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

PAUSED = "paused by its owner"

_CALM_SECONDS = 30
"""How long other programs must stay quiet, so that a build's pauses do not thaw the tasks."""

_HOURS = re.compile(r"(\d\d?):([0-5]\d)\s*[-\u2013]\s*(\d\d?):([0-5]\d)")
_DAY_MINUTES = 24 * 60


class Hours(NamedTuple):
    """A part of each day, in minutes. It crosses midnight if it ends before it starts."""

    start: int
    end: int

    @classmethod
    def parse(cls, text: str) -> Hours:
        if match := _HOURS.fullmatch(text.strip()):
            start, end = (int(match[at]) * 60 + int(match[at + 1]) for at in (1, 3))
            if start != end and start < _DAY_MINUTES and end <= _DAY_MINUTES:
                return cls(start, end)
        raise ValueError(f'{text!r} is not two different 24-hour times, like "22:00-07:00".')

    def include(self, minute: int) -> bool:
        if self.start < self.end:
            return self.start <= minute < self.end
        return minute >= self.start or minute < self.end


@dataclass(frozen=True)
class Policy:
    idle_seconds: float = 180
    stay_seconds: float = 60
    max_other_cpu_percent: float = 25
    on_battery: bool = False
    hours: tuple[Hours, ...] = ()
    keep_free_mb: int = 1024


ALWAYS = Policy(idle_seconds=0, max_other_cpu_percent=100, on_battery=True, keep_free_mb=0)


@dataclass(frozen=True)
class Conditions:
    paused: bool = False
    idle_seconds: float | None = math.inf
    """Infinite where there is no desktop, and `None` where there is one that cannot be seen."""
    just_woke: bool = False
    other_cpu_percent: float = 0
    on_battery: bool = False
    minute_of_day: int = 0
    free_mb: float = math.inf


class Verdict(NamedTuple):
    resting: str = ""
    """Why no work is to be done. The server is told, so this holds no figures."""
    hand_back: bool = False


class Judge:
    """Gives a verdict on each observation in turn."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._resting_since: float | None = None
        self._woke_at = self._loaded_at = -math.inf

    def decide(self, seen: Conditions, now: float) -> Verdict:
        if seen.just_woke:
            self._woke_at = now
        if seen.other_cpu_percent > self._policy.max_other_cpu_percent:
            self._loaded_at = now
        since = now if self._resting_since is None else self._resting_since
        objections = list(self._objections(seen, now, rested_seconds=now - since))
        self._resting_since = since if objections else None
        if not objections:
            return Verdict()
        return Verdict(objections[0].resting, any(each.hand_back for each in objections))

    def _objections(self, seen: Conditions, now: float, rested_seconds: float) -> Iterator[Verdict]:
        policy = self._policy
        lasting = rested_seconds >= policy.stay_seconds
        if seen.paused:
            yield Verdict(PAUSED, True)
        if policy.hours and not any(each.include(seen.minute_of_day) for each in policy.hours):
            yield Verdict("outside its allowed hours", True)
        if seen.free_mb < policy.keep_free_mb:
            yield Verdict("short of disk space", True)
        if seen.on_battery and not policy.on_battery:
            yield Verdict("on battery", lasting)
        if seen.idle_seconds is None:
            if policy.idle_seconds:
                yield Verdict("unknown whether its desktop is in use", lasting)
        elif seen.idle_seconds != math.inf:
            # Whoever opened the lid has pressed no key yet.
            idle_seconds = min(seen.idle_seconds, now - self._woke_at)
            if idle_seconds < policy.idle_seconds:
                # One nudge of the mouse is not staying: the input itself must go on.
                stayed = rested_seconds - idle_seconds >= policy.stay_seconds
                yield Verdict("in use by its owner", stayed or not policy.stay_seconds)
        if now - self._loaded_at < _CALM_SECONDS:
            yield Verdict("busy with other programs", lasting and now == self._loaded_at)
