import os
import sys
import threading
import time

from frontier import Task, TaskStoppedException


class Brief(Task):
    """Very short, unless `act` says otherwise."""

    n: int
    act: str = ""

    def run(self):
        self.context.count("runs")
        caller = sys._getframe()
        while caller.f_code.co_name != "_obey":
            caller = caller.f_back
        followed = "ending" in caller.f_locals  # The host went on to it by itself.
        match self.act:
            case "print":
                print(f"from {self.n}")
            case "raise":
                raise ValueError(f"from {self.n}")
            case "crash":
                os.write(2, f"from {self.n}".encode())
                os._exit(3)
            case "thread":
                threading.Thread(target=time.sleep, args=[60], daemon=True).start()
            case "checkpoint":
                self.context.log_checkpoint({"n": self.n}, progress=7)
            case "large":
                self.context.post_results({"n": self.n, "large": bytes([self.n % 256]) * 100_000})
                return
            case "linger":
                self.context.report_progress(1)
                while not self.stop_requested:
                    time.sleep(0.01)
                self.context.log_checkpoint({"n": self.n})
                raise TaskStoppedException
        results = {"n": self.n, "followed": followed, "threads": threading.active_count()}
        self.context.post_results(results)
