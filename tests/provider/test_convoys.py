"""Short tasks that a host runs one after another remain tasks of their own."""

import random

import pytest

from frontier_sdk import State, TaskFailed
from tests.harness import PATIENCE, Grid, eventually
from tests.provider.convoy_tasks import Brief


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("convoys")) as grid:
        grid.provider("desktop", "--runtime", "process", slots=2)
        yield grid.client()


def test_whatever_one_does_in_a_convoy_is_its_own(client):
    chance, acts = random.Random(0), [""] * 1500
    odd = ["print", "checkpoint", "large"] * 15 + ["raise", "crash", "thread"] * 3
    for index, act in zip(chance.sample(range(100, len(acts)), len(odd)), odd, strict=True):
        acts[index] = act
    job = client.map(Brief, [{"n": n, "act": act} for n, act in enumerate(acts)], max_retries=0)
    job.wait(PATIENCE)

    tasks, followers = job.tasks, 0
    for n, (task, act) in enumerate(zip(tasks, acts, strict=True)):
        if act in ("raise", "crash"):
            with pytest.raises(TaskFailed, match=rf"from {n}\b"):
                task.result()
            continue
        results = task.result()
        followers += results.get("followed", 0)
        assert results["n"] == n
        if act == "large":
            assert results["large"] == bytes([n % 256]) * 100_000
        else:
            assert results["threads"] == 1 + (act == "thread")
    assert followers > 100
    assert job.counters()["runs"] == len(acts) - acts.count("crash")
    for n in {n + step for n, act in enumerate(acts[:-1]) if act for step in (-1, 0, 1)}:
        if acts[n] != "crash":
            assert tasks[n].logs() == (f"from {n}\n" if acts[n] == "print" else "")
        assert tasks[n].status().progress == (7 if acts[n] == "checkpoint" else 0)


@pytest.mark.parametrize("order", ["migrate", "cancel"])
def test_a_long_task_in_a_convoy_holds_up_no_other_and_can_be_stopped(client, order):
    job = client.map(Brief, [{"n": n, "act": "linger" * (n == 400)} for n in range(800)])
    tasks = job.tasks
    lingering = tasks.pop(400)
    eventually(lambda: job.counters().get("runs") == len(tasks))
    assert eventually(lambda: lingering.status().progress) == 1
    getattr(lingering, order)()
    job.wait(PATIENCE)
    assert lingering.status().state is (State.CANCELED if order == "cancel" else State.COMPLETED)
    finished = {task.id: task.result()["n"] for task in job.as_completed() if task != lingering}
    assert finished == {f"{job.id}-{n}": n for n in range(800) if n != 400}
