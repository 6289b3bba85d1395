import time

from frontier import Task, TaskStoppedException


class Squares(Task):
    """Adds a square now and then until it is stopped, and the rest at once after that."""

    limit: int
    start: int = 0
    total: int = 0

    def run(self):
        for number in range(self.start, self.limit):
            if not self.start:
                if number and self.stop_requested:
                    state = {"limit": self.limit, "start": number, "total": self.total}
                    self.context.log_checkpoint(state, progress=number)
                    raise TaskStoppedException
                self.context.report_progress(number, self.limit)
                time.sleep(0.02)
            self.total += number**2
        self.context.post_results({"total": self.total})
