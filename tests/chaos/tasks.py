"""The one task of a chaos run. Being one, all its jobs share warm hosts."""

import hashlib
import time

from frontier import DataElementID, Task, TaskStoppedException

STEP_SECONDS = 0.1


class Chain(Task):
    """A chain of hashes, so a step that is skipped, repeated or misread changes the answer."""

    link: bytes
    steps: int = 1
    done: int = 0
    ballast: bytes = b""
    data: DataElementID | None = None

    def run(self) -> None:
        while self.done < self.steps:
            if self.stop_requested:
                raise TaskStoppedException
            self.link, self.ballast = step(self.link, self.ballast, self._read())
            self.done += 1
            self.context.count("steps")
            if self.done < self.steps:
                names = "link", "steps", "done", "ballast", "data"
                state = {name: getattr(self, name) for name in names}
                self.context.log_checkpoint(state, progress=self.done)
                time.sleep(STEP_SECONDS)
        self.context.count("tasks")
        self.context.post_results({"link": self.link, "ballast": self.ballast})

    def _read(self):
        if self.data is None:
            return b""
        return self.context.get_data_element(self.data).get_stream().read()


def step(link, ballast, data):
    link = hashlib.sha256(link + ballast + data).digest()
    return link, link * (len(ballast) // len(link))
