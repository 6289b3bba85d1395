"""The engine's hold on a program's host, which is a tree of processes."""

from __future__ import annotations

import contextlib
import sys

import psutil

from frontier_provider.sandbox.channel import STOP

assert sys.platform == "linux"

from frontier_provider.sandbox.linux.child import Child  # noqa: E402
from frontier_provider.sandbox.linux.tree import FREEZE, THAW  # noqa: E402


class TreeChild(Child):
    """Implements `warden.Process`. `enclosure` describes the processes."""

    _supervisor: psutil.Process | None = None
    _tree_seconds = 0.0

    def find_supervisor(self) -> None:
        """Call once the host is ready."""
        with contextlib.suppress(psutil.Error):
            self._supervisor = next(iter(psutil.Process(self.pid).children()), None)

    def cpu_seconds(self) -> float:
        if self._supervisor is not None and not self.exited.done():
            seconds = 0.0
            with contextlib.suppress(psutil.Error):
                # Parents come first, so a child that is reaped meanwhile is not counted twice.
                for process in [self._supervisor, *self._supervisor.children(recursive=True)]:
                    with contextlib.suppress(psutil.Error):
                        seconds += sum(process.cpu_times()[:4])
            self._tree_seconds = max(self._tree_seconds, seconds)
        return self._tree_seconds

    def freeze(self) -> None:
        self._order(FREEZE)

    def thaw(self) -> None:
        self._order(THAW)

    def kill(self) -> None:
        """The supervisor's parent then exits, but not until the last of the tree has."""
        if self._supervisor is None:
            super().kill()
            return
        self.cpu_seconds()
        with contextlib.suppress(psutil.NoSuchProcess):
            self._supervisor.kill()

    def _order(self, order: int) -> None:
        """Only the supervisor can signal the whole tree at once, so that no fork slips through."""
        if not self.exited.done():
            try:
                self.send_stop(STOP.pack(order))
            except OSError:
                self.kill()
