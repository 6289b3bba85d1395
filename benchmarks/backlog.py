"""A million queued tasks against a hundred thousand: rate, memory and the time to restart."""

import statistics
import time
from contextlib import ExitStack

from benchmarks.figure import MEGABYTES, SHARE, TIMES, Figure
from benchmarks.rig import completed, echoes, peak_megabytes, quiet_grid, worker

FEW, MANY = 100_000, 1_000_000
ROUNDS, STRETCH = 3, 10_000


class Queued:
    def __init__(self, grid, count):
        self.grid, self.client = grid, grid.client()
        self.job = echoes(self.client, count)
        self.peak = peak_megabytes(grid.server)

    def restart_seconds(self):
        self.peak = max(self.peak, peak_megabytes(self.grid.server))
        self.grid.server.kill()
        began = time.perf_counter()
        self.grid.start_server()
        return time.perf_counter() - began

    def rate(self, number):
        provider = worker(self.grid, f"worker-{number}")
        self._await(completed(self.job) + STRETCH // 10)
        first, began = completed(self.job), time.perf_counter()
        self._await(first + STRETCH)
        done, seconds = completed(self.job) - first, time.perf_counter() - began
        provider.terminate()
        return done / seconds

    def _await(self, index):
        assert self.client.task(f"{self.job.id}-{index}").result() == {"i": index}


def measure():
    with ExitStack() as stack:
        queues = [Queued(stack.enter_context(quiet_grid()), count) for count in (FEW, MANY)]
        restarts = [[each.restart_seconds() for each in queues] for _ in range(ROUNDS)]
        rates = [[each.rate(number) for each in queues] for number in range(ROUNDS)]
        peak = max(queues[1].peak, peak_megabytes(queues[1].grid.server))
    few, many = map(statistics.median, zip(*rates, strict=True))
    quick, slow = map(statistics.median, zip(*restarts, strict=True))
    return [
        Figure(
            "Tasks/s with 1,000,000 queued",
            f"{many:,.0f} against {few:,.0f} with 100,000",
            *(many / few, SHARE),
            least=0.8,
        ),
        Figure("The server's memory then", "Its peak, resident", peak, MEGABYTES, most=500),
        Figure(
            "Restart after SIGKILL then",
            f"{slow:.1f} s against {quick:.1f}",
            *(slow / quick, TIMES),
            most=MANY / FEW,
        ),
    ]
