"""Tasks for the tests of the scheduling policy."""

import time

from frontier import Task, TaskStoppedException
from tests.grid.gates import wait_at


class Sum(Task):
    limit: int = 100
    start: int = 0
    total: int = 0

    def run(self):
        self.context.count("sums")
        self.context.post_results({"total": self.total + sum(range(self.start, self.limit))})


class Naps(Task):
    seconds: float = 0.0

    def run(self):
        time.sleep(self.seconds)
        self.context.count("naps")


class Grows(Task):
    """Needs its memory only after its checkpoint."""

    megabytes: int
    resumed: bool = False

    def run(self):
        self.context.log_checkpoint({"megabytes": self.megabytes, "resumed": True}, progress=1)
        size = len(bytes(self.megabytes << 20))
        self.context.post_results({"megabytes": size >> 20, "resumed": self.resumed})


class Burns(Task):
    """Each step takes 10 ms of CPU time, however busy the machine. The first waits at gate 1."""

    steps: int
    step: int = 0

    def run(self):
        if not self.step:
            wait_at(self, 1)
        for step in range(self.step, self.steps):
            self.context.log_checkpoint({"steps": self.steps, "step": step}, progress=step)
            self.context.report_progress(step, self.steps)
            if self.stop_requested:
                raise TaskStoppedException
            until = time.process_time() + 0.01
            while time.process_time() < until:
                pass
            self.context.count("steps")


class Overruns(Task):
    """Runs until it is stopped, in each of so many rounds. The next round returns."""

    rounds: int

    def run(self):
        print(f"{self.rounds} to go")
        if self.rounds:
            self.context.log_checkpoint({"rounds": self.rounds - 1})
            wait_at(self, 1)
            raise TaskStoppedException


class Chatters(Task):
    """Prints after its only checkpoint, so the spool never holds that."""

    restarted: bool = False

    def run(self):
        if self.restarted:
            print("again")
        else:
            print("saved")
            self.context.log_checkpoint({"restarted": True})
            wait_at(self, 1)
            print("printed after the checkpoint")
            wait_at(self, 2)
