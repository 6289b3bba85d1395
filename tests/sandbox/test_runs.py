"""What an honest task can count on."""

import asyncio
import hashlib
import os
import zlib

import psutil
import pytest

from frontier import DataElementID
from frontier.task.limits import GIB, INLINE_BYTES, MIB
from frontier_provider.sandbox.contract import Outcome, StoredValue
from tests.sandbox.rig import Recorder, begin, content, on_every_host, run, task, until

DIGEST = "ab" * 32
READER = """
class Main(Task):
    data: frontier.DataElementID

    def run(self):
        import zlib
        stream = self.context.get_data_element(self.data).get_stream()
        crc = size = 0
        while chunk := stream.read(1 << 20):
            crc, size = zlib.crc32(chunk[:64], crc), size + len(chunk)
        self.context.post_results({"size": size, "crc": crc})
"""


@on_every_host
async def test_a_run_starts_from_its_spec_and_reports_in_order(rig):
    source = """
    class Main(Task):
        n: int

        def run(self):
            self.context.count("steps", 2)
            for i in range(100_000):
                self.context.report_progress(5 + i, 200_000)
            self.context.log_checkpoint({"n": self.n + 1})
            self.context.report_progress(150_000)
            self.context.post_results({"n": self.n})
            self.context.report_progress(200_000)
    """
    ending, heard = await rig.once(source, parameters={"n": 7}, progress=5, counters={"steps": 1})
    assert (ending.outcome, ending.counters) == (Outcome.COMPLETED, {"steps": 3})
    assert heard.results == {"n": 7}
    (checkpoint,) = heard.of("checkpoint")
    assert (checkpoint.task_class, checkpoint.progress) == ("job:Main", 100_004)
    assert (content(checkpoint.parameters), checkpoint.counters) == ({"n": 8}, {"steps": 3})
    assert heard.events[-5::2] == [("progress", (n, 200_000)) for n in (100_004, 150_000, 200_000)]
    assert len(heard.events) < 1000


@pytest.mark.parametrize(
    ("statement", "outcome", "reusable"),
    [
        ("pass", Outcome.COMPLETED, True),
        ("raise frontier.TaskStoppedException", Outcome.STOPPED, True),
        ("raise frontier.Postpone", Outcome.POSTPONED, True),
        ("raise frontier.RecoverableError", Outcome.RECOVERABLE, False),
        ("1 / 0", Outcome.EXCEPTION, False),
        ("exit(3)", Outcome.EXCEPTION, False),
        ("t = threading.Thread(target=int); t.start(); t.join()", Outcome.COMPLETED, True),
        ("threading.Thread(target=time.sleep, args=[99]).start()", Outcome.COMPLETED, False),
        ("os.close(1); os.close(2)", Outcome.COMPLETED, False),
    ],
)
async def test_only_a_clean_ending_leaves_the_host_reusable(rig, statement, outcome, reusable):
    async with rig.host(task(statement)) as host:
        ending, _ = await run(host)
        assert (ending.outcome, host.reusable) == (outcome, reusable)
        if reusable:
            assert (await run(host, "Nothing"))[0].outcome is Outcome.COMPLETED


@on_every_host
async def test_an_error_on_import_is_the_tasks_exception(rig):
    ending, heard = await rig.once("print('loading')\nimport not_installed")
    assert ending.outcome is Outcome.EXCEPTION
    assert "not_installed" in ending.error
    assert heard.output == b"loading\n"


@on_every_host
async def test_a_damaged_bundle_is_the_tasks_exception_and_a_missing_one_is_not(rig, tmp_path):
    with pytest.raises(FileNotFoundError):
        await rig.sandbox.start_host(tmp_path / "bundle", 64)
    (tmp_path / "bundle").write_bytes(b"")
    host = await rig.sandbox.start_host(tmp_path / "bundle", 64)
    ending, _ = await run(host)
    await host.close()
    assert ending.outcome is Outcome.EXCEPTION
    assert "not a Frontier code bundle" in ending.error


async def test_numpy_threads_asyncio_and_the_standard_library_work(rig):
    body = """
    import asyncio, bz2, concurrent.futures, datetime, decimal, hashlib, logging, lzma, random
    import sqlite3, ssl, uuid, zlib
    import numpy as np
    with concurrent.futures.ThreadPoolExecutor(16) as pool:
        squares = sum(pool.map(lambda n: time.sleep(0.01) or n * n, range(32)))
    with open(os.devnull, "w") as void:
        print("unheard", file=void)
    self.context.post_results({
        "numpy": np.linalg.solve(2 * np.eye(200), np.ones(200)).sum(),
        "threads": squares,
        "asyncio": asyncio.run(asyncio.to_thread(len, "four")),
        "sqlite": sqlite3.connect(":memory:").execute("select 6 * 7").fetchone()[0],
        "hash": hashlib.pbkdf2_hmac("sha256", b"a", b"b", 1),
        "packed": [m.decompress(m.compress(b"x")) for m in (zlib, bz2, lzma)],
        "decimal": str(decimal.Decimal(1) / 8),
        "dice": random.SystemRandom().randrange(1) + uuid.uuid4().version,
        "epoch": datetime.datetime.fromtimestamp(0).isoformat(),
        "text": "\\u00e9".encode("cp1252"),
    })
    """
    ending, heard = await rig.once(task(body), memory_mb=64)
    assert ending.outcome is Outcome.COMPLETED, ending.error
    assert heard.results == {
        "numpy": 100,
        "threads": 10416,
        "asyncio": 4,
        "sqlite": 42,
        "hash": hashlib.pbkdf2_hmac("sha256", b"a", b"b", 1),
        "packed": [b"x"] * 3,
        "decimal": "0.125",
        "dice": 4,
        "epoch": "1970-01-01T00:00:00",
        "text": b"\xe9",
    }


async def test_output_is_whole_in_order_and_goes_to_its_own_run(rig):
    source = """
    class Main(Task):
        n: int

        def run(self):
            print("a" * self.n, end="")
            print("\\u00e9", file=sys.stderr)
            ctypes.CDLL(None).printf(b"from C")
            os.write(1, b".")
    """
    async with rig.host(source) as host:
        for n in [*range(100), 5 * MIB, 0]:
            _, heard = await run(host, parameters={"n": n})
            assert heard.output == ("a" * n + "é\nfrom C.").encode()


@on_every_host
async def test_output_and_the_latest_progress_arrive_while_the_task_blocks(rig):
    body = """
    for i in range(1000):
        self.context.report_progress(i)
    print("no newline", end="")
    time.sleep(999)
    """
    async with rig.host(task(body)) as host:
        running, heard = await begin(host)
        await until(lambda: (999, None) in heard.of("progress") and heard.output == b"no newline")
        host.kill()
        assert (await running)[0].outcome is Outcome.STOPPED


@pytest.mark.parametrize("waiting", ["while not self.stop_requested: pass", "self.woken.wait()"])
async def test_stop_reaches_a_busy_or_sleeping_task(rig, waiting):
    source = f"""
    class Main(Task):
        woken = threading.Event()

        def stop(self):
            self.woken.set()

        def run(self):
            print("going")
            {waiting}
            self.context.log_checkpoint({{}}, progress=3)
            raise frontier.TaskStoppedException
    """
    async with rig.host(source) as host:
        running, heard = await begin(host)
        host.stop(999)
        assert (await running)[0].outcome is Outcome.STOPPED
        assert heard.of("checkpoint")[0].progress == 3
        assert host.reusable


@on_every_host
async def test_a_stop_never_hits_the_next_run_and_never_misses_its_own(rig):
    source = """
    class Main(Task):
        def run(self):
            time.sleep(0.001)
            self.context.post_results({"stopped": self.stop_requested})

    class Patient(Task):
        def run(self):
            while not self.stop_requested:
                time.sleep(0.001)
    """
    async with rig.host(source) as host:
        for name in ["Patient", "Nothing"] * 50:
            running = asyncio.create_task(run(host, name))
            await asyncio.sleep(0)
            host.stop(999)
            assert (await running)[0].outcome is Outcome.COMPLETED
            host.stop(0)
            assert (await run(host))[1].results == {"stopped": False}


@pytest.mark.parametrize("size", [INLINE_BYTES - 100, INLINE_BYTES, 50_000_000])
@on_every_host
async def test_large_values_travel_whole_both_ways(rig, size):
    source = f"""
    import hashlib

    class Main(Task):
        blob: bytes = b""

        def run(self):
            blob = self.blob or os.urandom({size})
            self.context.log_checkpoint({{"blob": blob}})
            self.context.post_results({{"blob": blob}})
    """
    async with rig.host(source) as host:
        ending, first = await run(host)
        assert ending.outcome is Outcome.COMPLETED, ending.error
        saved = first.of("checkpoint")[0].parameters
        assert isinstance(saved, StoredValue) == (size >= INLINE_BYTES)
        if isinstance(saved, StoredValue):
            data = saved.path.read_bytes()
            assert (saved.size, saved.digest) == (len(data), hashlib.sha256(data).hexdigest())
        ending, second = await run(
            host, parameters=saved if size >= INLINE_BYTES else content(saved)
        )
        assert ending.outcome is Outcome.COMPLETED, ending.error
        assert len(second.results["blob"]) == size
        assert second.results == first.results


async def test_a_gigabyte_element_streams_in_flat_memory(rig):

    class Source(Recorder):
        crc = growth = 0

        async def read_element(self, digest, offset, size):
            data = offset.to_bytes(8).ljust(size)
            self.crc = zlib.crc32(data[:64], self.crc)
            if offset % (64 * MIB) == 0:
                sizes = (p.memory_info().rss - before for p, before in watched)
                self.growth = max(self.growth, *sizes)
            return data

    async with rig.host(READER) as host:
        watched = [(p, p.memory_info().rss) for p in map(psutil.Process, (None, host.pid))]
        parameters = {"data": DataElementID(DIGEST)}
        _, heard = await run(host, "Main", parameters, {DIGEST: GIB}, Source())
    assert heard.results == {"size": GIB, "crc": heard.crc}
    assert heard.growth < 30 * MIB


@pytest.mark.parametrize("answer", [KeyError("gone"), asyncio.CancelledError(), b"", bytes(11)])
@on_every_host
async def test_an_unreadable_element_is_the_machines_fault(rig, answer):
    class Broken(Recorder):
        async def read_element(self, digest, offset, size):
            if isinstance(answer, BaseException):
                raise answer
            return answer

    async with rig.host(READER) as host:
        with pytest.raises(OSError, match="cannot read the data element"):
            await run(host, "Main", {"data": DataElementID(DIGEST)}, {DIGEST: 10}, Broken())
        assert not psutil.pid_exists(host.pid)


@on_every_host
async def test_a_value_that_cannot_be_stored_is_the_machines_fault(rig):
    async with rig.host(task("self.context.post_results({'x': bytes(1 << 20)})")) as host:
        rig.scratch.rmdir()
        try:
            with pytest.raises(FileNotFoundError):
                await run(host)
        finally:
            rig.scratch.mkdir()
        assert not host.reusable


@on_every_host
async def test_cancelling_a_run_kills_the_host_and_leaks_no_descriptor(rig):
    before = os.listdir("/proc/self/fd")
    async with rig.host(task("print(); time.sleep(999)")) as host:
        running, _ = await begin(host)
        running.cancel()
        await until(lambda: not psutil.pid_exists(host.pid))
    assert len(os.listdir("/proc/self/fd")) <= len(before)


async def test_cpu_time_is_measured_for_each_run(rig):
    body = """
    end = time.process_time() + 0.1
    while time.process_time() < end:
        pass
    """
    async with rig.host(task(body)) as host:
        assert 0.08 < (await run(host))[0].cpu_seconds < 0.5
        assert 0 <= (await run(host, "Nothing"))[0].cpu_seconds < 0.05
