"""Sending behind the caller's back: what piles up during one send goes together in the next."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Generic, TypeVar

from frontier_sdk._connection import closed_error

_log = logging.getLogger("frontier_sdk")

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")


class Batcher(Generic[_Item]):
    """Each item that is put gets exactly one call of `stored` or `failed`, on the batcher's thread.

    `send(items)` gives each item's index, in order, as `Submitter.add_all` does. If it raises, the
    items that have no index yet fail with that error. Only items with equal `key` are sent
    together, so the key is usually their job.
    """

    def __init__(
        self,
        send: Callable[[list[_Item]], Iterable[int]],
        stored: Callable[[_Item, int], object],
        failed: Callable[[_Item, Exception], object],
        key: Callable[[_Item], Hashable] = lambda _: None,
    ) -> None:
        self._send, self._stored, self._failed, self._key = send, stored, failed, key
        self._lock = threading.Lock()
        self._work = threading.Condition(self._lock)
        self._progress = threading.Condition(self._lock)
        self._waiting: list[_Item] = []
        self._put = self._reported = 0
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="frontier-batcher", daemon=True)

    def put(self, item: _Item) -> None:
        """Returns at once. Raises `FrontierError` after `close`."""
        with self._lock:
            if self._closed:
                raise closed_error()
            if not self._put:
                self._thread.start()
            if not self._waiting:
                self._work.notify()
            self._waiting.append(item)
            self._put += 1

    def flush(self) -> None:
        """Wait until all that was put so far is reported. Within a report, it cannot wait."""
        if threading.current_thread() is not self._thread:
            with self._lock:
                wanted = self._put
                self._progress.wait_for(lambda: self._reported >= wanted)

    def close(self) -> None:
        """Take no more, and flush."""
        with self._lock:
            self._closed = True
            self._work.notify()
        self.flush()

    def _run(self) -> None:
        while self._send_waiting():
            pass

    def _send_waiting(self) -> bool:
        with self._lock:
            self._work.wait_for(lambda: self._waiting or self._closed)
            items, self._waiting = self._waiting, []
        groups: dict[Hashable, list[_Item]] = {}
        for item in items:
            groups.setdefault(self._key(item), []).append(item)
        for group in groups.values():
            self._send_group(group)
        with self._lock:
            self._reported += len(items)
            self._progress.notify_all()
        return bool(items)

    def _send_group(self, items: list[_Item]) -> None:
        sent = 0
        try:
            for item, index in zip(items, self._send(items), strict=True):
                sent += 1
                _report(self._stored, item, index)
        except Exception as error:
            for item in items[sent:]:
                _report(self._failed, item, error)


def _report(listener: Callable[[_Item, _Outcome], object], item: _Item, outcome: _Outcome) -> None:
    try:
        listener(item, outcome)
    except BaseException:  # The other items must still be reported.
        _log.exception("A callback failed.")
