"""Tasks for the tests of Python in WebAssembly."""

import time

from examples.lucas_lehmer import LucasLehmer
from frontier import Task


class Script(Task):
    """Runs `source`, whose imports the SDK cannot see, and posts what it leaves in `answer`."""

    source: str
    given: object = None

    def run(self):
        names = {"task": self, "given": self.given, "answer": None}
        exec(self.source, names)
        self.context.post_results({"answer": names["answer"]})


class SleepsThroughStop(Task):
    """Never touches its context while it waits, so only sleep can deliver the stop."""

    heard = False

    def stop(self):
        self.heard = True

    def run(self):
        for step in range(1, 1001):
            self.context.report_progress(step)
        while not self.heard:
            time.sleep(0.01)
        self.context.post_results({"heard": True})


class WanderingLucasLehmer(LucasLehmer):
    """The example's own loop, which waits to be moved after 3,000 steps and after 6,000."""

    @property
    def stop_requested(self):
        step = int(self.context.progress)
        while step in (3000, 6000) and step != self.step and not super().stop_requested:
            time.sleep(0.01)
        return super().stop_requested
