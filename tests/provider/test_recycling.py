"""Recycling through a real grid, from the client's option to the end of a process."""

import re
import time
from datetime import UTC, timedelta
from datetime import time as time_of_day

import psutil
import pytest

from frontier_provider.recycling import USUAL_IDLE_SECONDS
from frontier_sdk import InvalidSpec
from tests.harness import eventually
from tests.provider.recycled_tasks import Locates


def locate(client, count=1, **recycle):
    job = client.map(Locates, [{}] * count, recycle=recycle, tags="only")
    return [results["pid"] for results in job.results()]


def await_end(pid):
    began = time.monotonic()
    eventually(lambda: not psutil.pid_exists(pid), "the host ends")
    assert time.monotonic() - began < USUAL_IDLE_SECONDS / 2


def test_the_rules_reach_the_provider(grid):
    grid.provider("desktop", "--always", "--runtime", "process", "--tag", "only")
    client = grid.client()

    first, second = (client.submit(Locates) for _ in range(2))
    assert first.result() == second.result()
    assert (first.logs(), second.logs()) == ("setting up\nrunning\n", "running\n")

    pids = locate(client, 3, tasks=2, interval=timedelta(hours=1), times=[time_of_day(3, 30)])
    assert sorted(map(pids.count, set(pids))) == [1, 2]

    # This job never runs, and keeps the code referenced.
    holder = client.submit(Locates, tags="nowhere")
    (pid,) = set(locate(client, 3, job_completion=True))
    await_end(pid)

    (pid,) = set(locate(client, 2, unreferenced=True) + locate(client, 2, unreferenced=True))
    holder.cancel()
    await_end(pid)


@pytest.mark.parametrize(
    ("recycle", "said"),
    [
        ({"idle_timout": 1}, "Did you mean 'idle_timeout'?"),
        ({7: 1}, "no rule 7. It has interval, "),
        ({"tasks": 1.5}, "recycle's tasks must be a whole number"),
        ({"tasks": 0}, "recycle's tasks"),
        ({"unreferenced": "no"}, "must be True or False"),
        ({"times": time_of_day(3, tzinfo=UTC)}, "no time zone"),
        ({"times": "25:00"}, "Write HH:MM"),
        (True, "recycle must be a dict"),
    ],
)
def test_a_bad_rule_is_refused(client, recycle, said):
    with pytest.raises(InvalidSpec, match=re.escape(said)):
        client.submit(Locates, recycle=recycle)
