"""The cost of a scheduling decision with 10,000 and with 1,000,000 tasks queued.

    python benchmarks/decisions.py

A decision is one step of the scheduler: an ending is reported and the next task is assigned. Each
queue has its own process, so that it pays for its own garbage collection. The two take turns, and
are topped up between rounds. The exit code says whether the target was met.
"""

from __future__ import annotations

import sys
import time
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from random import Random
from typing import NamedTuple

from frontier.scheduler.core import Scheduler
from frontier.scheduler.decisions import Saved
from frontier.scheduler.model import Attempt, Element, Ending, JobSpec, Now, Outcome, Report
from frontier.scheduler.options import Options
from frontier.scheduler.pool import Offer

SIZES = (10_000, 1_000_000)
PROVIDERS = 100
PROVIDER_MB = 16_384
ROUNDS = 10
TARGET = 2.0


class Shape(NamedTuple):
    name: str
    job_tasks: int | None
    """None for a quarter of the queue."""
    jobs_per_owner: int = 1
    stuck: float = 0.0
    """The share of the queue that goes first, at a higher priority, and fits no provider."""
    varied: bool = False
    """Each job asks for a different amount of memory."""
    round_decisions: int = 1000


SHAPES = (
    Shape("four big jobs", None),
    Shape("jobs of 10, ten to an owner", 10, jobs_per_owner=10),
    Shape("the same, 80% fit nowhere", 10, jobs_per_owner=10, stuck=0.8),
)
VARIED = Shape("jobs of 1,000, no two alike", 1000, varied=True, round_decisions=5)


class Bench:
    def __init__(self, shape: Shape, size: int) -> None:
        self._shape, self._size = shape, size
        self._now = Now(0.0, 1e9)
        self._scheduler = Scheduler(self._now, 3600, Saved(), Random(0))
        self._running: deque[Attempt] = deque()
        self._jobs = self._queued = 0
        self._fill(int(size * shape.stuck), priority=1, memory_mb=2 * PROVIDER_MB)
        self._fill(size)
        for name in map(str, range(PROVIDERS)):
            offer = Offer(name, 1, PROVIDER_MB, {"process": {}})
            self._scheduler.provider_connected(name, name, offer)
        self._decide(expected=PROVIDERS)

    def round(self) -> float:
        """CPU seconds for a decision."""
        self._fill(self._size)
        self._decide(expected=0)
        ending = Ending(Outcome.COMPLETED)
        began = time.process_time()
        for _ in range(self._shape.round_decisions):
            self._now = Now(self._now.monotonic + 0.01, self._now.wall + 0.01)
            self._scheduler.advance(self._now)
            attempt = self._running.popleft()
            report = Report(attempt.id, 1, run_seconds=1.0, ending=ending)
            self._scheduler.provider_reported(attempt.provider_id, [report])
            self._decide(expected=1)
        return (time.process_time() - began) / self._shape.round_decisions

    def _fill(self, size: int, priority: int = 0, memory_mb: int = 512) -> None:
        shape = self._shape
        count = shape.job_tasks or self._size // 4
        while self._queued + count <= size:
            extra_mb = self._jobs if shape.varied else 0
            options = Options(priority=priority, memory_mb=memory_mb + extra_mb)
            owner = f"owner{self._jobs // shape.jobs_per_owner}"
            spec = JobSpec(f"job{self._jobs}", owner, Element("c" * 64, 1), "m:Task", options)
            self._scheduler.tasks_submitted(spec, range(count))
            self._jobs += 1
            self._queued += count

    def _decide(self, expected: int) -> None:
        orders = self._scheduler.decide().orders
        self._scheduler.take_changes()
        self._scheduler.next_step()
        started = [attempt for each in orders.values() for attempt in each.start]
        assert len(started) == expected
        self._running += started
        self._queued -= expected


_bench: Bench


def _set_up(shape: Shape, size: int) -> None:
    global _bench
    _bench = Bench(shape, size)
    _bench.round()


def _round() -> float:
    return _bench.round()


def compare(shape: Shape) -> float:
    with (
        ProcessPoolExecutor(1, initializer=_set_up, initargs=(shape, SIZES[0])) as small,
        ProcessPoolExecutor(1, initializer=_set_up, initargs=(shape, SIZES[1])) as large,
    ):
        rounds = [[side.submit(_round).result() for side in (small, large)] for _ in range(ROUNDS)]
    # The mean, since a median would hide a rare long pause.
    few, many = (sum(side) / ROUNDS for side in zip(*rounds, strict=True))
    print(f"{shape.name:30}{few * 1e6:9,.0f} µs{many * 1e6:9,.0f} µs{many / few:8.2f}", flush=True)
    return many / few


def main() -> bool:
    print(f"{'queued tasks':30}{SIZES[0]:12,}{SIZES[1]:12,}{'ratio':>8}", flush=True)
    worst = max(compare(shape) for shape in SHAPES)
    print(f"worst ratio {worst:.2f} (target: below {TARGET:g})\n")
    print("Not held to the target: the cost grows with the number of distinct needs.", flush=True)
    compare(VARIED)
    return worst < TARGET


if __name__ == "__main__":
    sys.exit(not main())
