"""Large values arrive whole, and elements of any size pass through in bounded memory and disk."""

import hashlib
import os
import random
import shutil
from functools import partial
from pathlib import Path

import pytest

from examples.stream_checksum import StreamChecksum, checksum_here
from frontier.task.limits import MIB
from frontier_provider.recycling import LONGEST_IDLE_SECONDS
from tests.grid.large_tasks import Holds, Reverses
from tests.grid.machines import host_at, hosts_of, open_gate, spool_of, status_field, story
from tests.harness import eventually, watch_until


def test_fifty_megabytes_of_parameters_checkpoint_and_results_arrive_whole(client, shared_grid):
    data = random.Random(0).randbytes(50 * MIB)
    handle = client.submit(Reverses, {"data": data}, max_retries=0)
    watch_until(handle, lambda status: status.progress == 1)
    handle.migrate()
    results = handle.result()
    assert results["given"] == hashlib.sha256(data).hexdigest()
    assert hashlib.sha256(results["reversed"]).digest() == hashlib.sha256(data[::-1]).digest()
    assert {provider for provider, *_ in story(handle)} == {"left", "right"}
    for provider in shared_grid.providers.values():
        eventually(lambda provider=provider: not list(spool_of(provider).iterdir()))


def write_marked(path, size):
    """Mostly a hole, with each mebibyte numbered so that one out of place changes the checksum."""
    with open(path, "wb") as file:
        for offset in range(0, size, MIB):
            file.seek(offset)
            file.write(str(offset).encode())
        file.truncate(size)
    return path


def cached_bytes(provider):
    return sum(path.stat().st_size for path in (provider.data_dir / "cache").iterdir())


@pytest.mark.parametrize(("size_mb", "cache_mb"), [(1024, 2048), (256, 16)], ids=["cached", "not"])
def test_an_element_streams_through_and_no_process_grows(
    request, tmp_path, make_grid, size_mb, cache_mb
):
    for name in ("server", "provider"):
        request.addfinalizer(lambda name=name: shutil.rmtree(tmp_path / name))
    grid = make_grid()
    provider, client = grid.provider("provider", "--cache-mb", cache_mb), grid.client()
    # The same host must serve both tasks, however long the transfers between them take.
    submit = partial(client.submit, StreamChecksum, recycle={"idle_timeout": LONGEST_IDLE_SECONDS})
    submit({"data": client.upload(b"to start a host")}).result()
    (host,) = hosts_of(provider)
    pids = {
        "client": os.getpid(),
        "server": grid.server.process.pid,
        "engine": provider.process.pid,
        "host": host.pid,
    }
    path = write_marked(tmp_path / "element", size_mb * MIB)
    Path("/proc/self/clear_refs").write_text("5")  # Forget the peaks of earlier tests.
    before_kb = {name: int(status_field(pid, "VmRSS")) for name, pid in pids.items()}

    results = submit({"data": client.upload(path)}).result()

    peak_kb = {name: int(status_field(pid, "VmHWM")) for name, pid in pids.items()}
    growth_mb = {name: (peak_kb[name] - before_kb[name]) * 1024 // 10**6 for name in pids}
    print(growth_mb)
    assert max(growth_mb.values()) < 100
    assert results == {"bytes": size_mb * MIB, "crc32": checksum_here(path)}
    assert cached_bytes(provider) // MIB == (size_mb if size_mb < cache_mb else 0)


def test_the_cache_keeps_the_latest_elements_within_its_bound(grid):
    provider, client = grid.provider("provider", "--cache-mb", 4), grid.client()
    for seed, size in enumerate([MIB] * 6 + [4 * MIB - 1, 3 * MIB]):
        element = client.upload(random.Random(seed).randbytes(size))
        # Another size of host each time, so that the code must be in the cache too.
        handle = client.submit(Holds, {"data": element}, memory_mb=64 + seed)
        host_at(provider, 1)
        assert cached_bytes(provider) <= 4 * MIB
        open_gate(provider, 1)
        assert handle.result() == {"digest": element.digest}
        assert (provider.data_dir / "cache" / element.digest).exists() == (size <= 3 * MIB)
