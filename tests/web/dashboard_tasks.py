"""Tasks for the dashboard to show."""

import time

from frontier import Task, TaskStoppedException


class Creeps(Task):
    """Moves on by a hundredth several times a second, and never reaches its total."""

    step: int = 0

    def run(self):
        print(f"from {self.step}", flush=True)
        step = self.step
        while not self.stop_requested:
            step += 1
            self.context.report_progress(min(step, 99), total=100)
            self.context.log_checkpoint({"step": step})
            print(f"step {step}", flush=True)
            time.sleep(0.3)
        raise TaskStoppedException


class Says(Task):
    """Puts its text everywhere that a task can."""

    text: str
    fail: bool = False
    lines: int = 1

    def run(self):
        print(f"{self.text}\n" * self.lines, end="")
        if self.fail:
            raise ValueError(self.text)
        self.context.count(self.text)
        self.context.post_results({self.text: self.text})
