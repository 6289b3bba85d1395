"""Inputs that once broke a parser's contract, each with the others of its kind."""

import collections
import datetime
import sys
import traceback

import msgpack
import pytest
import wasmtime

from frontier.task.bundle import Bundle, BundleError
from frontier_sdk._executor.shipped import exceptions, values
from frontier_sdk._instrument import CannotInstrument, instrument
from tests.fuzz import modules, targets
from tests.fuzz.bounds import check_within_bounds

WHEEL = ["a-1-py3-none-any.whl", "ab" * 32, 10, 20, ""]


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("packages", b"FRPG\x01" + b"\xdc\x27\x00" * 300),
        ("bundles", b"FRCB\x01" + b"\xdc\x27\x00" * 1000 + bytes(10_000)),
        ("bundles", b"FRCB\x01\x82\xa6wheels" + b"\xdd\x00\x01\xff\xff" * 300),
    ],
    ids=["package", "bundle", "wheels"],
)
def test_no_room_is_made_for_items_that_lists_only_claim(name, data):
    assert not check_within_bounds(targets.load(name), data)


@pytest.mark.parametrize(
    "content",
    [
        {"modules": [], "wheels": [WHEEL]},
        {"wheels": "", "modules": []},
        {"wheels": {}, "modules": []},
        {"wheels": [[*WHEEL[:2], True, 20, ""]], "modules": []},
        {"wheels": [[*WHEEL[:2], 10, -1, ""]], "modules": []},
    ],
)
def test_wheels_that_an_engine_would_miss_or_misread_are_damage(content):
    with pytest.raises(BundleError, match="damaged"):
        Bundle.from_bytes(b"FRCB\x01" + msgpack.packb(content))


@pytest.mark.parametrize(
    ("kind", "parts"),
    [
        ("date", [b"\xff\xff\x01\xff"]),
        ("time", [0, b"\x01\xff\xff\xff\xff\xff"]),
        ("datetime", [0, b"\0\0\x01" + b"\xff" * 7]),
    ],
)
def test_a_date_is_not_made_from_its_pickled_state_which_python_does_not_check(kind, parts):
    assert getattr(datetime, kind)(parts[-1]) is not None
    with pytest.raises(TypeError):
        values.unpack({"": [f"datetime.{kind}", parts]})


@pytest.mark.parametrize("make", [set, frozenset, dict.fromkeys, collections.Counter])
def test_keys_that_all_hash_alike_are_refused_before_their_table_is_made(make):
    ordinary = make(range(1001))
    assert values.unpack(values.pack(ordinary)) == ordinary
    alike = make(number * sys.hash_info.modulus for number in range(1001))
    with pytest.raises(ValueError, match="same hash"):
        values.unpack(values.pack(alike))


def syntax_error(line=1, offset=2, text="a b\n", end_offset=3):
    return SyntaxError, ("bad", ("<text>", line, offset, text, 1, end_offset))


@pytest.mark.parametrize(
    ("kind", "args"),
    [
        # Python 3.11 reads the item at a negative start unchecked, and crashes.
        (UnicodeDecodeError, ("utf-8", b"x", -(2**40), 1 - 2**40, "why")),
        (UnicodeEncodeError, ("ascii", "x", -(2**40), 1 - 2**40, "why")),
        (UnicodeTranslateError, ("x", -(2**40), 1 - 2**40, "why")),
        syntax_error(end_offset=2**40),  # A traceback draws a caret for each column.
        syntax_error(offset=-(2**40)),
        syntax_error(end_offset=[]),
        syntax_error(offset="2"),
        syntax_error(text=5),
        syntax_error(line=10**5000),
    ],
    ids=range(9),
)
def test_an_exception_that_could_not_be_printed_does_not_travel(kind, args):
    assert exceptions.pack(kind(*args)) is None
    with pytest.raises(ValueError, match="printed"):
        exceptions.unpack({"type": kind.__name__, "args": values.pack([*args]), "notes": []})


@pytest.mark.parametrize("source", ["a b", "(", "f(\n1,\n2 3)", "if 1:\nx", "'", "\0", "1 = 2"])
def test_pythons_own_syntax_errors_still_do(source):
    with pytest.raises((SyntaxError, ValueError)) as caught:
        compile(source, "<text>", "exec")
    arrived = exceptions.unpack(exceptions.pack(caught.value))
    assert traceback.format_exception_only(arrived) == traceback.format_exception_only(caught.value)


@pytest.mark.parametrize("load", [b"\x28", b"\xfd\x00"], ids=["i32", "v128"])
def test_an_address_may_name_its_memory(load):
    plain = modules.command('(func (export "_start"))')
    body = b"\0\x41\0" + load + b"\x42\x00\x06\x1a\x0b"  # Misread, the offset of 6 is a `try`.
    data = plain.removesuffix(b"\x0a\x04\x01\x02\0\x0b")
    data += bytes([10, len(body) + 2, 1, len(body)]) + body
    wasmtime.Module.validate(wasmtime.Engine(), instrument(data))


def test_a_select_between_references_is_refused():
    types = "(type (func))" * 15  # Misread, the index 14 is a `br_table`.
    code = "unreachable (select (result (ref 14))) drop"
    with pytest.raises(CannotInstrument, match="references"):
        instrument(modules.command(f'{types} (func (export "_start") {code})'))
