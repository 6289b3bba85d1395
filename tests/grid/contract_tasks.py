"""Tasks that end in every way. They use only what every runtime has.

One that waits for `stop()` first reports progress, so the test knows that it is there.
"""

import os
import sys
import time

from frontier import DataElementID, Postpone, RecoverableError, Task, TaskStoppedException

_ERRORS = {
    "stopped": TaskStoppedException,
    "postponed": Postpone,
    "recoverable": RecoverableError,
    "exception": ZeroDivisionError,
    "interrupt": KeyboardInterrupt,
}


def await_stop(task):
    task.context.report_progress(task.context.progress + 1)
    while not task.stop_requested:
        time.sleep(0.01)


class Ends(Task):
    """Each run ends in the next of these ways, and the one after the last returns."""

    ways: list[str]

    def run(self):
        if not self.ways:
            return
        way, *rest = self.ways
        print(way)
        self.context.log_checkpoint({"ways": rest}, self.context.progress + 1)
        if way == "exit":
            sys.exit(0)
        if way == "abort":
            os.abort()
        raise _ERRORS[way]("as asked")


class Posts(Task):
    """Each run posts the next list of results, and is restarted unless that was the last."""

    rounds: list[list[dict]]

    def run(self):
        posts, *rest = self.rounds
        for results in posts:
            self.context.post_results(results)
            results.clear()
        if rest:
            self.context.log_checkpoint({"rounds": rest})
            raise TaskStoppedException


class Larva(Task):
    food: str

    def run(self):
        self.context.log_checkpoint({"wings": 4}, progress=7, task_class=Moth)
        await_stop(self)
        raise TaskStoppedException


class Moth(Task):
    wings: int
    food: str = "none"

    def run(self):
        results = {"wings": self.wings, "food": self.food, "progress": self.context.progress}
        try:
            self.context.report_progress(6)
        except ValueError:
            results["refused to go back"] = True
        self.context.post_results(results)


class Counts(Task):
    """Counts to 300. After each hundred it logs a checkpoint, counts on, and waits to be moved."""

    start: int = 0

    def run(self):
        print(f"from {self.start}")
        for number in range(self.start, 300):
            if number == self.start + 100:
                self.context.log_checkpoint({"start": number}, progress=number)
            if number == self.start + 150:
                await_stop(self)
                raise TaskStoppedException
            self.context.count("numbers")
            self.context.count("sum", number)


class FinishesAnyway(Task):
    def run(self):
        await_stop(self)
        self.context.post_results({"stopped": self.stop_requested})


class SavesInStop(Task):
    saved: bool = False

    def stop(self):
        self.context.log_checkpoint({"saved": True})

    def run(self):
        if not self.saved:
            await_stop(self)
            raise TaskStoppedException
        self.context.post_results({"saved": True})


class Stubborn(Task):
    restarted: bool = False

    def run(self):
        if not self.restarted:
            self.context.log_checkpoint({"restarted": True})
            self.context.post_results({"interim": True}, progress=1)
            while True:
                time.sleep(0.01)


class Prints(Task):
    filler: int = 0

    def run(self):
        print("x" * self.filler, end="")
        print("out ☃")
        print("err", file=sys.stderr)


class Reads(Task):
    nested: dict
    stranger: str

    def run(self):
        element = self.context.get_data_element(self.nested["deep"][0])
        one, other = element.get_stream(), element.get_stream()
        results = {"length": element.length, "reads": [one.read(3), other.read(), one.read()]}
        try:
            self.context.get_data_element(DataElementID(self.stranger))
        except ValueError:
            results["refused"] = True
        self.context.post_results(results)


class Hoards(Task):
    megabytes: int

    def run(self):
        self.context.post_results({"bytes": len(bytes(self.megabytes << 20))})
