"""Values and exceptions through the real encoding, and what a lying provider may send instead."""

import datetime as dt
import random
import tracemalloc
from collections import Counter, OrderedDict, defaultdict, deque, namedtuple
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePosixPath
from uuid import UUID

import numpy as np
import pytest

from frontier.task import codec
from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk import FrontierError
from frontier_sdk._elements import Elements
from frontier_sdk._executor.outcomes import read_outcome
from frontier_sdk._executor.shipped import exceptions, values

LEAVES = [
    *(None, True, -(2**99), -0.0, "", "é", "\udc80", b"x", 1 - 2j, range(1, 9, 2), slice(3)),
    *(bytearray(b"a"), Decimal("1.50"), Fraction(2, 3), UUID(int=5), PurePosixPath("a/b")),
    *(dt.date(2020, 2, 29), dt.time(1, 2, fold=1), dt.timedelta(-1, 2, 3), dt.UTC),
    dt.datetime(2020, 1, 2, 3, tzinfo=dt.timezone(dt.timedelta(hours=2), "EET")),
    *({1, 2}, frozenset({(1,)}), Counter("aab"), OrderedDict(a=1), deque([1], 4)),
    *(defaultdict(list, a=[1]), np.float32(1.5), np.bool_(True), np.complex64(1j), np.eye(2)),
]


def travelled(packed):
    return codec.decode(codec.encode({"v": packed}).data)["v"]


def some_value(rng, depth):
    if not depth:
        return rng.choice(LEAVES)
    parts = [some_value(rng, rng.randrange(depth)) for _ in range(rng.randrange(4))]
    keys = rng.choice([["a", "b", "c"], ["", "a", "b"], [1, (2, 3), None]])
    return rng.choice([parts, tuple(parts), dict(zip(keys, parts, strict=False))])


def test_values_keep_their_types():
    rng = random.Random(1)
    for value in [*LEAVES, {"": ["builtins.set", []]}, *(some_value(rng, 4) for _ in range(500))]:
        assert repr(values.unpack(travelled(values.pack(value)))) == repr(value)


def test_cycles_and_subclasses_are_refused():
    cycle = []
    cycle += [cycle, cycle]
    for value, message in (cycle, "contains itself"), (namedtuple("P", "x")(1), r"P\(x=1\)"):
        with pytest.raises(TypeError, match=message):
            values.pack(value)


@pytest.mark.parametrize(
    "error",
    [
        KeyError((1, 2)),
        PermissionError(13, "no", "a", None, "b"),
        UnicodeDecodeError("utf-8", b"\xff", 0, 1, "bad"),
        SyntaxError("bad", ("f.py", 1, 2, "x y")),
        ExceptionGroup("several", [ValueError(1), OSError("plain")]),
    ],
    ids=repr,
)
def test_exceptions_are_rebuilt(error):
    error.add_note("a note")
    rebuilt = exceptions.unpack(travelled(exceptions.pack(error)))
    assert (repr(rebuilt), str(rebuilt), rebuilt.__notes__) == (repr(error), str(error), ["a note"])


def outcome_of(results):
    status = pb.TaskStatus(state=pb.STATE_COMPLETED)
    status.results.inline = codec.encode(results).data
    return read_outcome("job", status, Elements(None))


def raising(name, args=()):
    return {"raised": {"type": name, "args": args, "notes": []}, "traceback": ""}


def test_only_listed_types_are_ever_constructed():
    assert type(outcome_of(raising("KeyError"))[1]) is KeyError
    assert outcome_of({"value": {"": ["builtins.bytearray", [b"a"]]}}) == (bytearray(b"a"), None)
    for results in [
        {},
        *map(raising, ["SystemExit", "KeyboardInterrupt", "BaseException", "print"]),
        {"value": {"": ["builtins.print", ["x"]]}},
        {"value": {"": ["builtins.bytearray", [10**6]]}},
        {"value": {"": ["fractions.Fraction", ["1e99", 1]]}},
        {"value": {"": ["builtins.tuple", {"": ["builtins.range", [10**6]]}]}},
        {"value": 1, "printed": 5},
    ]:
        assert isinstance(outcome_of(results)[1], FrontierError), results


@pytest.mark.parametrize(
    ("name", "args"),
    [
        ("ValueError", np.empty((10**5, 0))),
        ("SyntaxError", ["m", np.empty((10**5, 0))]),
        ("TabError", ["m", values.pack(range(10**6))]),
        ("ExceptionGroup", ["m", values.pack(range(10**6))]),
    ],
)
def test_a_small_exception_cannot_fill_the_memory(name, args):
    tracemalloc.start()
    try:
        _, error = outcome_of(raising(name, args))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 10**6
    assert isinstance(error, FrontierError)


def test_printed_text_cannot_steer_the_terminal(capsys):
    outcome_of({"value": 1, "printed": [["stdout", "\x1b[2Ja\n"], ["stderr", "b"]]})
    assert capsys.readouterr() == ("\\x1b[2Ja\n", "b")
