"""When a warm host is due to end, by its job's rules and within this machine's limits."""

from __future__ import annotations

import math
from contextlib import suppress
from datetime import datetime, time, timedelta
from typing import NamedTuple

from frontier.wire.v1 import provider_pb2

USUAL_IDLE_SECONDS = 60.0
LONGEST_IDLE_SECONDS = 15 * 60.0


class Rules(NamedTuple):
    interval: float = math.inf
    idle_timeout: float = USUAL_IDLE_SECONDS
    times: frozenset[time] = frozenset()
    memory_mb: float = math.inf
    tasks: float = math.inf
    released_by: frozenset[str] = frozenset()
    """Keys of `WorkResponse.release`. A job's ID here also keeps other jobs off the host."""

    def next_time(self, after: float) -> float:
        """The first of the times of day that follows a moment. Both are Unix times."""
        today = datetime.fromtimestamp(after).date()
        moments = (
            datetime.combine(day, each).timestamp()
            for day in (today, today + timedelta(days=1))
            for each in self.times
        )
        return min((moment for moment in moments if moment > after), default=math.inf)


NO_RULES = Rules()


def read_rules(assignment: provider_pb2.Assignment) -> Rules:
    """The server has checked them, but is not taken at its word."""
    if not assignment.HasField("recycle"):
        return NO_RULES
    asked = assignment.recycle

    def number(name: str, default: float) -> float:
        # In this order, `max` turns NaN into 0.
        return max(0.0, getattr(asked, name)) if asked.HasField(name) else default  # type: ignore[arg-type]

    times, released_by = set(), set()
    for text in asked.times:
        form = "%H:%M" if text.count(":") == 1 else "%H:%M:%S"
        with suppress(ValueError):
            times.add(datetime.strptime(text, form).time())
    if asked.job_completion:
        released_by.add(assignment.job_id)
    if asked.unreferenced:
        released_by.add(f"{assignment.code.digest} {assignment.owner}")
    return Rules(
        number("interval", math.inf),
        min(number("idle_timeout", USUAL_IDLE_SECONDS), LONGEST_IDLE_SECONDS),
        frozenset(times),
        number("memory_mb", math.inf),
        number("tasks", math.inf),
        frozenset(released_by),
    )
