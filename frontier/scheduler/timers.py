"""Things to do at a later time."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Hashable

_Entry = tuple[float, int, Hashable]


class Timers:
    """At most one timer for each key."""

    def __init__(self) -> None:
        self._heap: list[_Entry] = []
        self._set: dict[Hashable, tuple[_Entry, Callable[[], None]]] = {}
        self._order = itertools.count()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._set

    def set(self, key: Hashable, due: float, action: Callable[[], None]) -> None:
        entry = (due, next(self._order), key)
        self._set[key] = entry, action
        heapq.heappush(self._heap, entry)
        if len(self._heap) > 2 * len(self._set) + 64:
            self._heap = sorted(entry for entry, _ in self._set.values())

    def cancel(self, key: Hashable) -> None:
        self._set.pop(key, None)

    def next_due(self) -> float:
        while self._heap:
            entry = self._heap[0]
            current = self._set.get(entry[2])
            if current and current[0] is entry:
                return entry[0]
            heapq.heappop(self._heap)
        return math.inf

    def fire(self, now: float) -> None:
        while self.next_due() <= now:
            _, action = self._set.pop(heapq.heappop(self._heap)[2])
            action()
