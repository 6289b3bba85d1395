"""Small tasks for the SDK's tests."""

import hashlib
import time

from frontier import DataElementID, Task, TaskStoppedException


class Square(Task):
    n: int
    padding: bytes = b""

    def run(self):
        print("squaring", self.n)
        if self.n < 0:
            raise ValueError("negative \x1b[2J")
        self.context.count("squares")
        self.context.report_progress(1, 1)
        self.context.post_results({"square": self.n**2, "padding": self.padding})


class Count(Task):
    """Takes about 10 ms a step, and by default never ends."""

    steps: int = 10**9
    done: int = 0

    def run(self):
        for done in range(self.done, self.steps):
            self.context.log_checkpoint({"steps": self.steps, "done": done}, progress=done)
            if self.stop_requested:
                raise TaskStoppedException
            time.sleep(0.01)
        self.context.post_results({"done": self.steps})


class Digest(Task):
    data: DataElementID

    def run(self):
        stream = self.context.get_data_element(self.data).get_stream()
        self.context.post_results({"digest": hashlib.sha256(stream.read()).hexdigest()})


class Nothing(Task):
    def run(self):
        pass


NOWHERE = {"requires": ["not-installed"]}
"""Options that keep a task queued."""
