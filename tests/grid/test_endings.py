"""The contract between a task and the grid. Every runtime must keep it: see `runtime`."""

from functools import partial

import pytest

from frontier_provider.sandbox.wasm.python.build import compiled_runtime
from frontier_provider.settings import default_runtime_cache
from frontier_sdk import State, TaskCanceled, TaskFailed
from tests.grid import contract_tasks as tasks
from tests.grid.machines import story
from tests.harness import eventually, watch_until

OTHER = {"left": "right", "right": "left"}


@pytest.fixture(params=["process", "wasm"])
def runtime(request):
    if request.param == "wasm":
        compiled_runtime(default_runtime_cache())  # Or the first test would wait for the build.
    return request.param


@pytest.fixture
def submit(client, runtime):
    """With no retries unless a test asks for them, so that one used up by mistake shows."""
    return partial(client.submit, runtime=runtime, max_retries=0)


def outcomes(handle):
    return [attempt.outcome for attempt in handle.history()]


def reach(handle, progress):
    return watch_until(handle, lambda status: status.progress >= progress)


def test_returning_completes_with_empty_results(submit, runtime):
    handle = submit(tasks.Ends, {"ways": []})
    assert handle.result() == {}
    status, (attempt,) = handle.status(), handle.history()
    assert (status.state, status.results, status.error) == (State.COMPLETED, {}, None)
    assert (attempt.outcome, attempt.runtime, attempt.replica) == ("completed", runtime, 0)
    assert attempt.started_at <= attempt.ended_at


def test_stops_and_postponements_have_no_limit_and_resume_from_the_checkpoint(submit):
    ways = ["stopped"] * 5 + ["postponed"] * 4
    handle = submit(tasks.Ends, {"ways": ways})
    assert handle.result() == {}
    history = handle.history()
    assert outcomes(handle) == [*ways, "completed"]
    assert [attempt.start_progress for attempt in history] == list(range(10))
    assert (history[-1].started_at - history[-2].ended_at).total_seconds() > 0.7


@pytest.mark.parametrize(
    ("way", "limit", "outcome", "reason", "said"),
    [
        ("recoverable", "max_retries", "recoverable", "exception", "RecoverableError: as asked"),
        ("abort", "max_retries", "crashed", "crashed", "the task's process"),
        ("exception", "max_fails", "exception", "exception", "ZeroDivisionError: as asked"),
        ("exit", "max_fails", "exception", "exception", "SystemExit"),
    ],
)
def test_a_failure_is_retried_up_to_its_own_limit(submit, way, limit, outcome, reason, said):
    options = {"max_retries": 9, "max_fails": 9, limit: 1}
    lucky, unlucky = (submit(tasks.Ends, {"ways": [way] * n}, **options) for n in (1, 2))
    assert lucky.result() == {}
    assert outcomes(lucky) == [outcome, "completed"]
    with pytest.raises(TaskFailed, match=said) as failure:
        unlucky.result()
    assert failure.value.reason == reason
    assert outcomes(unlucky) == [outcome, outcome]


def test_by_default_an_exception_is_final_and_shows_the_tasks_own_lines(client, runtime):
    handle = client.submit(tasks.Ends, {"ways": ["interrupt"]}, runtime=runtime)
    with pytest.raises(TaskFailed) as failure:
        handle.result()
    assert 'raise _ERRORS[way]("as asked")' in failure.value.error
    assert (handle.status().state, outcomes(handle)) == (State.FAILED, ["exception"])


def test_needing_more_memory_than_any_provider_has_is_named(submit):
    assert submit(tasks.Hoards, {"megabytes": 32}, memory_mb=64).result() == {"bytes": 32 << 20}
    with pytest.raises(TaskFailed, match="raise memory_mb") as failure:
        submit(tasks.Hoards, {"megabytes": 1900}, memory_mb=64).result()
    assert failure.value.reason == "out_of_memory"


@pytest.mark.parametrize(
    ("rounds", "final"),
    [
        ([[{"a": 1}, {"b": 2}]], {"b": 2}),
        ([[{"a": 1}], [], []], {"a": 1}),
        ([[{"a": bytes(100_000)}], []], {"a": bytes(100_000)}),
        ([[{"a": bytes(100_000)}], [{"b": 2}], []], {"b": 2}),
        ([[{"a": 1}], [{}]], {}),
    ],
    ids=["in one run", "kept", "large, kept", "large, replaced", "emptied"],
)
def test_the_last_results_are_final_across_restarts(submit, rounds, final):
    assert submit(tasks.Posts, {"rounds": rounds}).result() == final


def test_a_checkpoint_replaces_the_class_and_all_parameters(submit):
    handle = submit(tasks.Larva, {"food": "wool"})
    reach(handle, 8)
    handle.migrate()
    assert handle.result() == {
        "wings": 4,
        "food": "none",
        "progress": 7,
        "refused to go back": True,
    }
    assert handle.status().progress == 8


def test_migration_goes_where_it_is_told_and_counts_nothing_twice(client, submit):
    handle = submit(tasks.Counts)
    reach(handle, 101)
    home = handle.history()[0].provider
    handle.migrate()
    reach(handle, 201)
    handle.migrate(to=home)
    handle.result()
    assert story(handle) == [
        (home, 0, "stopped"),
        (OTHER[home], 100, "stopped"),
        (home, 200, "completed"),
    ]
    assert handle.logs() == "from 0\nfrom 100\nfrom 200\n"
    assert client.jobs()[0].counters() == {"numbers": 300, "sum": sum(range(300))}


@pytest.mark.parametrize(
    ("task", "results", "endings"),
    [
        (tasks.FinishesAnyway, {"stopped": True}, ["completed"]),
        (tasks.SavesInStop, {"saved": True}, ["stopped", "completed"]),
    ],
)
def test_a_stopped_task_has_time_to_finish_or_to_save(submit, task, results, endings):
    handle = submit(task)
    reach(handle, 1)
    handle.migrate()
    assert (handle.result(), outcomes(handle)) == (results, endings)


def test_a_task_that_ignores_stop_is_killed_after_the_grace_and_not_blamed(submit):
    handle = submit(tasks.Stubborn)
    watch_until(handle, lambda status: status.results == {"interim": True})
    handle.migrate()
    assert handle.result() == {"interim": True}
    killed, resumed = handle.history()
    assert (killed.outcome, resumed.provider) == ("stopped", OTHER[killed.provider])
    assert (killed.ended_at - killed.started_at).total_seconds() >= 2


def test_cancel_ends_running_and_queued_tasks_and_frees_their_slots(submit):
    running = [submit(tasks.Stubborn) for _ in OTHER]
    for handle in running:
        reach(handle, 1)
    queued = submit(tasks.Stubborn)
    for handle in [queued, *running]:
        handle.cancel()
        with pytest.raises(TaskCanceled):
            handle.result()
    assert [outcomes(each) for each in [queued, *running]] == [[], ["canceled"], ["canceled"]]
    for handle in [submit(tasks.FinishesAnyway) for _ in OTHER]:
        assert reach(handle, 1).state is State.ACTIVE


def test_logs_hold_both_streams_in_order_and_at_most_the_last_mebibyte(submit):
    quiet, loud = submit(tasks.Prints), submit(tasks.Prints, {"filler": 3 << 20})
    assert quiet.result() == loud.result() == {}
    assert quiet.logs() == "out ☃\nerr\n"
    assert loud.logs().encode() == quiet.logs().encode().rjust(1 << 20, b"x")


def test_logs_can_be_read_while_the_task_runs(submit):
    handle = submit(tasks.Counts)
    eventually(lambda: handle.logs() == "from 0\n")
    assert outcomes(handle) == ["running"]


@pytest.mark.parametrize("data", [b"0123456789", b""])
def test_a_task_reads_the_elements_in_its_parameters_and_no_others(client, submit, data):
    parameters = {"nested": {"deep": [client.upload(data)]}, "stranger": client.upload(b"?").digest}
    assert submit(tasks.Reads, parameters).result() == {
        "length": len(data),
        "reads": [data[:3], data, data[3:]],
        "refused": True,
    }
