"""What else the machine is doing: other programs' share of the CPU, and its battery."""

from __future__ import annotations

import os
import sys
import time
from contextlib import suppress

import psutil


def on_battery() -> bool:
    try:
        battery = psutil.sensors_battery()
    except OSError:  # A container may have no /sys/class/power_supply.
        return False
    return battery is not None and battery.power_plugged is False


class LoadMeter:
    """Measures all CPU time but that of this process and its descendants."""

    def __init__(self) -> None:
        self._children: dict[psutil.Process, float] = {}
        self._departed_seconds = 0.0
        self._at, self._seconds = time.monotonic(), self._others_seconds(new_children=True)

    def percent(self, new_children: bool) -> float:
        """Of all cores, since the last call. Looking for new children is the costly part."""
        at, seconds = time.monotonic(), self._others_seconds(new_children)
        share = (seconds - self._seconds) / max(at - self._at, 0.01) / (os.cpu_count() or 1)
        self._at, self._seconds = at, seconds
        return 100 * min(max(share, 0.0), 1.0)

    def _others_seconds(self, new_children: bool) -> float:
        children = psutil.Process().children(recursive=True) if new_children else self._children
        alive = {}
        for child in children:
            with suppress(psutil.Error):
                alive[child] = sum(child.cpu_times()[:4])
        if sys.platform == "win32":  # Elsewhere `os.times` counts children that have ended.
            gone = self._children.keys() - alive.keys()
            self._departed_seconds += sum(self._children[child] for child in gone)
        self._children = alive
        ours = sum(os.times()[:4]) + sum(alive.values()) + self._departed_seconds
        times = psutil.cpu_times()
        return times.user + times.system + float(getattr(times, "nice", 0.0)) - ours
