import queue
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from frontier_sdk import (
    Client,
    FrontierError,
    InvalidSpec,
    NotFound,
    State,
    TaskCanceled,
    TaskFailed,
)
from tests.harness import PATIENCE, watch_until
from tests.sdk.tasks import NOWHERE, Count, Nothing, Square


def test_a_task_from_submission_to_removal(client):
    handle = client.submit(Square, {"n": 7})
    statuses = list(handle.watch())
    final = statuses[-1]
    assert (final.state, final.progress, final.total) == (State.COMPLETED, 1, 1)
    assert (final.error, final.waiting_for) == (None, None)
    assert final.results == handle.result() == handle.result(0) == {"square": 49, "padding": b""}
    assert [handle.status()] == list(handle.watch()) == [final]
    assert handle.logs() == "squaring 7\n"
    (attempt,) = handle.history()
    assert (
        attempt.provider in [provider.name for provider in client.providers()] == ["left", "right"]
    )
    assert (attempt.outcome, attempt.runtime, attempt.replica) == ("completed", "process", 0)
    assert attempt.started_at <= attempt.ended_at

    handle.cancel()
    handle.migrate()
    assert handle.status() == final
    handle.remove()
    handle.remove()
    assert client.jobs() == []
    for use in (handle.status, handle.result, handle.logs, handle.cancel, handle.migrate):
        with pytest.raises(NotFound):
            use()


def test_no_results_are_an_empty_dict(client):
    handle = client.submit(Nothing)
    assert handle.result() == handle.status().results == {}


def test_a_failure_brings_its_traceback_as_inert_text(client):
    handle = client.submit(Square, {"n": -1})
    with pytest.raises(TaskFailed, match=r"(?s)in run.*ValueError: negative \\x1b") as caught:
        handle.result()
    status = handle.status()
    assert (status.state, status.error) == (State.FAILED, caught.value.error)
    assert caught.value.reason == "exception"


def test_a_running_task_migrates_and_is_canceled(client):
    handle = client.submit(Count)
    watch_until(handle, lambda status: status.progress >= 3)
    with pytest.raises(TimeoutError, match="It runs"):
        handle.result(0)
    with pytest.raises(FrontierError, match="No provider is named 'middle'"):
        handle.migrate("middle")
    with pytest.raises(InvalidSpec, match="takes a provider"):
        handle.migrate(3)
    (other,) = [each for each in client.providers() if not each.running]
    handle.migrate(other)
    watch_until(handle, lambda _: len(handle.history()) == 2)
    handle.cancel()
    with pytest.raises(TaskCanceled):
        handle.result()
    first, second = handle.history()
    assert (first.outcome, second.outcome, second.provider) == ("stopped", "canceled", other.name)
    assert second.start_progress >= 3


@pytest.mark.parametrize("timeout", [0, 0.05, -1])
def test_a_timeout_says_what_the_task_waits_for(client, timeout):
    handle = client.submit(Nothing, **NOWHERE)
    with pytest.raises(TimeoutError, match="waiting for a provider with not-installed") as caught:
        handle.result(timeout)
    assert isinstance(caught.value, FrontierError)
    assert handle.status().state is State.QUEUED


def test_a_new_process_attaches_by_id(client, monkeypatch):
    job = client.map(Square, [{"n": 2}, {"n": 3}])
    program = (
        "import sys; from frontier_sdk import Client; client = Client()\n"
        "print(client.task(sys.argv[1]).result()['square'])\n"
        "job = client.job(sys.argv[2]); job.submit({'n': 4})\n"
        "print([each['square'] for each in job.results()])"
    )
    monkeypatch.setenv("FRONTIER_URL", client.url)
    command = [sys.executable, "-c", program, job.tasks[1].id, job.id]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.stdout, done.stderr, done.returncode) == ("9\n[4, 9, 16]\n", "", 0)


def test_callbacks_run_in_order_may_block_and_survive_one_that_fails(client, caplog):
    handle, heard = client.submit(Count, {"steps": 30}), queue.SimpleQueue()
    handle.add_callback(lambda _: 1 / 0)
    handle.add_callback(sys.exit)
    handle.add_callback(
        lambda status: heard.put((status, status.state.finished and handle.result()))
    )
    progress, result = [], None
    while not result:
        status, result = heard.get(timeout=PATIENCE)
        progress.append(status.progress)
    assert (progress, result) == (sorted(progress), {"done": 30})
    assert "ZeroDivisionError" in caplog.text

    handle.add_callback(heard.put)
    assert heard.get(timeout=PATIENCE) == status
    with pytest.raises(TypeError, match="takes a function"):
        handle.add_callback(None)


def test_closing_after_the_result_still_gives_the_last_callback(client):
    for n in range(10):
        heard = []
        with Client(client.url) as brief:
            handle = brief.submit(Square, {"n": n})
            handle.add_callback(heard.append)
            handle.result()
        assert heard[-1].state is State.COMPLETED


def test_threads_share_a_client(client):
    def square(n):
        if n % 2:
            return client.submit(Square, {"n": n}).result()["square"]
        return client.map(Square, [{"n": n}]).results()[0]["square"]

    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(square, range(40))) == [n * n for n in range(40)]


@pytest.mark.parametrize("whole_job", [False, True])
@pytest.mark.parametrize("running", [False, True])
def test_a_watcher_hears_of_a_removal_as_a_removal(client, whole_job, running):
    job = client.map(Count, [{}], **{} if running else NOWHERE)
    statuses = job.tasks[0].watch()
    next(status for status in statuses if status.progress or not running)
    (job if whole_job else job.tasks[0]).remove()
    with pytest.raises(NotFound, match="removed"):
        list(statuses)


def test_closing_a_client_ends_its_waits_and_not_its_tasks(client):
    with ThreadPoolExecutor() as threads:
        with Client(client.url) as brief:
            handle = brief.submit(Nothing, **NOWHERE)
            statuses = handle.watch()
            next(statuses)
            waits = [threads.submit(list, statuses), threads.submit(handle.result)]
        for use in (*(wait.result for wait in waits), handle.status, handle.result, brief.jobs):
            with pytest.raises(FrontierError, match="client is closed"):
                use()
    assert client.task(handle.id).status().state is State.QUEUED
