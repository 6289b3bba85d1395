"""How many tasks have ended lately. It lives on the event loop, and hears only of commits."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping

from frontier.scheduler.model import State

STEP_SECONDS = 10
STEPS = 360

_Counts = Counter[tuple[str | None, State]]
"""By owner and final state. The owner None stands for all of them."""


class Throughput:
    def __init__(self) -> None:
        self.since_start: _Counts = Counter()
        self._steps: defaultdict[int, _Counts] = defaultdict(Counter)

    def add(self, now: float, finished: Mapping[tuple[str, State], int]) -> None:
        window = _window(now)
        if window[-1] not in self._steps:
            for step in self._steps.keys() - window:
                del self._steps[step]
        for (owner, state), count in finished.items():
            for counts in (self.since_start, self._steps[window[-1]]):
                counts[owner, state] += count
                counts[None, state] += count

    def series(self, now: float, owner: str | None, state: State) -> list[int]:
        steps = self._steps
        return [steps[step][owner, state] if step in steps else 0 for step in _window(now)]


def series_start(now: float) -> int:
    return _window(now).start * STEP_SECONDS


def _window(now: float) -> range:
    end = int(now // STEP_SECONDS) + 1
    return range(end - STEPS, end)
