"""The tasks that the benchmarks submit."""

import random
import time

from benchmarks.functions import burn, echo, length
from frontier import Task, TaskStoppedException


class Echo(Task):
    i: int

    def run(self):
        self.context.post_results({"i": echo(self.i)})


class Burn(Task):
    i: int

    def run(self):
        self.context.post_results({"i": burn(self.i)})


class Length(Task):
    i: bytes

    def run(self):
        self.context.post_results({"i": length(self.i)})


def crunch(steps, size, report):
    """Gives a checksum and the time that it took."""
    began, total = time.perf_counter(), 0
    for step in range(steps):
        for i in range(size):
            total = (total + i * i) % 65521
        if report:
            report(step)
    return total, time.perf_counter() - began


class Crunch(Task):
    steps: int
    size: int

    def run(self):
        total, seconds = crunch(self.steps, self.size, self.context.report_progress)
        self.context.post_results({"total": total, "seconds": seconds})


class Traveller(Task):
    """Measures each gap from its last work on one provider to its first on the next."""

    state: bytes
    pauses: list[float]
    left_at: float = 0.0
    moves: int

    def run(self):
        if self.left_at:
            self.pauses.append(time.monotonic() - self.left_at)
        assert self.state == random.Random(len(self.pauses)).randbytes(len(self.state))
        if len(self.pauses) == self.moves:
            self.context.post_results({"pauses": self.pauses})
            return
        state = random.Random(len(self.pauses) + 1).randbytes(len(self.state))
        self.context.report_progress(len(self.pauses) + 1)
        while not self.stop_requested:
            time.sleep(0.001)
        now = {"state": state, "pauses": self.pauses, "left_at": time.monotonic()}
        self.context.log_checkpoint(now | {"moves": self.moves})
        raise TaskStoppedException


def toil():
    """A step of work. Gives its CPU seconds."""
    began = time.thread_time()
    sum(range(100_000))
    return time.thread_time() - began


class Toil(Task):
    """Never ends. Its progress is the CPU seconds of work that it has done."""

    done: float = 0.0

    def run(self):
        while True:
            stopping = self.stop_requested
            if stopping or self.context.should_checkpoint():
                self.context.log_checkpoint({"done": self.done}, progress=self.done)
            if stopping:
                raise TaskStoppedException
            self.done += toil()
