"""Migrations that the scheduler decides by itself."""

import signal
import threading
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from frontier_sdk import TaskFailed
from tests.grid.gated_tasks import Stages
from tests.grid.machines import Witness, host_at, open_gate, story
from tests.grid.policy_tasks import Burns, Grows
from tests.harness import watch_until


@pytest.fixture(autouse=True)
def work_starts_on_alice(boss):
    boss.admin.set_priority("alice", 1)


@contextmanager
def throttled(host):
    """Lets it run for about a fiftieth of the time."""
    done = threading.Event()

    def cycle():
        with suppress(psutil.NoSuchProcess):
            while not done.is_set():
                host.suspend()
                done.wait(0.25)
                host.resume()
                done.wait(0.005)

    (thread := threading.Thread(target=cycle)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_task_out_of_memory_resumes_where_there_is_more_until_there_is_none(boss):
    handle = boss.submit(Grows, {"megabytes": 900}, memory_mb=512, max_retries=0)
    assert handle.result() == {"megabytes": 900, "resumed": True}
    assert story(handle) == [("alice", 0, "out_of_memory"), ("carol", 1, "completed")]

    handle = boss.submit(Grows, {"megabytes": 3000}, memory_mb=512)
    with pytest.raises(TaskFailed, match="2048") as failure:
        handle.result()
    assert failure.value.reason == "out_of_memory"
    assert [each.provider for each in handle.history()] == ["alice", "carol", "carol"]


def test_a_task_that_will_miss_its_deadline_moves_to_a_faster_provider(trio_grid, boss):
    # A second and a half of CPU time, which would take alice over a minute.
    job = boss.map(Burns, [{"steps": 150}], end_before=time.time() + 35)
    (handle,) = job.tasks
    witness, host = Witness(handle), host_at(trio_grid.providers["alice"], 1)
    with throttled(host):
        host.send_signal(signal.SIGRTMIN + 1)
        handle.result()
    slow, fast = handle.history()
    assert (slow.provider, slow.outcome, slow.stop_reason) == ("alice", "stopped", "deadline")
    assert (fast.provider != "alice", fast.start_progress > 0) == (True, True)
    assert job.counters() == {"steps": 150}
    witness.assert_it_only_went_forward()


def test_a_drained_provider_hands_over_its_work_and_gets_none_until_undrained(trio_grid, boss):
    handle = boss.submit(Stages, {"stages": 1}, max_retries=0)
    watch_until(handle, lambda status: status.progress == 1)
    boss.admin.set_priority("bob", 1)
    boss.admin.drain(boss.providers()[0])
    assert handle.result()["from"] == 1
    assert story(handle) == [("alice", 0, "stopped"), ("bob", 1, "completed")]
    assert handle.history()[0].stop_reason == "drained"

    boss.admin.drain("bob")
    boss.admin.drain("carol")
    assert [each.drained for each in boss.providers()] == [True] * 3
    handle = boss.submit(Stages, {"stages": 1})
    assert "drained" in handle.status().waiting_for
    boss.admin.undrain("alice")
    open_gate(trio_grid.providers["alice"], 1)
    assert handle.result()["from"] == 0


def test_a_straggler_is_overtaken_by_a_backup_from_its_checkpoint(boss):
    job = boss.map(Stages, [{"stages": 1}, {"stages": 0}])  # Nobody opens the first one's gate.
    assert [each["from"] for each in job.results()] == [1, 0]
    original, backup = job.tasks[0].history()
    assert (original.provider, original.outcome, original.backup) == ("alice", "canceled", False)
    assert (backup.start_progress, backup.replica, backup.backup) == (1, original.replica, True)
    assert backup.provider != "alice"
    assert job.counters() == {"stages": 1}
