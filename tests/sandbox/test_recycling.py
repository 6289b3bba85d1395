"""Real hosts in a pool: reuse, setup and teardown, and each rule that ends one."""

import asyncio
import contextlib
import logging
import math
import time
from datetime import datetime, timedelta

import psutil
import pytest

from frontier.wire.v1 import common_pb2, provider_pb2
from frontier_provider import hosts as hosts_module
from frontier_provider.hosts import Environment, Hosts
from frontier_provider.recycling import LONGEST_IDLE_SECONDS, read_rules
from frontier_provider.sandbox.contract import Outcome
from tests.sandbox.rig import PRELUDE, on_every_host, run, until, write_bundle

SOURCE = """
kept = []

class Main(Task):
    hoard_mb: int = 0
    seconds: float = 0
    fail: bool = False

    @classmethod
    def setup(cls):
        print("setup", cls.__name__)

    @classmethod
    def teardown(cls):
        print("teardown", cls.__name__)

    def run(self):
        kept.append(b"x" * (self.hoard_mb << 20))
        time.sleep(self.seconds)
        assert not self.fail

class BadSetup(Main):
    @classmethod
    def setup(cls):
        print("loading")
        raise LookupError("no table")

class BadTeardown(Main):
    @classmethod
    def teardown(cls):
        raise LookupError("no handle")

class Lingers(Main):
    @classmethod
    def teardown(cls):
        while True:
            time.sleep(1)
"""


def rules(job="job-1", code="A", **recycle):
    return read_rules(
        provider_pb2.Assignment(
            owner="ada",
            job_id=job,
            code=common_pb2.Element(digest=code),
            recycle=common_pb2.Recycle(**recycle),
        )
    )


def alive(host):
    return psutil.pid_exists(host.pid)


class Pool:
    def __init__(self, hosts, code, caplog):
        self.hosts, self._code, self._caplog = hosts, code, caplog

    async def run(self, code="A", parameters=None, name="Main", **recycle):
        """Returns the host that ran the task."""
        environment = Environment("ada", code, "any", 256, rules(code=code, **recycle))
        host = self.hosts.take_warm(environment) or await self.hosts.start(environment, self._code)
        self.ending, heard = await run(host, name, parameters)
        self.output = heard.output.decode()
        self.hosts.give_back(host)
        return host

    @property
    def teardowns(self):
        return self._caplog.text.count("teardown Main")

    async def recycles(self, host, teardowns=1):
        await until(lambda: self.teardowns == teardowns and not alive(host))


@pytest.fixture
def open_pool(rig, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, hosts_module.__name__)

    @contextlib.asynccontextmanager
    async def open_pool(slots=2, memory_mb=4096):
        hosts = Hosts({"any": rig.sandbox}, slots, memory_mb)
        try:
            yield Pool(hosts, write_bundle(tmp_path / "pooled", PRELUDE + SOURCE), caplog)
        finally:
            await hosts.close()

    return open_pool


@on_every_host
async def test_each_class_is_set_up_once_and_torn_down_in_reverse(rig):
    async with rig.host(SOURCE + "class Other(Main): pass") as host:
        names = "Main", "Main", "Other", "BadTeardown", "Main"
        outputs = [(await run(host, name))[1].output for name in names]
        assert outputs == [b"setup Main\n", b"", b"setup Other\n", b"setup BadTeardown\n", b""]
        said = await host.retire(60)
        assert said.startswith("teardown Other\nteardown Main\nTraceback")
        assert said.endswith("LookupError: no handle")
        assert not alive(host)


@pytest.mark.parametrize("opened", ["process", "wasm"], indirect=True)
async def test_a_failed_setup_is_the_tasks_exception(rig):
    ending, heard = await rig.once(SOURCE, name="BadSetup")
    assert (ending.outcome, heard.output) == (Outcome.EXCEPTION, b"loading\n")
    assert ending.error.endswith("LookupError: no table")


async def test_a_class_is_not_looked_for_in_the_modules_that_its_module_imports(rig):
    ending, _ = await rig.once("import job as again", name="again.Nothing")
    assert "has no Task subclass named 'again.Nothing'" in ending.error


async def test_an_idle_host_is_reused_joined_by_another_and_at_last_displaced(open_pool):
    async with open_pool(slots=2) as pool:
        a = await pool.run("A")
        assert await pool.run("A") is a
        b = await pool.run("B")
        assert b is not a
        assert (alive(a), pool.teardowns) == (True, 0)
        c = await pool.run("C")
        assert ([alive(host) for host in (a, b, c)], pool.teardowns) == ([False, True, True], 1)
    assert pool.teardowns == 3


async def test_an_idle_host_is_displaced_for_memory_however_long_it_lingers(open_pool, monkeypatch):
    monkeypatch.setattr(hosts_module, "TEARDOWN_SECONDS", 0.3)
    async with open_pool(memory_mb=300) as pool:
        lingering = await pool.run("A", name="Lingers")
        await pool.run("B")
        assert not alive(lingering)


async def test_a_host_ends_after_a_failure_with_no_teardown(open_pool):
    async with open_pool() as pool:
        failed = await pool.run(parameters={"fail": True})
        await until(lambda: not alive(failed))
    assert pool.teardowns == 0


async def test_by_task_count(open_pool):
    async with open_pool() as pool:
        (first,) = {await pool.run(tasks=32) for _ in range(31)}
        assert (first.reusable, pool.teardowns) == (True, 0)
        assert await pool.run(tasks=32) is first
        await pool.recycles(first)
        assert await pool.run(tasks=32) is not first
        assert pool.output == "setup Main\n"


async def test_by_interval_but_never_under_a_task(open_pool):
    async with open_pool() as pool:
        overdue = await pool.run(parameters={"seconds": 0.3}, interval=0.1)
        assert pool.ending.outcome is Outcome.COMPLETED
        await pool.recycles(overdue)
        began = time.monotonic()
        first = await pool.run(interval=0.7)
        while await pool.run(interval=0.7) is first:  # Being used does not put it off.
            assert time.monotonic() < began + 30
        assert time.monotonic() >= began + 0.7


async def test_by_idle_time_since_the_last_task(open_pool):
    async with open_pool() as pool:
        host = await pool.run(idle_timeout=0.3)
        assert await pool.run(parameters={"seconds": 0.4}, idle_timeout=0.3) is host
        assert host.reusable
        async with asyncio.timeout(30):
            await pool.recycles(host)


async def test_by_time_of_day(open_pool):
    async with open_pool() as pool:
        now = datetime.now()
        passed, soon = now - timedelta(seconds=2), now + timedelta(seconds=3)
        staying, going = await asyncio.gather(
            pool.run("A", times=[f"{passed:%X}"]), pool.run("B", times=[f"{soon:%X}"])
        )
        async with asyncio.timeout(30):
            await pool.recycles(going)
        assert datetime.now() >= soon.replace(microsecond=0)
        assert staying.reusable


async def test_by_memory(open_pool):
    async with open_pool() as pool:
        host = await pool.run(memory_mb=80)
        assert await pool.run(parameters={"hoard_mb": 80}, memory_mb=80) is host
        assert await pool.run(memory_mb=80) is not host
        await pool.recycles(host)


async def test_by_job_completion_with_hosts_apart_for_each_job(open_pool):
    async with open_pool() as pool:
        first = await pool.run(job="job-1", job_completion=True)
        second = await pool.run(job="job-2", job_completion=True)
        pool.hosts.release(["job-1", "A ada"])
        await pool.recycles(first)
        assert second.reusable


async def test_when_unreferenced_but_never_under_a_task(open_pool):
    async with open_pool() as pool:
        host = await pool.run(job="job-1", unreferenced=True)
        pool.hosts.release(["job-1", "A bob", "B ada"])
        running = asyncio.create_task(
            pool.run(parameters={"seconds": 0.2}, job="job-2", unreferenced=True)
        )
        await asyncio.sleep(0)
        pool.hosts.release(["A ada"])
        assert (await running, pool.ending.outcome) == (host, Outcome.COMPLETED)
        async with asyncio.timeout(30):
            await pool.recycles(host)


async def test_a_resting_pool_runs_no_teardown(open_pool):
    async with open_pool() as pool:
        host = await pool.run(idle_timeout=0.1)
        pool.hosts.rest(True)
        await until(lambda: not alive(host))
        pool.hosts.rest(False)
        await pool.run()
    assert pool.teardowns == 1


@pytest.mark.parametrize("asked", [1e9, math.inf, math.nan, -1])
def test_no_job_keeps_an_idle_host_for_ever(asked):
    assert 0 <= rules(idle_timeout=asked).idle_timeout <= LONGEST_IDLE_SECONDS


def test_the_next_time_of_day_may_be_tomorrow_and_nonsense_is_none():
    nightly = rules(times=["3:30", "22:00:15", "25:00", "noon", "7"])
    for now, due in [
        ((1, 12), (1, 22, 0, 15)),
        ((1, 23), (2, 3, 30)),
        ((2, 3, 30), (2, 22, 0, 15)),
    ]:
        moment = datetime(2030, 1, *now).timestamp()
        assert nightly.next_time(moment) == datetime(2030, 1, *due).timestamp()
