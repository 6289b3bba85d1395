"""The tasks that wasm_python.py times."""

import json
import re
from collections import Counter

from frontier import DataElementID, Task


class Mandelbrot(Task):
    side: int

    def run(self) -> None:
        inside = 0
        for row in range(self.side):
            self.context.report_progress(row, self.side)
            for column in range(self.side):
                real, imaginary = 3 * column / self.side - 2, 3 * row / self.side - 1.5
                x = y = 0.0
                for _ in range(200):
                    x, y = x * x - y * y + real, 2 * x * y + imaginary
                    if x * x + y * y > 4:
                        break
                else:
                    inside += 1
        self.context.post_results({"inside": inside})


class Queens(Task):
    size: int

    def run(self) -> None:
        self.context.post_results({"solutions": self.place(0, set(), set(), set())})

    def place(self, row: int, columns: set[int], rising: set[int], falling: set[int]) -> int:
        if row == self.size:
            return 1
        return sum(
            self.place(row + 1, columns | {c}, rising | {row + c}, falling | {row - c})
            for c in range(self.size)
            if c not in columns and row + c not in rising and row - c not in falling
        )


class Words(Task):
    count: int

    def run(self) -> None:
        text = " ".join(f"w{n * n % 30_011:x}" for n in range(self.count))
        counts = json.loads(json.dumps(Counter(re.findall(r"\w+", text.upper()))))
        ranked = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
        self.context.post_results({"commonest": ranked[:10]})


class Asks(Task):
    loops: int

    def run(self) -> None:
        for step in range(self.loops):
            if self.stop_requested or self.context.should_checkpoint():
                break
            self.context.report_progress(step)
        self.context.post_results({"progress": self.context.progress})


class Takes(Task):
    data: bytes

    def run(self) -> None:
        self.context.post_results({"sample": self.data[::100_003]})


class Reads(Task):
    element: DataElementID

    def run(self) -> None:
        stream = self.context.get_data_element(self.element).get_stream()
        ends = [piece[-8:] for piece in iter(lambda: stream.read(1 << 20), b"")]
        self.context.post_results({"ends": ends})


class Posts(Task):
    size: int

    def run(self) -> None:
        self.context.post_results({"data": bytes(range(256)) * (self.size // 256)})
