from datetime import UTC, datetime, timedelta

import pytest

from frontier_sdk import Client, NotFound, State, TaskCanceled, TaskFailed, _job
from tests.harness import eventually
from tests.sdk.tasks import NOWHERE, Count, Nothing, Square


def test_results_come_in_order_across_batches(client):
    job = client.map(Square, ({"n": n} for n in range(1100)))
    assert [each["square"] for each in job.results()] == [n * n for n in range(1100)]
    assert job.counters() == {"squares": 1100}
    assert len(client.job(job.id).results(timeout=0)) == 1100


def test_a_job_is_found_again_with_its_labels(client):
    first = client.map(Nothing, [{}], name="sweep é", attributes={"run": 3})
    second = client.map(Nothing, [None])
    assert client.jobs() == [first, second]
    found = client.job(first.id)
    assert (found.name, found.attributes, second.name) == ("sweep é", {"run": "3"}, "Nothing")
    assert abs(datetime.now(UTC) - found.created_at) < timedelta(hours=1)
    assert found.tasks == first.tasks == [client.task(first.tasks[0].id)]


def test_an_empty_job_is_finished_and_can_grow(client, capsys):
    job = client.map(Square, [])
    assert job.tasks == job.results(0) == list(job.as_completed()) == []
    job.wait(progress=True)
    handle = job.submit({"n": 3})
    job.wait(progress=True)
    assert "1/1" in capsys.readouterr().err
    assert job.tasks == [handle]
    assert job.results()[0]["square"] == 9


def test_as_completed_does_not_wait_for_the_first(client):
    job = client.map(Count, [{}, {"steps": 0}])
    endless, quick = job.tasks
    finishing = job.as_completed()
    assert next(finishing) == quick
    with pytest.raises(TimeoutError, match="1 of its 2 tasks"):
        job.wait(0)
    job.cancel()
    assert list(finishing) == [endless]
    with pytest.raises(TaskCanceled):
        job.results()
    assert [task.status().state for task in job.tasks] == [State.CANCELED, State.COMPLETED]


def test_a_failure_is_raised_by_results_but_not_by_wait(client):
    job = client.map(Square, [{"n": 1}, {"n": -1}, {"n": 2}])
    job.wait()
    with pytest.raises(TaskFailed, match=job.tasks[1].id):
        job.results()
    job.tasks[1].remove()
    assert [each["square"] for each in job.results()] == [1, 4]


def test_a_wait_goes_on_without_a_removed_task_and_ends_with_a_removed_job(client):
    for whole_job in (False, True):
        job = client.map(Count, [{"steps": 0}, {}])
        finishing = job.as_completed()
        next(finishing)
        if whole_job:
            job.remove()
            with pytest.raises(NotFound, match="removed"):
                next(finishing)
        else:
            job.tasks[1].remove()
            assert list(finishing) == []


def test_tasks_follows_submissions_and_removals(client):
    job = client.map(Nothing, [{}] * 3, **NOWHERE)
    a, b, c = job.tasks
    job.tasks.clear()
    client.task(b.id).remove()
    assert job.tasks == [a, c]
    with Client(client.url) as other:
        d = other.job(job.id).submit()
        assert job.tasks == [a, c, d]
        other.task(a.id).remove()
        eventually(lambda: job.tasks == [c, d])
        other.job(job.id).remove()
    with pytest.raises(NotFound):
        job.tasks[0]


def test_indexing_tasks_in_a_loop_lists_them_once(client, monkeypatch):
    monkeypatch.setattr(_job, "_LISTING_SECONDS", 3600)
    job = client.map(Nothing, [{}] * 50, **NOWHERE)
    stub, listed = client._session.stub, []
    ask = stub.ListTasks

    def counted(*arguments, **options):
        page = ask(*arguments, **options)
        listed.extend(page.indexes)
        return page

    monkeypatch.setattr(stub, "ListTasks", counted)
    assert len({job.tasks[i] for i in range(50)}) == len(listed) == 50
