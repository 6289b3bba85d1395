"""Tasks that show which host they ran in, or try to spoil it for others."""

import os
import sys
import time
from pathlib import Path

from frontier import Task
from tests.grid.gates import wait_at

_CHANNEL_FD = 3
earlier_runs = []


class Remembers(Task):
    fail: bool = False

    def run(self):
        self.context.post_results({"earlier": len(earlier_runs)})
        earlier_runs.append(self)
        if self.fail:
            raise RuntimeError


class Waits(Task):
    gate: int = 0

    def run(self):
        if self.gate:
            wait_at(self, self.gate)


class Misbehaves(Task):
    how: str

    def run(self):
        self.context.report_progress(1)
        while True:
            match self.how:
                case "exit":
                    os._exit(0)
                case "abort":
                    os.abort()
                case "segfault":
                    __import__("ctypes").string_at(0)
                case "garbage":
                    os.write(_CHANNEL_FD, b"garbage" * 99)
                case "print":
                    print("x" * 100_000)
                case "checkpoint":
                    self.context.log_checkpoint({"how": "checkpoint"})
                case "post":
                    self.context.post_results({"noise": os.urandom(1 << 20)})
                case "sleep":
                    time.sleep(1)


def look_around(engine):
    """All the text in which a provider's invite might be found."""
    found = [repr(os.environ), repr(sys.argv)]
    for name in ("cmdline", "environ"):
        try:
            found.append(Path(f"/proc/{engine}/{name}").read_text())
        except OSError as error:
            found.append(str(error))
    return found


class LooksAround(Task):
    engine: int

    def run(self):
        self.context.post_results({"found": look_around(self.engine)})
