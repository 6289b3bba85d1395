"""Tasks share a record only when theirs would be the same."""

import itertools
import random

from frontier.scheduler.model import Attempt, Checkpoint, Job, Replica, Task, Vote
from frontier.store import records
from tests.store.test_contract import SPEC


def assigned(kind=Replica):
    task = Task(Job(SPEC), 0)
    replica = kind(task, 0)
    replica.attempt = Attempt(replica, 1, "p", "p", "o", "process", 1, 0.0, 0.0)
    task.replicas.append(replica)
    return task


def test_no_task_gets_its_neighbours_record():
    changes = [
        ("owners", frozenset("a")),
        ("vote", Vote(None, {})),
        ("checkpoint", Checkpoint("m:T", b"", 0.0, {})),
        ("results", b""),
        ("lost", assigned().replicas[0].attempt),
        ("attempt", None),
        ("fails", 1),
    ]
    chance, tasks = random.Random(0), [assigned() for _ in range(500)]
    for task in tasks:
        for name, value in chance.sample(changes, chance.choice([0, 0, 1, 2])):
            setattr(task.replicas[0], name, value)
    packed = list(records.pack_each_live(tasks))
    assert packed == list(map(records.pack_live, tasks))
    assert any(first is second for first, second in itertools.pairwise(packed))


def test_the_outline_looks_at_all_that_goes_into_a_replicas_record():
    """Also at a field that is added later."""
    read = set()

    class Watched(Replica):
        def __getattribute__(self, name):
            read.add(name)
            return super().__getattribute__(name)

    def read_by(function):
        task = assigned(Watched)
        read.clear()
        function(task)
        return set(read)

    assert {"attempt", "vote"} < read_by(records.pack_live) <= read_by(records._outline)
