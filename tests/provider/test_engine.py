"""One real provider with two slots: how it shares its hosts and slots between tasks."""

import sys
from pathlib import Path

import pytest

from frontier.task.bundle import Bundle
from frontier.wire.invite import Invite
from frontier_sdk import State, TaskFailed
from tests.grid.contract_tasks import Prints
from tests.grid.machines import host_at, open_gate, story
from tests.harness import Grid, eventually, watch_until
from tests.provider import host_tasks
from tests.provider.host_tasks import LooksAround, Misbehaves, Remembers, Waits


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("pair")) as grid:
        url = grid.invite("provider", "volunteer")
        flags = "--grace-seconds", 0.2, "--memory-mb", 1024
        grid.provider("desktop", *flags, url=url, slots=2, env={"FRONTIER_URL": url})
        yield grid


@pytest.fixture
def desktop(pair):
    return pair.providers["desktop"]


@pytest.fixture
def client(pair):
    with pair.client() as client:
        yield client
        for job in client.jobs():
            job.remove()


def test_a_host_is_reused_only_for_the_same_owner_and_code(pair):
    def earlier(client, **options):
        return client.submit(Remembers, **options).result()["earlier"]

    ada, bob = pair.client("ada"), pair.client("bob")
    assert [earlier(ada), earlier(ada), earlier(bob), earlier(ada)] == [0, 1, 0, 2]
    assert earlier(ada, include=[Prints.__module__]) == 0


def test_a_host_is_not_reused_after_a_failure(pair):
    client = pair.client("careless")
    with pytest.raises(TaskFailed):
        client.submit(Remembers, {"fail": True}).result()
    assert client.submit(Remembers).result() == {"earlier": 0}


def test_tasks_that_crash_fail_after_their_retries_and_their_neighbour_does_not(client, desktop):
    neighbour = client.submit(Waits, {"gate": 1}, max_retries=0)
    host_at(desktop, 1)
    for how, said in [
        ("exit", "exited with code 0"),
        ("abort", "SIGABRT"),
        ("segfault", "SIGSEGV"),
        ("garbage", "broke the rules of its channel"),
    ]:
        handle = client.submit(Misbehaves, {"how": how}, max_retries=1)
        with pytest.raises(TaskFailed, match=said) as failure:
            handle.result()
        assert (failure.value.reason, len(handle.history())) == ("crashed", 2)
    open_gate(desktop, 1)
    assert neighbour.result() == {}
    assert story(neighbour) == [("desktop", 0, "completed")]


@pytest.mark.parametrize("how", ["sleep", "print", "checkpoint", "post"])
def test_a_task_that_floods_and_ignores_stop_harms_no_neighbour(client, desktop, how):
    pest = client.submit(Misbehaves, {"how": how}, max_retries=0, checkpoint_interval=0)
    watch_until(pest, lambda status: status.progress == 1)
    assert client.map(Waits, [{}] * 20, max_retries=0).results() == [{}] * 20
    pest.migrate()
    eventually(lambda: [each[2] for each in story(pest)] == ["stopped", "running"])
    pest.cancel()
    eventually(lambda: not list(desktop.data_dir.glob("grid-*/spool/*")), "the spool is emptied")
    eventually(lambda: not list(desktop.data_dir.glob("scratch/*")), "the scratch is emptied")
    assert desktop.log.count("Connected to") == 1


def test_tasks_run_together_only_as_far_as_memory_allows(client, desktop):
    first = client.submit(Waits, {"gate": 1}, memory_mb=600)
    host_at(desktop, 1)
    second = client.submit(Waits, memory_mb=600)
    assert client.submit(Waits, memory_mb=400).result() == {}
    assert second.status().state is State.QUEUED
    open_gate(desktop, 1)
    assert first.result() == second.result() == {}


def test_a_task_cannot_see_the_providers_token(client, desktop):
    token, engine = Invite.parse(desktop.arguments[1]).token, desktop.process.pid
    assert [token in text for text in host_tasks.look_around(engine)[2:]] == [False, True]
    assert token not in str(client.submit(LooksAround, {"engine": engine}).result())


def test_code_arrives_as_source_so_the_providers_python_may_differ(client, desktop):
    client.submit(Waits).result()
    bundles = [Bundle.from_bytes(path.read_bytes()) for path in desktop.data_dir.glob("cache/*")]
    sources = {bundle.modules[host_tasks.__name__].source for bundle in bundles}
    assert sources == {Path(host_tasks.__file__).read_text()}


def test_short_tasks_prefetched_behind_a_long_one_move_and_use_no_retry(grid):
    busy, client = grid.provider("busy"), grid.client()
    job = client.map(Waits, [{}] * 50 + [{"gate": 1}] + [{}] * 10, max_retries=0)
    long, *behind = job.tasks[50:]
    host_at(busy, 1)
    grid.provider("free")
    for handle in behind:
        assert handle.result(timeout=60) == {}
        assert story(handle) == [("free", 0, "completed")]
    assert story(long) == [("busy", 0, "running")]


def without_landlock(grid, name, *flags, **options):
    program = (
        "import os, sys; from tests.sandbox.engine import deny;"
        "deny(['landlock_create_ruleset']); os.execv(sys.argv[1], sys.argv[1:])"
    )
    env = {"PYTHONPATH": str(Path(__file__).parents[2])}
    return grid.provider(name, *flags, prefix=[sys.executable, "-c", program], env=env, **options)


def test_with_no_working_runtime_a_provider_says_so_and_takes_no_work(pair):
    old = without_landlock(pair, "old-kernel", "--runtime", "process", wait=False)
    assert old.process.wait() == 1
    assert old.log.startswith("frontier: tasks cannot be confined here")
    assert "Landlock is not available" in old.log
    assert "old-kernel" not in pair.server.log


def test_a_provider_offers_the_runtimes_that_work_and_are_wanted(grid):
    grid.provider("modern")
    grid.provider("choosy", "--runtime", "wasm")
    old = without_landlock(grid, "old")
    offered = {each.name: each.runtimes for each in grid.client().providers()}
    assert offered == {"modern": ("process", "wasm"), "choosy": ("wasm",), "old": ("wasm",)}
    assert "The process runtime is not offered" in old.log
    assert "The wasm runtime confines tasks without: landlock" in old.log

    wrong = grid.provider("wrong", "--runtime", "java", wait=False)
    assert wrong.process.wait() == 2
    assert "There is no runtime 'java'" in wrong.log
