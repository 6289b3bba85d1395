"""Ways in which machines fail, each of which has hurt the users of a comparable system."""

import signal
import time

import pytest

from examples.stream_checksum import StreamChecksum
from frontier.task.limits import MIB
from frontier_sdk import Client, FrontierError, State
from tests.grid.gated_tasks import Revises, ToldStages, ballast
from tests.grid.machines import (
    Witness,
    await_record,
    host_at,
    is_gone,
    open_gate,
    small_disk,
    spool_of,
    story,
)
from tests.grid.policy_tasks import Chatters
from tests.harness import eventually, watch_until

LEASE_SECONDS = 2


def begin(client, stages=1, ballast=0, **options):
    """A task that waits at gate 1, and whose first checkpoint the server has."""
    parameters = {"stages": stages, "ballast": ballast}
    handle = client.submit(ToldStages, parameters, max_retries=0, **options)
    watch_until(handle, lambda status: status.progress == status.total == 1)
    return handle


def await_checkpoint(provider, progress):
    return await_record(provider, lambda attempt: attempt.checkpoint.progress == progress)


# Power cuts


def test_after_a_power_cut_work_resumes_from_the_last_sound_record_with_the_server_down(grid):
    desktop, client = grid.provider("desktop"), grid.client()
    handle = begin(client, stages=3)
    grid.server.kill()
    open_gate(desktop, 1)
    await_checkpoint(desktop, 2)
    open_gate(desktop, 2)
    torn, host = await_checkpoint(desktop, 3), host_at(desktop, 3)

    host.suspend()  # So that it cannot notice a closed channel and leave of its own accord.
    desktop.kill()
    eventually(lambda: is_gone(host), "the host dies with its engine")
    torn.write_bytes(torn.read_bytes()[:-9])
    stale = [
        torn.with_name("9.record.tmp"),
        spool_of(desktop) / "half-made" / "0.record",
        desktop.data_dir / "scratch" / "value-left",
        desktop.data_dir / "cache" / "left.part",
    ]
    for path in stale:
        path.parent.mkdir(exist_ok=True)
        path.write_text("stale")

    desktop.start()
    open_gate(desktop, 3)
    assert not [path for path in stale if path.exists()]
    grid.start_server()
    assert handle.result()["from"] == 2
    assert story(handle) == [("desktop", 0, "completed")]
    assert client.jobs()[0].counters() == {"stages": 3}


@pytest.mark.parametrize("size", [10, MIB], ids=["small", "large"])
def test_results_finished_just_before_a_power_cut_are_delivered_later_once(grid, size):
    desktop, client = grid.provider("desktop"), grid.client()
    handle = begin(client, ballast=size)
    grid.server.kill()
    open_gate(desktop, 1)
    await_record(desktop, lambda attempt: attempt.ending)
    desktop.kill()

    grid.start_server()
    desktop.start()
    assert handle.result() == {"from": 0, "ballast": ballast(size)}
    assert story(handle) == [("desktop", 0, "completed")]
    assert (handle.logs(), client.jobs()[0].counters()) == ("from 0\n", {"stages": 1})
    eventually(lambda: not list(spool_of(desktop).iterdir()), "the spool is emptied")


def test_a_reboot_does_not_bring_back_older_results(grid):
    desktop = grid.provider("desktop")
    handle = grid.client().submit(Revises)
    await_record(desktop, lambda attempt: attempt.checkpoint)
    open_gate(desktop, 1)
    watch_until(handle, lambda status: status.results == {"draft": 2})
    await_record(desktop, lambda attempt: attempt.results.endswith(b"\x02"))
    desktop.kill()
    desktop.start()
    assert handle.result() == {"draft": 2}


def test_output_after_a_power_cut_follows_what_the_spool_had_missed(grid):
    desktop = grid.provider("desktop")
    handle = grid.client().submit(Chatters)
    await_record(desktop, lambda attempt: attempt.checkpoint)
    open_gate(desktop, 1)
    eventually(lambda: "after" in handle.logs())
    desktop.kill()
    await_record(desktop, lambda attempt: b"after" not in attempt.snapshot().output)
    desktop.start()
    handle.result()
    assert handle.logs() == "saved\nprinted after the checkpoint\nagain\n"
    assert story(handle) == [("desktop", 0, "completed")]


# Clocks and sleep

JUMPING_CLOCK = """
import pathlib, time
real, offset = time.time, pathlib.Path(__file__).with_name("offset")
time.time = lambda: real() + int(offset.readlink().name)
time.time_ns = lambda: int(time.time() * 1e9)
"""


class Clock:
    """The wall clock of the Python processes that are given its `prefix`."""

    def __init__(self, folder):
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(JUMPING_CLOCK)
        self._folder = folder
        self.prefix = ["env", f"PYTHONPATH={folder}"]
        self.set(days_off=0)

    def set(self, days_off):
        (self._folder / "next").symlink_to(str(days_off * 86400))
        (self._folder / "next").replace(self._folder / "offset")


def test_jumps_of_the_wall_clock_neither_end_a_lease_nor_prolong_it(make_grid, tmp_path):
    servers, desktops = Clock(tmp_path / "one"), Clock(tmp_path / "other")
    grid = make_grid(lease_seconds=LEASE_SECONDS, server_prefix=servers.prefix)
    desktop = grid.provider("desktop", prefix=desktops.prefix)
    handle = begin(grid.client(), stages=3, checkpoint_interval=0)
    servers.set(days_off=30)
    desktops.set(days_off=-30)
    time.sleep(1.5 * LEASE_SECONDS)  # Only heartbeats keep the lease meanwhile.
    open_gate(desktop, 1)
    watch_until(handle, lambda status: status.progress == status.total == 2)
    assert "disconnected" not in grid.server.log

    servers.set(days_off=-30)
    desktop.kill()
    open_gate(grid.provider("spare"), 3)
    handle.result()
    assert story(handle) == [("desktop", 0, "lost"), ("spare", 2, "completed")]
    first, second = handle.history()
    assert first.started_at <= first.ended_at
    assert (first.started_at - second.started_at).days == 29  # The clock did jump.


def test_a_laptop_that_slept_past_its_lease_goes_on_unless_it_was_replaced(make_grid):
    grid = make_grid(lease_seconds=LEASE_SECONDS)
    laptop, client = grid.provider("laptop"), grid.client()
    handle = begin(client, stages=2, checkpoint_interval=0)
    witness = Witness(handle)

    def sleep_past_the_lease():
        laptop.signal(signal.SIGSTOP)
        eventually(lambda: handle.history()[0].outcome == "lost")

    sleep_past_the_lease()
    laptop.signal(signal.SIGCONT)
    open_gate(laptop, 1)
    witness.await_progress(2)
    watch_until(handle, lambda status: status.total == 2)
    assert story(handle) == [("laptop", 0, "running")]

    sleep_past_the_lease()
    grid.provider("spare")
    assert handle.result()["from"] == 2
    open_gate(laptop, 2)  # Its own answer, "from 0", comes too late.
    laptop.signal(signal.SIGCONT)
    eventually(lambda: len(client.providers()) == 2 and not list(spool_of(laptop).iterdir()))
    assert client.task(handle.id).result()["from"] == 2
    assert story(handle) == [("laptop", 0, "lost"), ("spare", 2, "completed")]
    assert client.jobs()[0].counters() == {"stages": 2}
    witness.assert_it_only_went_forward()


def test_neither_a_frozen_server_nor_a_starved_host_costs_a_provider_its_work(make_grid):
    grid = make_grid(lease_seconds=LEASE_SECONDS)
    desktop = grid.provider("desktop")
    handle = begin(grid.client())
    grid.provider("spare")
    host = host_at(desktop, 1)
    host.suspend()
    grid.server.signal(signal.SIGSTOP)
    time.sleep(1.5 * LEASE_SECONDS)
    grid.server.signal(signal.SIGCONT)
    host.resume()
    open_gate(desktop, 1)
    assert handle.result()["from"] == 0
    assert story(handle) == [("desktop", 0, "completed")]


# Full disks


@pytest.mark.parametrize("size", [10, MIB], ids=["small", "large"])
def test_a_server_with_a_full_disk_says_so_and_loses_nothing(make_grid, tmp_path, size):
    with small_disk(tmp_path / "server", megabytes=16) as disk:
        grid = make_grid(lease_seconds=LEASE_SECONDS, server_prefix=disk.prefix)
        desktop = grid.provider("desktop", url=disk.invite("provider", "volunteer"))
        with Client(disk.invite("client", "researcher")) as client:
            handle = begin(client, ballast=size)
            disk.fill()
            open_gate(desktop, 1)
            desktop.await_log("The server's disk is full")
            await_record(desktop, lambda attempt: attempt.ending)
            for write in (lambda: client.upload(b"data"), lambda: begin(client)):
                with pytest.raises(FrontierError, match="The server's disk is full"):
                    write()
            assert handle.status().state is State.ACTIVE

            disk.free()
            assert handle.result() == {"from": 0, "ballast": ballast(size)}
            assert story(handle) == [("desktop", 0, "completed")]
            assert len(client.jobs()) == 1


def test_a_provider_with_a_full_disk_does_what_it_can_and_blames_no_task(grid, tmp_path):
    with small_disk(tmp_path / "desktop", megabytes=4) as disk:
        desktop, client = grid.provider("desktop", prefix=disk.prefix), grid.client()
        beyond_the_disk = client.submit(StreamChecksum, {"data": client.upload(bytes(8 * MIB))})
        assert beyond_the_disk.result(timeout=60)["bytes"] == 8 * MIB

        small = begin(client, stages=2)
        disk.fill()
        open_gate(desktop, 1)
        desktop.await_log("Cannot write the spool")
        open_gate(desktop, 2)
        assert small.result()["from"] == 0

        disk.fill()
        large = begin(client, ballast=MIB)
        open_gate(desktop, 1)
        eventually(lambda: large.history()[0].outcome == "provider_error")
        assert large.history()[0].error == "No space left on device"
        disk.free()
        assert large.result() == {"from": 1, "ballast": ballast(MIB)}
