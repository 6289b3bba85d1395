"""Researchers who submit jobs all through the storm, and write down what they are told."""

import itertools
import re
import threading
import time
from random import Random

from frontier_sdk import FrontierError, NotFound, TaskCanceled, TaskFailed
from tests.chaos.checker import Record
from tests.chaos.tasks import Chain, step

_LARGE_BYTES = 80 * 1024
"""More than travels inline."""

LONG_JOBS = (
    {},
    {"ballast": _LARGE_BYTES},
    {"data": 300_000},
    {"ballast": _LARGE_BYTES, "quorum": 2},
)
"""One of each is under way for as long as the storm lasts."""


class Workload:
    def __init__(self, seed, tasks, client, auditor):
        self._seed, self._tasks, self._client, self._auditor = seed, tasks, client, auditor
        self._lock = threading.Lock()
        self._claimed = 0
        self.records = []
        self.removed = set()
        self.doubtful = set()
        """Jobs that were refused with a warning that part of them may be stored."""

    def acknowledged(self):
        return sum(len(record.answers) for record in self.records)

    def ended(self):
        return sum(len(record.watched) for record in self.records)

    def progress(self):
        return self.ended() / self._tasks

    def is_busy(self):
        return any(len(record.watched) < len(record.answers) for record in reversed(self.records))

    def submit_short_jobs(self, number, storm):
        """Keeps pace with the storm, so that the tasks are spread over all of it."""
        random = Random(f"{self._seed} short {number}")
        while True:
            size = random.randint(1, min(1500, 1 + self._tasks // 10))
            with self._lock:
                first, self._claimed = self._claimed, self._claimed + size
            if first >= self._tasks:
                return
            while storm.progress() < first / self._tasks and not storm.over.is_set():
                time.sleep(0.1)
            quorum = 2 if random.random() < 0.05 else 1
            self._see_through(random, min(size, self._tasks - first), 1, quorum=quorum)

    def submit_long_jobs(self, number, storm):
        random = Random(f"{self._seed} long {number}")
        while not storm.over.is_set():
            self._see_through(random, 1, random.randint(10, 30), **LONG_JOBS[number])

    def audit(self, record):
        """Read the job afresh, through a client that has seen nothing of it."""
        try:
            job = self._auditor.job(record.id)
        except NotFound:
            return
        if len(record.watched) >= len(record.answers):
            try:
                record.stored = dict(enumerate(job.results(timeout=30)))
            except (TaskFailed, TaskCanceled, TimeoutError):
                record.stored = None
        if record.stored is None:
            record.stored = {_index(handle): _outcome(handle, 0) for handle in job.tasks}
        record.counters = job.counters()

    def remove(self, job_id):
        self._insist(self._client.job(job_id).remove)
        self.removed.add(job_id)

    def _see_through(self, random, size, steps, ballast=0, data=0, quorum=1):
        content = random.randbytes(data)
        shared = {"steps": steps, "ballast": random.randbytes(ballast)} if steps > 1 else {}
        if content:
            shared["data"] = self._insist(lambda: self._client.upload(content))
        tasks = [{"link": random.randbytes(8), **shared} for _ in range(size)]
        singly = min(size - 1, 3)
        options = {"quorum": quorum, "checkpoint_interval": 0.3, "memory_mb": 256}
        job = self._insist(lambda: self._client.map(Chain, tasks[: size - singly], **options))
        record = Record(job.id, [_answer(task, content) for task in tasks], steps * size)
        for index in range(size - singly, size):
            self._add(job, index, tasks[index])
        self.records.append(record)
        for handle in job.as_completed():
            record.watched.append((_index(handle), _outcome(handle, None)))
        if random.random() < 0.3:  # The rest must outlast the storm.
            self.audit(record)
            self.remove(job.id)

    def _add(self, job, index, task):
        # A refusal may follow a try that was stored and never answered.
        tries = itertools.count()
        self._insist(lambda: (next(tries) and len(job.tasks) > index) or job.submit(task))

    def _insist(self, call):
        """The SDK rides out every fault by itself, but for a full disk."""
        while True:
            try:
                return call()
            except FrontierError as error:
                if not re.search(r"disk .*full", str(error)):
                    raise
                for note in getattr(error, "__notes__", ()):
                    self.doubtful.update(re.findall(r"may be stored as (\w+)", note))
            time.sleep(0.2)


def _answer(task, data):
    link, ballast = task["link"], task.get("ballast", b"")
    for _ in range(task.get("steps", 1)):
        link, ballast = step(link, ballast, data)
    return {"link": link, "ballast": ballast}


def _index(handle):
    return int(handle.id.rpartition("-")[2])


def _outcome(handle, timeout):
    try:
        return handle.result(timeout)
    except (TaskFailed, TaskCanceled) as error:
        return str(error)
    except TimeoutError:
        return None
