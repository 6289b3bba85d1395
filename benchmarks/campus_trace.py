"""When the desktops of a simulated campus are idle. Every figure here is an assumption.

Times are seconds from midnight at the start of a Monday.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0

OFFICE_SHARE = 0.6
OFF_AT_NIGHT_SHARE = 0.3
"""Of office desktops. Those in labs stay on."""
ABSENT_SHARE = 0.15
ABRUPT_SHARE = 0.1
SPEED_SIGMA = 0.3
IDLE_AFTER_SECONDS = 5 * MINUTE


class Span(NamedTuple):
    begin: float
    end: float
    abrupt: bool
    """It ends with no warning, as when the power is cut."""


class Habits(NamedTuple):
    arrive_hour: float
    leave_hour: float
    mean_use_minutes: float
    median_break_minutes: float


OFFICE = Habits(8.5, 17.5, 45, 12)
LAB = Habits(9, 21, 50, 20)


def desktop(seed: int, number: int) -> tuple[float, Iterator[Span]]:
    """Its speed and its idle spans, without end. They depend on the arguments alone."""
    random = Random(f"{seed}/{number}")
    return random.lognormvariate(0, SPEED_SIGMA), _idle_spans(random)


def _idle_spans(random: Random) -> Iterator[Span]:
    office = random.random() < OFFICE_SHARE
    off_at_night = office and random.random() < OFF_AT_NIGHT_SHARE
    left = -DAY
    for day in itertools.count():
        if office and (day % 7 >= 5 or random.random() < ABSENT_SHARE):
            continue
        for nth, (begin, end) in enumerate(_uses(random, OFFICE if office else LAB, day)):
            was_on = nth > 0 or not off_at_night
            if was_on and left + IDLE_AFTER_SECONDS < begin:
                yield Span(left + IDLE_AFTER_SECONDS, begin, random.random() < ABRUPT_SHARE)
            left = end


def _uses(random: Random, habits: Habits, day: int) -> Iterator[tuple[float, float]]:
    """When somebody is at the keyboard."""
    now = day * DAY + random.gauss(habits.arrive_hour, 1) * HOUR
    leave = day * DAY + random.gauss(habits.leave_hour, 1) * HOUR
    while now < leave:
        end = min(leave, now + random.expovariate(1 / habits.mean_use_minutes) * MINUTE)
        yield now, end
        now = end + random.lognormvariate(math.log(habits.median_break_minutes), 1) * MINUTE
