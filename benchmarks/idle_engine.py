"""What a provider costs its owner: CPU and memory while idle, and the time from a key to a freeze.

It runs the real `frontier provider` on an Xvfb display, and counts its sensor process too.
"""

import random
import sys
import tempfile
import time
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.grid.machines import hosts_of
from tests.harness import Grid, eventually, watch_until
from tests.volunteer.desktop import configure, xvfb
from tests.volunteer.tasks import Squares

IDLE_SECONDS, KEY_PRESSES = 30, 10
MAX_CORE_PERCENT, MAX_MB, MAX_FREEZE_SECONDS = 0.5, 80, 1.0


def cpu_seconds(processes):
    """From the kernel's clock of each process, since `/proc` counts only hundredths."""
    return sum(time.clock_gettime(~each.pid << 3 | 2) for each in processes)


def measure_idle(grid, screen):
    """With the default settings, so that every sensor is read."""
    provider = grid.provider("idle", always=False, env=screen.env)
    time.sleep(2)
    processes = [psutil.Process(provider.process.pid), *hosts_of(provider)]
    began, spent = time.monotonic(), cpu_seconds(processes)
    time.sleep(IDLE_SECONDS)
    share = (cpu_seconds(processes) - spent) / (time.monotonic() - began)
    megabytes = sum(each.memory_info().rss for each in processes) / 1e6
    assert "Idle source: X11" in provider.log
    provider.terminate()
    return 100 * share, megabytes


def measure_freezes(grid, screen):
    """From before xdotool starts until the kernel shows the host as stopped."""
    configure(grid.folder / "busy", idle_seconds=1.5)
    provider = grid.provider("busy", always=False, env=screen.env)
    handle = grid.client().submit(Squares, {"limit": 10**6})
    watch_until(handle, lambda status: status.progress > 0)
    hosts, delays = hosts_of(provider), []

    def frozen():
        return any(host.status() == psutil.STATUS_STOPPED for host in hosts)

    for _ in range(KEY_PRESSES):
        time.sleep(random.random() / 2)
        began = time.monotonic()
        screen.press_key()
        eventually(frozen)
        delays.append(time.monotonic() - began)
        eventually(lambda: not frozen())
    return max(delays)


def main():
    with tempfile.TemporaryDirectory() as folder, xvfb() as screen, Grid(Path(folder)) as grid:
        percent, megabytes = measure_idle(grid, screen)
        seconds = measure_freezes(grid, screen)
    rows = [
        ("Idle CPU, % of a core", percent, MAX_CORE_PERCENT),
        ("Idle memory, MB resident", megabytes, MAX_MB),
        (f"Key to freeze, worst of {KEY_PRESSES}, s", seconds, MAX_FREEZE_SECONDS),
    ]
    for what, figure, limit in rows:
        print(f"{what:<32}{figure:6.2f}  {'under' if figure < limit else 'MISSED'} {limit}")
    sys.exit(any(figure >= limit for _, figure, limit in rows))


if __name__ == "__main__":
    main()
