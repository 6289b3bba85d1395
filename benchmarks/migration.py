"""The pause in a graceful migration with a 1 MB checkpoint, to a provider with no warm host."""

import random
import statistics
import time
from itertools import pairwise

from benchmarks.figure import TIMES, Figure
from benchmarks.rig import quiet_grid, worker
from benchmarks.workloads import Echo, Traveller
from tests.harness import watch_until

MOVES = 21
COLD = {"recycle": {"tasks": 1}}
SETTLE_SECONDS = 0.2
"""For the host before to have gone, in both measurements."""


def measure():
    with quiet_grid() as grid:
        for name in ("left", "right"):
            worker(grid, name, slots=1)
        client, trips = grid.client(), []
        for i in range(MOVES):
            time.sleep(SETTLE_SECONDS)
            began = time.perf_counter()
            assert client.submit(Echo, {"i": i}, **COLD).result() == {"i": i}
            trips.append(time.perf_counter() - began)
        given = {"state": random.Random(0).randbytes(10**6), "pauses": [], "moves": MOVES}
        traveller = client.submit(Traveller, given, **COLD)
        for move in range(MOVES):
            watch_until(traveller, lambda status, move=move: status.progress > move)
            time.sleep(SETTLE_SECONDS)
            traveller.migrate()
        pauses = traveller.result()["pauses"]
        places = [attempt.provider for attempt in traveller.history()]
    assert len(places) == MOVES + 1
    assert all(here != there for here, there in pairwise(places))
    pause, trip = statistics.median(pauses), statistics.median(trips)
    words = f"{1000 * pause:.0f} ms against {1000 * trip:.0f} for a no-op on a cold host"
    return [Figure("Pause in a migration, 1 MB checkpoint", words, pause / trip, TIMES, most=2)]
