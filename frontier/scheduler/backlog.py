"""The tasks of a job that nothing has touched yet."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator


class Backlog:
    """Ascending task indexes, held as ranges: a million queued tasks cost what one does."""

    __slots__ = ("_ranges",)

    def __init__(self) -> None:
        self._ranges: list[range] = []

    def __bool__(self) -> bool:
        return bool(self._ranges)

    def __iter__(self) -> Iterator[range]:
        return iter(self._ranges)

    def __contains__(self, index: int) -> bool:
        return bool(self._ranges) and index in self._ranges[self._position(index)]

    def extend(self, indexes: range) -> None:
        """Add indexes higher than all so far."""
        if self._ranges and self._ranges[-1].stop == indexes.start:
            self._ranges[-1] = range(self._ranges[-1].start, indexes.stop)
        elif indexes:
            self._ranges.append(indexes)

    def count(self) -> int:
        return sum(map(len, self._ranges))

    def first(self) -> int:
        return self._ranges[0].start

    def remove(self, index: int) -> None:
        first = self._ranges[0]
        if index == first.start and len(first) > 1:  # Nearly always.
            self._ranges[0] = first[1:]
            return
        position = self._position(index)
        around = self._ranges[position]
        parts = range(around.start, index), range(index + 1, around.stop)
        self._ranges[position : position + 1] = filter(None, parts)

    def _position(self, index: int) -> int:
        return bisect_right(self._ranges, index, key=lambda each: each.start) - 1
