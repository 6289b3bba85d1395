import collections
import copy
import enum
import os
import pickle
import random
import subprocess
import sys
import tracemalloc
import weakref
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as st_numpy

from frontier import ArrayValue, DataElementID, Int8, IntegerValue, ListValue, MapValue
from frontier.task.codec import BadValue, decode, encode
from frontier.task.limits import MAX_DEPTH, MAX_ELEMENTS_PER_TASK, MAX_VALUE_BYTES, MIB
from frontier.task.values import ITEM_FORMATS

ID = DataElementID("ab" * 32)
quick = settings(max_examples=80, derandomize=True, deadline=None, database=None)

GOLDEN_VALUE = {
    "n": None,
    "l": [True, -1, 300, 1.5, "é", b"\0"],
    "i": [2**64, -(2**71)],
    "e": {"d": ID},
    "a": ArrayValue("int16", (2, 1), b"\x01\x00\xfe\xff"),
}
GOLDEN_BYTES = bytes.fromhex(
    "01 85"
    "a16e c0"
    "a16c 96 c3 ff cd012c cb3ff8000000000000 a2c3a9 c40100"
    "a169 92 c70901 010000000000000000 c70901 800000000000000000"
    f"a165 81 a164 c72002 {'ab' * 32}"
    "a161 c71303 05 696e743136 02 02000000 01000000 0100feff"
)


def nested(depth):
    value = []
    for _ in range(depth - 2):
        value = [value]
    return {"x": value}


def with_value(raw):
    return b"\x01\x81\xa1x" + raw


def extension(code, payload):
    return with_value(msgpack.packb(msgpack.ExtType(code, payload)))


def peak_bytes_while_refusing(function, argument, match):
    tracemalloc.start()
    try:
        with pytest.raises(BadValue, match=match):
            function(argument)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_version_1_never_changes():
    assert encode(GOLDEN_VALUE) == (GOLDEN_BYTES, {ID.digest})
    decoded = decode(GOLDEN_BYTES)
    assert decoded.pop("a").tolist() == [[1], [-2]]
    assert decoded == {key: value for key, value in GOLDEN_VALUE.items() if key != "a"}


def test_pure_python_msgpack_without_numpy_reads_and_writes_the_same_bytes():
    script = f"""
import sys
sys.modules["numpy"] = None
import msgpack
from frontier.task.codec import BadValue, decode, encode
assert msgpack.Packer.__module__ == "msgpack.fallback"
value = decode({GOLDEN_BYTES!r})
assert encode(value).data == {GOLDEN_BYTES!r}
assert len(decode(encode({{"x": [0] * 5000}}).data)["x"]) == 5000
try:
    decode(b"\\x01\\x81\\xa1x" + b"\\x91" * 5000 + b"\\0")
except BadValue:
    print(value["a"], value["a"].tolist())
"""
    env = {**os.environ, "MSGPACK_PUREPYTHON": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=env, text=True)
    assert printed == "<ArrayValue of int16, shape (2, 1)> [[1], [-2]]\n"


def test_importing_frontier_is_light():
    script = "import sys, frontier, frontier.task.runner; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "grpc", "threading", "inspect", "traceback"} & set(loaded)


scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.integers(-(2**200), 2**200),
    st.floats(),
    st.text(),
    st.binary(),
    st.just(ID),
)
values = st.recursive(scalars, lambda v: st.lists(v) | st.dictionaries(st.text(), v), max_leaves=12)


@quick
@given(st.dictionaries(st.text(), values, max_size=4))
def test_values_come_back_with_their_types_and_order(mapping):
    encoded = encode(mapping)
    assert repr(decode(encoded.data)) == repr(mapping)
    assert encoded.elements == ({ID.digest} if ID.digest in repr(mapping) else set())


@quick
@given(
    st_numpy.arrays(
        st.sampled_from(list(ITEM_FORMATS)), st_numpy.array_shapes(min_dims=0, min_side=0)
    ),
    st.booleans(),
)
def test_arrays_come_back_whatever_their_layout(array, swapped):
    sent = (array.astype(array.dtype.newbyteorder()) if swapped else array).T
    back = decode(encode({"a": sent}).data)["a"]
    np.testing.assert_array_equal(back, array.T, strict=True)
    assert back.flags.writeable
    wrapped = ArrayValue(back.dtype.name, back.shape, back.tobytes())
    assert repr(wrapped.tolist()) == repr(back.tolist())


def test_kindred_types_become_plain():
    class Colour(enum.StrEnum):
        RED = "red"

    sent = [(1,), bytearray(b"a"), Colour.RED, Int8(3), np.float32(0.5), np.int64(2), np.True_]
    sent += [collections.OrderedDict({Colour.RED: 1}), ListValue([IntegerValue(1)])]
    back = decode(encode(MapValue({"x": sent})).data)["x"]
    assert repr(back) == repr([[1], b"a", "red", 3, 0.5, 2, True, {"red": 1}, [1]])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({1}, "set has no encoding: pass sorted"),
        (Path("a"), "client.upload"),
        (np.complex64(1), "z.real"),
        ({1: 2}, "keys must be strings, not int"),
        (np.array([object()]), "array of object"),
        (np.array(["a"]), "array of <U1"),
        (np.timedelta64(1, "s"), "timedelta64 has no encoding"),
        (np.ma.array([1], mask=[True]), "mask"),
    ],
)
def test_an_unsupported_type_is_refused_with_its_path(value, message):
    with pytest.raises(BadValue, match=rf"at a\[1\]\['b'\]: .*{message}") as refusal:
        encode({"a": [0, {"b": value}]})
    assert isinstance(refusal.value, TypeError)


@pytest.mark.parametrize("mapping", [{"a": "\ud800"}, {"\ud800": 1}, [1], None])
def test_other_bad_input_is_refused(mapping):
    with pytest.raises(BadValue, match=r"surrogate|maps from names"):
        encode(mapping)


def test_the_depth_limit_is_the_same_both_ways():
    assert decode(encode(nested(MAX_DEPTH)).data) == nested(MAX_DEPTH)
    with pytest.raises(BadValue, match="64 deep"):
        encode(nested(MAX_DEPTH + 1))
    with pytest.raises(BadValue, match="64 deep"):
        decode(b"\x01" + msgpack.packb(nested(MAX_DEPTH + 1)))


def test_a_shared_list_is_measured_at_its_deepest():
    shared = nested(MAX_DEPTH)["x"]
    with pytest.raises(BadValue, match="64 deep"):
        encode({"a": shared, "b": [shared]})


def test_a_cycle_is_named():
    loop = []
    loop.append({"back": loop})
    with pytest.raises(BadValue, match=r"at x\[0\]\['back'\]: this list contains itself"):
        encode({"x": loop})


def test_vast_input_is_refused_without_a_copy():
    doubled = [0]
    for _ in range(60):
        doubled = [doubled, doubled]
    for vast in (
        doubled,
        bytes(MAX_VALUE_BYTES),
        ["é" * MIB] * 129,
        [[0.5] * 10_000] * 3_000,
        [[2**40] * 10_000] * 3_000,
        np.broadcast_to(0.0, (2**40,)),
    ):
        assert peak_bytes_while_refusing(encode, {"x": vast}, "256 MiB") < 8 * MIB


def test_too_many_elements_are_refused():
    ids = [DataElementID(f"{n:064x}") for n in range(MAX_ELEMENTS_PER_TASK + 1)]
    assert len(encode({"x": ids[1:]}).elements) == MAX_ELEMENTS_PER_TASK
    with pytest.raises(BadValue, match="10000 data elements"):
        encode({"x": ids})


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\x01",
        b"\x02\x80",
        b"\x01\x90",
        b"\x01\x80\x80",
        b"\x01\x81\x01\x01",
        b"\x01\x81\xc4\x01a\x01",
        b"\x01\x81\x90\x01",
        pickle.dumps({"x": 1}),
        with_value(b"\xa1\xff"),
        with_value(b"\xc1"),
        with_value(b"\x91" * 100_000 + b"\0"),
        with_value(msgpack.packb([msgpack.Timestamp(1)])),
        extension(9, b""),
        extension(2, b"short"),
        extension(3, b""),
        extension(3, b"\x06object\x00" + bytes(8)),
        extension(3, b"\x04bool\x00\x02"),
        extension(3, b"\x04int8\x01\xff\xff\xff\x0f"),
        extension(3, b"\x04int8\x02\xff\xff\xff\xff\0\0\0\0"),
        extension(3, b"\x04int8\xff" + b"\x01\0\0\0" * 255 + b"\0"),
    ],
    ids=lambda data: data[:24].hex(),
)
def test_bytes_that_are_not_a_value_are_refused(data):
    with pytest.raises(BadValue):
        decode(data)


def test_claimed_lengths_cost_no_memory():
    claims = with_value((b"\xdd" + (100_000).to_bytes(4)) * 1000 + bytes(100_000))
    assert peak_bytes_while_refusing(decode, claims, "damaged") < MIB


def test_damaged_bytes_are_refused_or_decode_to_something_encodable():
    chance, refused = random.Random(1), 0
    for _ in range(5000):
        data = bytearray(GOLDEN_BYTES)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data))
            data[at : at + chance.randint(0, 2)] = chance.randbytes(chance.randint(0, 2))
        try:
            value = decode(bytes(data))
        except BadValue:
            refused += 1
        else:
            encode(value)
    assert 0 < refused < 5000


def test_an_element_id_is_an_immutable_key():
    assert {ID: 1}[DataElementID("ab" * 32)] == 1
    assert weakref.ref(ID)() is ID
    assert copy.deepcopy(ID) == ID
    with pytest.raises(AttributeError):
        ID.digest = "cd" * 32


@pytest.mark.parametrize("digest", ["", "AB" * 32, "ab" * 31, "a" * 32 + "/" + "a" * 31, b"a" * 64])
def test_an_element_id_needs_a_real_digest(digest):
    with pytest.raises(ValueError, match="64 lower-case hex"):
        DataElementID(digest)
