"""The tasks that the benchmarks submit."""

from frontier import Task


class Echo(Task):
    i: int

    def run(self):
        self.context.post_results({"i": self.i})
