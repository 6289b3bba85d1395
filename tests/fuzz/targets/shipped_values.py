"""What a function returned. Its reader catches any `Exception`; what is made must be sound."""

import collections
import datetime
import decimal
import fractions
import pathlib
import uuid
import warnings

import numpy

from frontier.task.codec import decode, encode
from frontier_sdk._executor.shipped import values

PACKED_AT = 1


def seeds():
    zone = datetime.timezone(datetime.timedelta(hours=2), "east")
    groups = [
        [(1, "a"), {1, 2}, frozenset({(1,)}), {1: 2, "": 3}, {"plain": [None]}],
        [1j, range(1, 9, 2), slice(None, 2), bytearray(b"x"), "\udc80"],
        [collections.Counter("aab"), collections.OrderedDict(a=1), collections.deque([1], 2)],
        [collections.defaultdict(list, a=[1]), decimal.Decimal("1.5"), fractions.Fraction(1, 3)],
        [datetime.date(2020, 2, 29)],
        [datetime.time(1, 2, fold=1), datetime.datetime(2020, 1, 2, tzinfo=zone)],
        [uuid.UUID(int=1), pathlib.PurePosixPath("/a"), pathlib.PureWindowsPath("c:/a")],
        [numpy.float32(1.5), numpy.int8(-1), numpy.zeros((0, 1000))],
    ]
    return list(map(_write, groups))


def check(data):
    try:
        with warnings.catch_warnings(action="ignore"):  # NumPy's, of a number that overflows.
            value = _read(data)
    except Exception:
        return False
    written = _write(value)
    assert _write(_read(written)) == written
    return True


def _write(value):
    return encode({"value": values.pack(value)}).data


def _read(data):
    return values.unpack(decode(data)["value"])
