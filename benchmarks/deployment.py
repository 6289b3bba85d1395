"""A grid on PostgreSQL: its rate against SQLite's, and how soon it is back when the leader goes.

    python -m benchmarks.deployment

PostgreSQL has its default settings, with fsync on, and shares this machine's cores and disk.
"""

import contextlib
import io
import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.workloads import Echo
from tests.deployment.conftest import Pair
from tests.harness import Grid
from tests.services import Postgresql

TASKS, WARM_UP, ROUNDS = 20_000, 2000, 3
LEAST_RATIO, MOST_SECONDS = 0.5, 10


@contextlib.contextmanager
def working(kind, *arguments, **options):
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        kind(Path(folder), *arguments, **options) as grid,
    ):
        grid.provider("worker", "--runtime", "process", slots=2)
        yield grid, grid.client()


def echoes(client, count):
    return client.map(Echo, ({"i": i} for i in range(count)))


def check(job, count):
    assert [result["i"] for result in job.results()] == list(range(count))


def rate(*server_flags):
    with working(Grid, server_flags=server_flags) as (_, client):
        check(echoes(client, WARM_UP), WARM_UP)
        began = time.perf_counter()
        check(echoes(client, TASKS), TASKS)
        return TASKS / (time.perf_counter() - began)


def outage(store, number):
    """From the signal until a task that is submitted after it has its result."""
    with tempfile.TemporaryDirectory() as shared, working(Pair, store, shared) as (pair, client):
        job = echoes(client, TASKS)
        job.tasks[WARM_UP].result()
        began = time.perf_counter()
        pair.server.signal(number)
        assert client.submit(Echo, {"i": 1}, priority=1).result() == {"i": 1}
        seconds = time.perf_counter() - began
        check(job, TASKS)
        return seconds


def main():
    with Postgresql() as postgresql:
        rounds = [(rate(), rate("--store", postgresql.new_database())) for _ in range(ROUNDS)]
        killed = [outage(postgresql.new_database(), signal.SIGKILL) for _ in range(ROUNDS)]
        frozen = outage(postgresql.new_database(), signal.SIGSTOP)
    sqlite, postgres = map(statistics.median, zip(*rounds, strict=True))
    print(f"SQLite {sqlite:,.0f} tasks/s, PostgreSQL {postgres:,.0f}: {postgres / sqlite:.2f}")
    print(f"Back after SIGKILL in at most {max(killed):.1f} s, after SIGSTOP in {frozen:.1f} s")
    return postgres / sqlite >= LEAST_RATIO and max(killed) <= MOST_SECONDS


if __name__ == "__main__":
    sys.exit(not main())
