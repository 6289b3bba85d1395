import hashlib
import time

from frontier import DataElementID, Task, TaskStoppedException


class Square(Task):
    n: int
    seconds: float = 0
    padding: int = 0

    def run(self):
        time.sleep(self.seconds)
        self.context.count("squares")
        print(self.n)
        self.context.post_results(
            {"square": self.n**2, "padding": bytes([self.n % 256]) * self.padding}
        )


class Endless(Task):
    """Keeps replacing a checkpoint that is large enough to be an element."""

    step: int = 0
    ballast: bytes = b""
    until: int = 10**9

    def run(self):
        assert self.ballast == self._ballast() or not self.step
        while self.step < self.until:
            if self.stop_requested:
                raise TaskStoppedException
            time.sleep(0.05)
            self.step += 1
            state = {"step": self.step, "ballast": self._ballast(), "until": self.until}
            self.context.log_checkpoint(state, progress=self.step)
        self.context.post_results({"step": self.step})

    def _ballast(self):
        return self.step.to_bytes(4) * 25_000


class Digest(Task):
    data: DataElementID

    def run(self):
        stream = self.context.get_data_element(self.data).get_stream()
        self.context.post_results({"digest": hashlib.sha256(stream.read()).hexdigest()})
