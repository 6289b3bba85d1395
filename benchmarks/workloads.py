"""The tasks that the benchmarks submit."""

from frontier import Task


def echo(i):
    return i


class Echo(Task):
    i: int

    def run(self):
        self.context.post_results({"i": self.i})
