import time

from frontier import Task, TaskStoppedException


class Relay(Task):
    """It checkpoints only when stopped, so each leg shows a hand-back that worked."""

    legs: int
    done: int = 0

    def run(self):
        if self.done == self.legs:
            return self.context.post_results({"done": self.done})
        self.context.report_progress(self.done + 0.5)
        while not self.stop_requested:
            time.sleep(0.01)
        self.context.log_checkpoint({"legs": self.legs, "done": self.done + 1}, self.done + 1)
        raise TaskStoppedException
