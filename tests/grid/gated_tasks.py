"""Tasks that wait at gates, so that a test decides what has happened before a machine fails."""

import random

from examples.lucas_lehmer import LucasLehmer
from frontier import Task, TaskStoppedException
from tests.grid.gates import wait_at


class Stages(Task):
    """At each stage it logs a checkpoint, and waits at the gate of that number."""

    stages: int
    stage: int = 0
    ballast: int = 0
    """The size of its results."""

    def run(self):
        print(f"from {self.stage}")
        for stage in range(self.stage + 1, self.stages + 1):
            self.context.count("stages")
            state = {"stages": self.stages, "stage": stage, "ballast": self.ballast}
            self.save(state)
            wait_at(self, stage)
            if self.stop_requested:
                raise TaskStoppedException
        self.context.post_results({"from": self.stage, "ballast": ballast(self.ballast)})

    def save(self, state):
        self.context.log_checkpoint(state, progress=state["stage"])


class ToldStages(Stages):
    """A checkpoint's progress may reach the server ahead of it. The total told here cannot."""

    def save(self, state):
        super().save(state)
        self.context.report_progress(state["stage"], total=state["stage"])


def ballast(size):
    return random.Random(size).randbytes(size)


class Revises(Task):
    """Posts results before and after its checkpoint, and none once restarted."""

    restarted: bool = False

    def run(self):
        if not self.restarted:
            self.context.post_results({"draft": 1})
            self.context.log_checkpoint({"restarted": True})
            wait_at(self, 1)
            self.context.post_results({"draft": 2})
            wait_at(self, 2)


class _EveryFiftiethStep:
    """Has a checkpoint due just before each gate. One at every step would be slow."""

    def __init__(self, context):
        self._context = context

    def __getattr__(self, name):
        return getattr(self._context, name)

    def should_checkpoint(self):
        return self._context.progress % 50 == 49


class PausingLucasLehmer(LucasLehmer):
    """The example's own loop, which waits at gate N after 2000 N steps unless it resumed there."""

    pausing = False

    def __init__(self, context):
        super().__init__(_EveryFiftiethStep(context))

    @property
    def stop_requested(self):
        step = int(self.context.progress)
        if step % 2000 == 0 and step > self.step + 1 and not self.pausing:
            self.pausing = True
            wait_at(self, step // 2000)
            self.pausing = False
        return super().stop_requested
