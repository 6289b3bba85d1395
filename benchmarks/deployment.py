"""A grid on PostgreSQL: its rate against SQLite's, and how soon it is back when the leader goes.

PostgreSQL has its default settings, with fsync on, and shares this machine's cores and disk.
"""

import signal
import statistics
import tempfile
import time

from benchmarks.figure import SECONDS, SHARE, Figure
from benchmarks.rig import check, completed, echoes, quiet_grid, worker
from benchmarks.workloads import Echo
from tests.deployment.conftest import Pair
from tests.services import Postgresql

TASKS, WARM_UP, ROUNDS = 10_000, 1000, 3


def rate(*server_flags):
    with quiet_grid(server_flags=server_flags) as grid:
        worker(grid)
        client = grid.client()
        check(echoes(client, WARM_UP), WARM_UP)
        began = time.perf_counter()
        check(echoes(client, TASKS), TASKS)
        return TASKS / (time.perf_counter() - began)


def outage(store, number):
    """From the signal until a task that is submitted after it has its result."""
    with tempfile.TemporaryDirectory() as shared, quiet_grid(Pair, store, shared) as pair:
        worker(pair)
        client = pair.client()
        job = echoes(client, TASKS)
        client.task(f"{job.id}-0").result()
        assert 0 < completed(job) < TASKS * 0.8
        began = time.perf_counter()
        pair.server.signal(number)
        assert client.submit(Echo, {"i": 1}, priority=1).result() == {"i": 1}
        seconds = time.perf_counter() - began
        check(job, TASKS)
        return seconds


def measure():
    with Postgresql() as postgresql:
        rounds = [(rate(), rate("--store", postgresql.new_database())) for _ in range(ROUNDS)]
        killed = max(outage(postgresql.new_database(), signal.SIGKILL) for _ in range(ROUNDS))
        frozen = outage(postgresql.new_database(), signal.SIGSTOP)
    sqlite, postgres = map(statistics.median, zip(*rounds, strict=True))
    rates = f"{postgres:,.0f} against {sqlite:,.0f} on SQLite"
    return [
        Figure("No-op tasks/s on PostgreSQL", rates, postgres / sqlite, SHARE, least=0.5),
        Figure(
            "Outage after SIGKILL of the leader", "The worst of three", killed, SECONDS, most=10
        ),
        Figure("Outage after SIGSTOP of the leader", "Once", frozen, SECONDS),
    ]
