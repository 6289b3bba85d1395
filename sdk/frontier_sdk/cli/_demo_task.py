"""The demo's task. examples/lucas_lehmer.py is the whole test, at full speed."""

import time

from frontier import Task


class Residue(Task):
    """The Lucas-Lehmer sequence for 2^p - 1. One wrong step changes all that follow."""

    p: int
    steps: int
    done: int = 0
    s: int = 4

    def run(self) -> None:
        modulus = 2**self.p - 1
        for done in range(self.done + 1, self.steps + 1):
            # 2^p is 1 in this modulus, so adding the high bits to the low ones saves a division.
            square = self.s * self.s + modulus - 2
            self.s = ((square & modulus) + (square >> self.p)) % modulus
            if done % 100 == 0:
                time.sleep(0.04)  # On any machine, slow enough to watch and to kill midway.
            self.context.report_progress(done, self.steps)
            if self.context.should_checkpoint():
                state = {"p": self.p, "steps": self.steps, "done": done, "s": self.s}
                self.context.log_checkpoint(state)
        self.context.post_results({"residue": f"{self.s % 2**64:016X}"})
