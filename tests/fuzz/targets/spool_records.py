"""Spool records: damage is seen and raises nothing, and whatever a sound one holds is kept."""

import hashlib
import tempfile
from pathlib import Path

import msgpack
from google.protobuf.message import DecodeError

from frontier.wire.v1 import provider_pb2
from frontier_provider import spool_records
from frontier_provider.attempt import Attempt
from frontier_provider.sandbox.contract import Spec, StoredValue

_BODY_AT = len(spool_records.MAGIC) + 32


def seeds():
    assignment = provider_pb2.Assignment(attempt_id="job-0-1", owner="ada", memory_mb=512)
    attempt = Attempt(assignment)
    attempt.checkpoint = Spec("m:Next", b"next", 2, {"n": 4})
    attempt.results = StoredValue(Path("large"), "e" * 8, 70_000)
    attempt.progress, attempt.total = 3, 9
    attempt.ending = provider_pb2.Ending(outcome=1, error="why", counters={"n": 5})
    attempt.add_output(b"printed\n")
    return [spool_records.encode(each) for each in (Attempt(assignment), attempt)]


def check(data):
    body = data[_BODY_AT:]
    sealed = spool_records.MAGIC + hashlib.sha256(body).digest() + body
    with tempfile.TemporaryDirectory() as folder:

        def read(record):
            (path := Path(folder, "0.record")).write_bytes(record)
            return spool_records._decode(path)

        if data != sealed:
            assert read(data) is None
        # No mutation guesses a checksum, so the rest of the reader is given a right one.
        if not _holds_two_messages(body):
            return False
        record = spool_records.encode(read(sealed))
        assert len(spool_records.encode(read(record))) == len(record)  # Maps have no fixed order.
        assert str(read(record).snapshot()) == str(read(sealed).snapshot())
    return True


def _holds_two_messages(body):
    try:
        assignment, report = msgpack.unpackb(body, max_array_len=2)
        provider_pb2.Assignment.FromString(assignment)
        provider_pb2.Report.FromString(report)
    except (ValueError, TypeError, OverflowError, DecodeError, msgpack.UnpackException):
        return False
    return True
