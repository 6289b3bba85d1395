"""Freezing a host for its machine's owner."""

import asyncio

import psutil
import pytest

from frontier_provider.sandbox.contract import Outcome
from tests.sandbox.rig import begin, run, task, until

both_kinds_of_process = pytest.mark.parametrize("opened", ["process", "portable"], indirect=True)

OBEYS = task("""
    self.context.report_progress(1)
    while not self.stop_requested:
        pass
    self.context.log_checkpoint({})
    raise frontier.TaskStoppedException
""")
SPINS = task("""
    self.context.report_progress(1)
    while True:
        pass
""")


async def frozen(host):
    host.freeze()
    await until(lambda: psutil.Process(host.pid).status() == psutil.STATUS_STOPPED)


@both_kinds_of_process
async def test_a_frozen_host_stays_so_when_a_run_starts_on_it(rig):
    async with rig.host("") as host:
        await run(host, "Nothing")
        await frozen(host)
        host.freeze()
        running = asyncio.create_task(run(host, "Nothing"))
        assert not (await asyncio.wait([running], timeout=0.3))[0]
        host.thaw()
        assert (await running)[0].outcome is Outcome.COMPLETED


async def test_a_stop_reaches_a_frozen_task_at_the_thaw(rig):
    async with rig.host(OBEYS) as host:
        running, heard = await begin(host)
        await frozen(host)
        host.stop(60)
        host.thaw()
        assert (await running)[0].outcome is Outcome.STOPPED
        assert heard.of("checkpoint")


@pytest.mark.parametrize("stop_first", [True, False])
async def test_grace_passes_only_while_thawed(rig, stop_first):
    async with rig.host(SPINS) as host:
        running, _ = await begin(host)
        steps = [lambda: host.stop(0.1), host.freeze]
        for step in steps if stop_first else steps[::-1]:
            step()
        assert not (await asyncio.wait([running], timeout=0.4))[0]
        host.thaw()
        assert (await running)[0].outcome is Outcome.STOPPED


async def test_a_frozen_host_can_be_killed(rig):
    async with rig.host(SPINS) as host:
        running, _ = await begin(host)
        await frozen(host)
        host.kill()
        assert (await running)[0].outcome is Outcome.STOPPED
