"""What the spool gives back after a crash, and its format."""

import asyncio
import hashlib
import math
import random
from pathlib import Path

import msgpack
import pytest

from frontier.wire.v1 import common_pb2, provider_pb2
from frontier_provider.attempt import STOPPED, Attempt
from frontier_provider.sandbox.contract import Spec, StoredValue
from frontier_provider.spool import Spool
from frontier_provider.spool_records import MAGIC

FORMAT_1 = Path(__file__).with_name("spool-format-1.record")
"""Never to be made again: a later format gets a file of its own beside it."""

LARGE = b"large results"
ASSIGNMENT = provider_pb2.Assignment(
    attempt_id="job-0-1",
    owner="ada",
    code=common_pb2.Element(digest="c" * 64, size=3),
    runtime="process",
    memory_mb=512,
    checkpoint_interval=30,
    spec=provider_pb2.Spec(task_class="m:First", parameters=common_pb2.Payload(inline=b"first")),
    elements=[common_pb2.Element(digest="e" * 64, size=5)],
)


def stored(folder, data):
    digest = hashlib.sha256(data).hexdigest()
    (folder / digest).write_bytes(data)
    return StoredValue(folder / digest, digest, len(data))


def write(spool, attempt):
    spool.save(attempt)
    asyncio.run(spool.flush(math.inf))


@pytest.fixture
def folder(tmp_path):
    """A spool's, after four checkpoints, each with large parameters."""
    spool, attempt = Spool(tmp_path / "spool"), Attempt(ASSIGNMENT)
    for number in range(4):
        parameters = spool.adopt(attempt, stored(tmp_path, b"%d" % number))
        attempt.checkpoint = Spec("m:Next", parameters, number)
        write(spool, attempt)
    return tmp_path / "spool"


def recovered(folder):
    return [attempt.checkpoint.parameters.path.read_bytes() for attempt in Spool(folder).recover()]


def test_a_record_of_format_1_opens_whole(tmp_path):
    folder = tmp_path / "job-0-1"
    folder.mkdir()
    (folder / "7.record").write_bytes(FORMAT_1.read_bytes())
    results = stored(folder, LARGE)
    (attempt,) = Spool(tmp_path).recover()
    assert attempt.assignment == ASSIGNMENT
    assert attempt.checkpoint == Spec("m:Next", b"next", 2, {"n": 4})
    assert (attempt.progress, attempt.total, attempt.run_seconds) == (3, 9, 1.5)
    assert attempt.results == results
    ending = attempt.ending
    assert (ending.outcome, ending.error) == (common_pb2.OUTCOME_EXCEPTION, "why")
    assert ending.counters == {"n": 5}
    assert attempt.snapshot().output == b"printed\n"

    write(Spool(tmp_path), attempt)
    assert (folder / "8.record").read_bytes() == FORMAT_1.read_bytes()


def test_cpu_time_outlasts_a_reboot(tmp_path):
    attempt = Attempt(ASSIGNMENT)
    attempt.cpu_seconds = 1.25
    write(Spool(tmp_path), attempt)
    assert [each.cpu_seconds for each in Spool(tmp_path).recover()] == [1.25]


def test_only_the_last_two_checkpoints_take_room_and_nobody_else_may_read_them(folder):
    assert len(list(folder.glob("*/*"))) == 4
    assert {path.stat().st_mode & 0o077 for path in [folder, *folder.glob("*")]} == {0}
    assert recovered(folder) == [b"3"]


@pytest.mark.parametrize("seed", range(12))
def test_a_torn_or_damaged_record_gives_way_to_the_one_before(folder, seed):
    chance, path = random.Random(seed), folder / "job-0-1" / "3.record"
    data = bytearray(path.read_bytes())
    at = chance.randrange(len(data))
    data[at:] = [b"", bytes(len(data) - at), bytes([data[at] ^ 1]) + data[at + 1 :]][seed % 3]
    path.write_bytes(data)
    assert recovered(folder) == [b"2"]


@pytest.mark.parametrize(
    "body", [b"", b"\xc1", *map(msgpack.packb, [7, [b""], [1, 2], [b"\xff", b""], [b"", b"\xff"]])]
)
def test_so_does_one_with_a_right_checksum_that_cannot_be_decoded(folder, body):
    (folder / "job-0-1" / "3.record").write_bytes(MAGIC + hashlib.sha256(body).digest() + body)
    assert recovered(folder) == [b"2"]


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_text("x")])
def test_so_does_one_whose_large_value_is_lost_or_damaged(folder, harm):
    harm(folder / "job-0-1" / hashlib.sha256(b"3").hexdigest())
    assert recovered(folder) == [b"2"]


def test_with_no_sound_record_the_attempt_is_dropped(folder):
    for path in folder.glob("*/*.record"):
        path.write_bytes(b"")
    assert recovered(folder) == []
    assert not list(folder.iterdir())


def test_strays_do_not_stop_a_recovery(folder):
    strays = [folder / ".DS_Store", folder / "job-0-1" / "9.record" / "inner"]
    for path in strays:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    assert recovered(folder) == [b"3"]
    assert not any(path.exists() for path in strays)


def test_an_attempt_that_was_only_stopped_goes_on(folder):
    spool = Spool(folder)
    (attempt,) = spool.recover()
    attempt.ending = STOPPED
    write(spool, attempt)
    assert [each.ending for each in Spool(folder).recover()] == [None]


def test_an_urgent_save_does_not_wait_for_an_earlier_lazy_one(tmp_path):
    spool, attempt = Spool(tmp_path), Attempt(ASSIGNMENT)
    spool.save(attempt, after_seconds=math.inf)
    spool.save(attempt)
    asyncio.run(spool.flush(due_by=1e18))
    assert len(Spool(tmp_path).recover()) == 1


def test_an_attempt_discarded_while_it_is_written_leaves_nothing(tmp_path):
    async def race():
        spool, attempt = Spool(tmp_path), Attempt(ASSIGNMENT)
        spool.save(attempt)
        writing = asyncio.create_task(spool.flush(math.inf))
        await asyncio.sleep(0)
        spool.discard(attempt)
        await writing

    asyncio.run(race())
    assert not list(tmp_path.iterdir())
