"""A host that crashes, lies, floods or will not stop harms nothing but itself."""

import asyncio
import contextlib
import hashlib
import random
import socket
import time

import psutil
import pytest

from frontier.task.codec import encode
from frontier.task.limits import INLINE_BYTES, MAX_VALUE_BYTES, MIB
from frontier_provider.convoy import Convoy
from frontier_provider.sandbox.channel import Up, Violation, frame_head
from frontier_provider.sandbox.contract import Outcome, Spec, StoredValue
from frontier_provider.sandbox.inbox import Inbox
from frontier_provider.sandbox.pace import Pace
from frontier_provider.sandbox.reports import Reports
from tests.sandbox.rig import Recorder, begin, run, task, until

ELEMENTS = {"e": 10 * MIB}


@pytest.mark.parametrize(
    "source",
    [
        task("print()\nwhile True: pass"),
        task("print()\nos.close(4)\nsum(range(10**15))"),
        "print()\ntime.sleep(999)",
    ],
    ids=["busy", "deaf and holding the GIL", "hanging on import"],
)
async def test_a_task_that_ignores_stop_is_killed(rig, source):
    async with rig.host(source) as host:
        running, _ = await begin(host)
        host.stop(999)
        host.stop(0.05)
        assert (await running)[0].outcome is Outcome.STOPPED
        assert not psutil.pid_exists(host.pid)


@pytest.mark.parametrize(
    ("statement", "said"),
    [
        ("ctypes.string_at(0)", "died of SIGSEGV"),
        ("os.abort()", "died of SIGABRT"),
        ("os._exit(0)", "exited with code 0"),
        ("os.close(CHANNEL_FD); time.sleep(999)", "closed its channel"),
    ],
)
async def test_a_crash_is_named_and_loses_nothing_said_before_it(rig, statement, said):
    body = f"""
    for i in range(200):
        self.context.log_checkpoint({{}}, progress=i)
    print("last words")
    {statement}
    """
    ending, heard = await rig.once(task(body))
    assert ending.outcome is Outcome.CRASHED
    assert said in ending.error
    assert [spec.progress for spec in heard.of("checkpoint")] == list(range(200))
    assert heard.output.startswith(b"last words\n")
    assert (b"job.py" in heard.output) == ("SIG" in said)


@pytest.mark.parametrize(
    "body",
    [
        "bytearray(1 << 30)",
        "hoard = []\nwhile True: hoard.append(bytes(100_000))",
        "import mmap; mmap.mmap(-1, 1 << 30, mmap.MAP_PRIVATE)",
        """
        import numpy as np
        a, hoard = np.ones((400, 400)), []
        try:
            while True:
                hoard.append(bytes(1 << 20))
        except MemoryError:
            del hoard[-6:]
        a @ a
        """,
    ],
    ids=["at once", "bit by bit", "by mmap", "in OpenBLAS"],
)
async def test_want_of_memory_is_named(rig, body):
    ending, _ = await rig.once(task(body), memory_mb=32)
    assert ending.outcome is Outcome.OUT_OF_MEMORY, ending.error
    assert "32 MB" in ending.error


async def test_a_task_may_use_all_the_memory_it_asked_for(rig):
    ending, _ = await rig.once(task("import numpy; numpy.zeros(512 << 20, 'u1')"), memory_mb=512)
    assert ending.outcome is Outcome.COMPLETED


@pytest.mark.parametrize(
    ("statement", "said"),
    [
        ("os.write(CHANNEL_FD, b'garbage' * 9)", "not a message"),
        ("os.write(CHANNEL_FD, HEADER.pack(Up.END, 1 << 30, 0))", "not a message"),
        (f"os.write(CHANNEL_FD, HEADER.pack(Up.RESULTS, 1, {MAX_VALUE_BYTES + 1}))", "256 MiB"),
        (r"os.write(CHANNEL_FD, HEADER.pack(Up.END, 3, 0) + b'\x91\xa1\xff')", "cannot be decoded"),
        (r"os.write(CHANNEL_FD, HEADER.pack(Up.END, 9999, 0) + b'\x91' * 9999)", "be decoded"),
        ("say(Up.READY)", "READY"),
        ("say(Up.OUTPUT, body=bytes(1 << 20))", "too much output"),
        ("say(Up.PROGRESS, 2, None); say(Up.PROGRESS, 1, None)", "progress"),
        ("say(Up.PROGRESS, float('nan'), None)", "progress"),
        ("say(Up.PROGRESS, 1, float('inf'))", "progress"),
        ("say(Up.CHECKPOINT, 'a:b', 0, {'n': 'x'}, body=bytes(1 << 20))", "counters"),
        ("say(Up.CHECKPOINT, 'a' * 501, 0, {})", "class name"),
        ("say(Up.READ, 'other', 0, 1)", "not the task's"),
        ("say(Up.READ, 'e', -1, 1)", "outside"),
        ("say(Up.READ, 'e', 0, 2 << 20)", "too much"),
        ("while True: say(Up.READ, 'e', 0, 1 << 20)", "before it had read the last answer"),
        ("say(Up.END, 'CRASHED', '', {})", "unknown ending"),
        ("say(Up.END, 'EXCEPTION', 'x' * 20_000, {})", "too long"),
        ("os.write(CHANNEL_FD, frame_head(Up.RESULTS, (), 1 << 20)); os._exit(1)", "code 1"),
        ("for _ in range(99): threading.Thread(target=time.sleep, args=[99]).start()", "threads"),
    ],
)
async def test_breaking_a_rule_is_a_crash_that_leaves_no_file(rig, statement, said):
    async with rig.host(task(f"{statement}\ntime.sleep(999)")) as host:
        ending, _ = await run(host, elements=ELEMENTS)
        assert ending.outcome is Outcome.CRASHED
        assert said in ending.error
        assert not psutil.pid_exists(host.pid)
    assert not list(rig.scratch.iterdir())


async def test_too_many_threads_are_blamed_on_the_follower_that_started_them(rig, monkeypatch):
    body = """
    say(Up.NEXT, {}, time.monotonic())
    for _ in range(99):
        threading.Thread(target=time.sleep, args=[99]).start()
    time.sleep(999)
    """
    # The engine would otherwise hear of the follower by itself, sooner or later.
    monkeypatch.setattr("frontier_provider.sandbox.host.CONVOY_SECONDS", 999)
    earlier = []
    followers = Convoy({"next": b""}, 999, lambda end, *_: not earlier.append(end), print)
    async with rig.host(task(body)) as host:
        ending = await host.run(Spec("job:Main", encode({}).data), {}, 30, Recorder(), followers)
    assert [each.outcome for each in (*earlier, ending)] == [Outcome.COMPLETED, Outcome.CRASHED]
    assert "threads" in ending.error


@pytest.mark.parametrize("talk", ["say(Up.RESULTS)", "os.write(CHANNEL_FD, b'x')", "print()"])
async def test_talk_while_idle_kills_the_host(rig, talk):
    body = f"""
    say(Up.END, "COMPLETED", "", {{}})
    while True:
        {talk}
    """

    def gone():
        # On a busy machine the host is frozen, as idle, before it has had a turn to talk.
        with contextlib.suppress(psutil.NoSuchProcess):
            process.resume()
        return not psutil.pid_exists(host.pid)

    async with rig.host(task(body)) as host:
        process = psutil.Process(host.pid)
        _, heard = await run(host)
        await until(gone)
        assert not host.reusable
        ending, _ = await run(host, "Nothing")
    assert ending.outcome is Outcome.CRASHED
    assert "while it had no task" in ending.error
    assert not heard.events


async def test_a_host_that_only_claims_to_be_idle_is_frozen(rig):
    body = """
    say(Up.END, "COMPLETED", "", {})
    while True:
        ctypes.CDLL(None).kill(os.getpid(), signal.SIGCONT)
    """
    async with rig.host(task(body)) as host:
        await run(host)
        await until(lambda: psutil.Process(host.pid).status() == psutil.STATUS_STOPPED)


async def test_a_frozen_host_wakes_for_its_next_task(rig):
    async with rig.host("") as host:
        for _ in range(2):
            await until(lambda: psutil.Process(host.pid).status() == psutil.STATUS_STOPPED)
            assert host.reusable
            assert (await run(host, "Nothing"))[0].outcome is Outcome.COMPLETED


class Meter(Recorder):
    """Keeps nothing, as an engine keeps only the latest."""

    messages = printed = 0

    def _note(self, kind, value):
        self.messages += 1
        self.heard.set()
        if isinstance(value, StoredValue):
            value.path.unlink()

    def on_output(self, data):
        self.printed += len(data)
        self.heard.set()

    async def read_element(self, digest, offset, size):
        self._note("read", None)
        return bytes(size)


@pytest.mark.parametrize(
    "act",
    [
        "os.write(CHANNEL_FD, frame_head(Up.PROGRESS, (1, None)) * 50_000)",
        "self.context.log_checkpoint({})",
        "say(Up.RESULTS, body=bytes(20 << 20))",
        "say(Up.READ, 'e', 0, 1); os.read(CHANNEL_FD, 99)",
        "os.write(1, bytes(1 << 20))",
    ],
    ids=["frames", "checkpoints", "large values", "element requests", "output"],
)
async def test_a_flood_is_slowed_while_a_neighbour_works(rig, act):
    async with rig.host(task(f"while True: {act}")) as host, rig.host("") as neighbour:
        memory, started = psutil.Process().memory_info().rss, time.monotonic()
        running, meter = await begin(host, heard=Meter(), elements=ELEMENTS)
        for _ in range(20):
            assert (await run(neighbour, "Nothing"))[0].outcome is Outcome.COMPLETED
            await asyncio.sleep(0.025)
            assert len(list(rig.scratch.iterdir())) <= 1
        # These are ceilings on what got through, so a slow machine cannot fail them.
        allowed_seconds = time.monotonic() - started + 1
        assert meter.messages < 5000 * allowed_seconds
        assert meter.printed < 8 * MIB * allowed_seconds
        assert psutil.Process().memory_info().rss - memory < 20 * MIB
        assert not running.done()
        host.kill()
        assert (await running)[0].outcome is Outcome.STOPPED
    assert not list(rig.scratch.iterdir())


async def test_output_is_not_starved_by_a_flood_of_frames(rig):
    body = """
    flood = frame_head(Up.PROGRESS, (1, None)) * 1000
    for n in range(10**9):
        os.write(CHANNEL_FD, flood)
        if n == 5:
            time.sleep(0.05)
            print("still here")
    """
    async with rig.host(task(body)) as host:
        running, meter = await begin(host, heard=Meter())
        await until(lambda: meter.printed)
        assert not running.done()
        host.kill()
        await running


async def test_a_task_that_is_slowed_loses_nothing(rig):
    body = "for i in range(3000): self.context.log_checkpoint({}, progress=i)"
    ending, heard = await rig.once(task(body))
    assert ending.outcome is Outcome.COMPLETED
    assert [spec.progress for spec in heard.of("checkpoint")] == list(range(3000))


def test_values_are_free_at_first_and_then_paced():
    pace = Pace()
    assert pace.charge(10, 10, received=2 * MAX_VALUE_BYTES) == 0
    assert pace.charge(10, 10, received=320 * MIB) == pytest.approx(9.75)
    assert pace.charge(30, 30, received=MIB) == 0


def _frames_in(stream, chance, scratch):
    near, far = socket.socketpair()
    inbox = Inbox(near, scratch)
    with near, far, contextlib.ExitStack() as stack:
        stack.callback(inbox.discard)
        while stream:
            cut = chance.choice([1, 5, 300, 50_000])
            far.sendall(stream[:cut])
            stream = stream[cut:]
            inbox.receive()
            yield from iter(inbox.pop, None)


@pytest.mark.parametrize("seed", range(5))
def test_frames_survive_being_cut_anywhere(tmp_path, seed):
    chance = random.Random(seed)
    sizes = [0, 1, INLINE_BYTES, INLINE_BYTES + 1, 500_000]
    bodies = [chance.randbytes(chance.choice(sizes)) for _ in range(12)]
    stream = b"".join(frame_head(Up.RESULTS, (), len(body)) + body for body in bodies)
    for frame, body in zip(_frames_in(stream, chance, tmp_path), bodies, strict=True):
        if len(body) <= INLINE_BYTES:
            assert frame.body == body
        else:
            assert frame.body.path.read_bytes() == body
            assert frame.body.digest == hashlib.sha256(body).hexdigest()


def test_damaged_frames_raise_nothing_but_violations(tmp_path):
    chance = random.Random(0)
    honest = (
        frame_head(Up.PROGRESS, (1.0, 2.0))
        + frame_head(Up.CHECKPOINT, ("a:b", 1.5, {"n": 1.0}))
        + frame_head(Up.READ, ("e", 0, 5))
        + frame_head(Up.END, ("COMPLETED", "", {"n": 2.0}))
    )
    refused = 0
    for _ in range(1500):
        stream = bytearray(honest)
        for _ in range(chance.randint(1, 3)):
            stream[chance.randrange(len(stream))] = chance.randrange(256)
        reports = Reports(Spec("a:b", b""), ELEMENTS, Recorder())
        try:
            for frame in _frames_in(stream, chance, tmp_path):
                reports.hear(frame)
        except Violation:
            refused += 1
    assert 500 < refused < 1500
