"""A door that records what passes through it."""

import hashlib

from frontier import DataElementID, Task
from frontier.task.codec import decode, encode
from frontier.task.runner import Run


class RecordingDoor:
    def __init__(self):
        self.progress, self.results, self.checkpoints, self.reads = [], [], [], []
        self.elements = {}

    def add(self, content):
        digest = hashlib.sha256(content).hexdigest()
        self.elements[digest] = content
        return DataElementID(digest)

    def report_progress(self, value, total):
        self.progress.append((value, total))

    def post_results(self, results):
        self.results.append(decode(results))

    def log_checkpoint(self, task_class, parameters, progress, counters):
        self.checkpoints.append((task_class, decode(parameters), progress, counters))

    def element_length(self, digest):
        return len(self.elements[digest])

    def read_element(self, digest, offset, size):
        self.reads.append((offset, size))
        return self.elements[digest][offset : offset + size]

    def run(self, task_class, parameters=None, **options):
        return Run(self, task_class, encode(parameters or {}).data, **options)


def doing(body):
    """A task class whose run() is `body(task)`."""

    class Doing(Task):
        n: int = 0
        data: object = None

        def run(self):
            body(self)

    return Doing
