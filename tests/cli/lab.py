"""Tasks for the command line's tests."""

from typing import Literal

from frontier import DataElementID, Task


class Trial(Task):
    label: str
    num_steps: int
    rate: float
    verbose: bool = False

    def run(self):
        self.context.post_results({"total": self.num_steps * self.rate})


class Kinds(Task):
    mode: Literal["a", "1"] = "a"
    sizes: tuple[int, ...] = ()
    cap: int | None
    blob: bytes = b""
    data: DataElementID
    N: int = 0
    n: int = 0

    def setSeedValue(self, seed: int):
        self.seed = seed

    def set_anything(self, value):
        self.anything = value

    def run(self):
        pass


class Echo(Task):
    def set_value(self, value):
        self.value = value

    def run(self):
        print("said", self.value)
        if self.value == "fail":
            raise ValueError("[red]no[/x] \x1b[2J<b>")
        self.context.post_results({"value": self.value, "state": 1, "twice": [self.value] * 2})
