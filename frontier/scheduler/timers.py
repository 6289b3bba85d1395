"""Things to look at again at a later time."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

_Key = TypeVar("_Key", bound=Hashable)


class Timers(Generic[_Key]):
    """At most one timer for each key."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, _Key]] = []
        self._current: dict[_Key, tuple[float, int, _Key]] = {}
        self._order = itertools.count()

    def __contains__(self, key: _Key) -> bool:
        return key in self._current

    def set(self, key: _Key, due: float) -> None:
        entry = self._current[key] = (due, next(self._order), key)
        heapq.heappush(self._heap, entry)
        if len(self._heap) > 2 * len(self._current) + 64:
            self._heap = sorted(self._current.values())

    def set_no_later(self, key: _Key, due: float) -> None:
        if key not in self._current or due < self._current[key][0]:
            self.set(key, due)

    def cancel(self, key: _Key) -> None:
        self._current.pop(key, None)

    def next_due(self) -> float:
        while self._heap:
            entry = self._heap[0]
            if self._current.get(entry[2]) is entry:
                return entry[0]
            heapq.heappop(self._heap)
        return math.inf

    def take_due(self, now: float) -> Iterator[_Key]:
        while self.next_due() <= now:
            key = heapq.heappop(self._heap)[2]
            del self._current[key]
            yield key
