"""How much of the time that real providers give survives their eviction.

One desktop after another joins with an empty data directory, and is evicted after a random time.
Donated time runs from its connection until its process has gone. Useful work is the CPU time in
the checkpoints that the server has at the end.
"""

import random
import signal
import time

from benchmarks.figure import SHARE, Figure
from benchmarks.rig import quiet_grid, worker
from benchmarks.workloads import Toil, toil
from tests.harness import eventually

EVICTIONS, MEAN_SECONDS = 16, 5
TASKS = 10
"""Enough that the queue has work while killed providers' leases run out."""


def lifetimes():
    chance = random.Random(0)
    drawn = [chance.expovariate(1) for _ in range(EVICTIONS)]
    return [each * MEAN_SECONDS * EVICTIONS / sum(drawn) for each in drawn]


def useful_share(eviction, **options):
    with quiet_grid(lease_seconds=5) as grid:
        job, donated = grid.client().map(Toil, [{}] * TASKS, **options), 0.0
        for number, seconds in enumerate(lifetimes()):
            desktop = worker(grid, f"desktop-{number}", slots=1)
            began = time.monotonic()
            time.sleep(seconds)
            desktop.signal(eviction)
            desktop.process.wait()
            donated += time.monotonic() - began
        # Where each task starts on one more provider is what the server had of it.
        worker(grid, "last", slots=TASKS)

        def kept(task):
            return eventually(lambda: [a for a in task.history() if a.provider == "last"])[0]

        useful = sum(kept(task).start_progress for task in job.tasks)
    return f"{useful:.1f} s of {donated:.1f}", useful / donated


def bare_share():
    """What the machine itself lets such work have."""
    began, done = time.monotonic(), 0.0
    while time.monotonic() - began < 2 * MEAN_SECONDS:
        done += toil()
    donated = time.monotonic() - began
    return f"{done:.2f} s of {donated:.2f}", done / donated


def measure():
    graceful = useful_share(signal.SIGTERM)
    killed = useful_share(signal.SIGKILL, checkpoint_interval=1)
    return [
        Figure("Useful share, evicted gracefully each 5 s", *graceful, SHARE, least=0.95),
        Figure("The same by SIGKILL, checkpoints each second", *killed, SHARE, least=0.85),
        Figure("The same work in bare Python, never evicted", *bare_share(), SHARE),
    ]
