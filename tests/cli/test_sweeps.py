"""A sweep file gives the values that its author meant, or a message that names the place."""

import hashlib
import json
import math
import re

import numpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontier import DataElementID
from frontier.json_values import to_jsonable
from frontier.task import codec
from frontier_sdk import InvalidSpec
from frontier_sdk._sweep import Files, Signature, read_assignments, read_sweep, tagged
from frontier_sdk._sweep.decoding import MAX_BYTES, MAX_ROWS
from tests.cli.lab import Kinds, Trial

CLEAN = "label,num_steps,rate,verbose\nZürich,1200,0.5,true\n007,3,1234.25,false\n"
MEANT = [
    {"label": "Zürich", "num_steps": 1200, "rate": 0.5, "verbose": True},
    {"label": "007", "num_steps": 3, "rate": 1234.25, "verbose": False},
]
LINES = "\n".join(map(json.dumps, MEANT))


@pytest.fixture
def read(tmp_path):
    def read(content, task=Trial, name="sweep.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sweep(path, Signature(task), Files(), **options).parameter_sets

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,,\n", ",\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ")),
        f"Rate\nSweep of May, second try\n\n{CLEAN}",
        "Für Jörg\n".encode("cp1252") + CLEAN.encode(),
        CLEAN.replace("label,num_steps", " LABEL ,Num Steps"),
        CLEAN.replace("num_steps", "numSteps").replace("true", "Yes").replace("false", "0"),
        CLEAN.replace("1200", "1200.0").replace("1234.25", '"1,234.25"'),
        CLEAN.replace("007", "\ufefflabel,num_steps,rate,verbose\n007"),
        "sep=;\nlabel;num_steps;rate;verbose\nZürich;1.200;0,5;WAHR\n007;3;1.234,25;FALSCH",
        "label;num_steps;rate;verbose\nZürich;1\xa0200;5,0E-01;1\n007;3;1 234,25;no\x1a",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    assert repr(read(content)) == repr(MEANT)


@pytest.mark.parametrize("name", ["sweep.json", "sweep.jsonl", "sweep"])
@pytest.mark.parametrize(
    "content",
    [
        json.dumps(MEANT, indent=2).encode("utf-16"),
        LINES.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        LINES.replace("1200", '"1200"').replace("3,", "3.0,").replace("num_steps", "Num Steps"),
    ],
)
def test_json_reads_the_same_however_it_was_saved(read, content, name):
    assert repr(read(content, name=name)) == repr(MEANT)


@pytest.mark.parametrize(
    ("content", "saying"),
    [
        (CLEAN.encode("cp1252"), "Row 2, column 'label': The text is not UTF-8"),
        ("label;rate\na;1,234", "Row 2, column 'rate': '1,234' is 1234 with --decimal point"),
        ("label;rate\na;1.234", "'1.234' is 1.234 with --decimal point, and 1234 with"),
        ("label,num_steps\na,1.000", "Give one of the two"),
        ("label;rate\na;0,5\nb;1.234", "Row 3, column 'rate': '1.234' is 1.234 with"),
        ("label,rate\na\0,1", "Line 2 has a NUL byte"),
        ("rate\n0.5\n0,5\n1,234", "Row 4"),
        ("label,num_steps\na,1\n\nb,2.5", "Row 4, column 'num_steps': '2.5' does not fit"),
        ("label,num_steps\na,1.23457E+11", "a spreadsheet has rounded"),
        ("label,rate\na,5%", "'5%' does not fit"),
        ("label,rate\na,1e999", "out of the range"),
        ("label,rate\na,", "An empty value does not fit"),
        ("label,rate\na,0,5", "Row 2 has 3 cells, and the header 2"),
        ("label,verbose\na,true\nExported today", "Row 3 has 1 cells"),
        ("label,rate\na,1\nb,2\nTotal,3", "Row 4 ('Total') looks like a row of totals"),
        ('label,rate\n"a,1\nb,2', "Row 2, column 1: a quote is not closed"),
        (",label\n0,a", "'0' has no heading"),
        ("label,rat\na,1", "Row 1, the header: Trial has no parameter 'rat'"),
        ("label,rate (%)\na,1", "no parameter 'rate (%)'"),
        ("rate,Rate\n1,2", "both set rate"),
        ("a,1\nb,2", "has no parameter 'a'"),
        ("label,rate\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04", "Save it as CSV"),
        ("," * 20_000 + "rate\n1", "columns"),
    ],
    ids=lambda each: ascii(each)[:30],
)
def test_an_unclear_table_is_refused(read, content, saying):
    with pytest.raises(InvalidSpec, match=re.escape(saying)):
        read(content)


@pytest.mark.parametrize(
    ("content", "saying"),
    [
        ('{"rate": 1}\n{"rate": }', "Line 2, column 10"),
        ('{"rate": 1}\n{"rate": 1, "rate": 2}', "line 2: The key 'rate' is there twice"),
        ('[{"rate": 1}, 5]', "Row 2: 5 is not an object"),
        ('[{"num_steps": 1e22}]', "Row 1, key 'num_steps': 1e+22 does not fit"),
        ('{"rate": "1.234"} {"rate": "0,5"}', "Row 1, key 'rate': '1.234' is 1.234 with"),
        ('{"label": 7}', "7 does not fit `label: str`"),
        ("[" * 100_000, "nested 64 deep"),
    ],
    ids=lambda each: each[:30],
)
def test_unclear_json_is_refused(read, content, saying):
    with pytest.raises(InvalidSpec, match=re.escape(saying)):
        read(content, name="sweep.json")


def test_options_settle_what_is_unclear(read):
    assert read(CLEAN.encode("cp1252"), encoding="cp1252") == MEANT
    assert read("label;rate\na;1,234", decimal="comma")[0]["rate"] == 1.234
    assert read("label;rate\na;1,234", decimal="point")[0]["rate"] == 1234
    assert read(",rate,Note\n0,1.234,x", ignored=["", "note"]) == [{"rate": 1.234}]


def test_quotes_keep_spaces_and_an_empty_cell_keeps_the_default(read):
    assert read('label,verbose\n" a,""b""\r\nc",\n') == [{"label": ' a,"b"\nc'}]


def test_limits(read, tmp_path):
    with pytest.raises(InvalidSpec, match="1,000,000 lines"):
        read("rate\n" + "1\n" * (MAX_ROWS + 1))
    with open(path := tmp_path / "vast.csv", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InvalidSpec, match="64 MiB"):
        read_sweep(path, Signature(Trial), Files())


def test_a_cell_for_a_data_element_is_a_path_beside_the_file(read, tmp_path):
    (tmp_path / "input.bin").write_bytes(b"abc")
    expected = DataElementID(hashlib.sha256(b"abc").hexdigest())
    assert read("data\ninput.bin", Kinds) == [{"data": expected}]
    assert read('{"data": {"$file": "input.bin"}}', Kinds, "s.json") == [{"data": expected}]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("mode", "1", {"mode": "1"}),
        ("sizes", "[1, 2]", {"sizes": [1, 2]}),
        ("cap", "", {"cap": None}),
        ("cap", "1e6", {"cap": 10**6}),
        ("cap", "9" * 30, {"cap": 10**30 - 1}),
        ("blob", "é", {"blob": "é".encode()}),
        ("N", "1", {"N": 1}),
        ("n", "1", {"n": 1}),
        ("Seed Value", "-4", {"seed_value": -4}),
        ("anything", "7", {"anything": 7}),
        ("anything", "1.234", {"anything": 1.234}),
        ("anything", "007", {"anything": "007"}),
        ("anything", '"7"', {"anything": "7"}),
        ("anything", "no", {"anything": "no"}),
        ("anything", "1,2", {"anything": "1,2"}),
        ("anything", '{"a": [null]}', {"anything": {"a": [None]}}),
    ],
)
def test_text_becomes_what_the_setter_takes(name, text, expected):
    assert repr(read_assignments([(name, text)], Signature(Kinds), Files())) == repr(expected)


def test_json_has_a_form_for_every_value():
    values = [b"\xff", 2**64, math.nan, -math.inf, numpy.eye(1, dtype="int8"), {"$bytes": "x"}]
    assert to_jsonable(values) == [
        {"$bytes": "/w=="},
        {"$integer": "18446744073709551616"},
        {"$real": "NaN"},
        {"$real": "-Infinity"},
        {"$array": [[1]], "dtype": "int8", "shape": [1, 1]},
        {"$map": {"$bytes": "x"}},
    ]


RARE = [-(7**9000), numpy.array([[1 + 2j]]), numpy.zeros((3, 0)), DataElementID("a" * 64)]
VALUES = st.recursive(
    st.one_of(st.none(), st.integers(), st.floats(allow_nan=False), st.text(), st.binary())
    | st.integers(0, len(RARE) - 1).map(lambda index: RARE[index]),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["a", "$map", "$file"]), inner),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, database=None)
@given(st.data())
def test_exported_json_reads_back_as_the_same_value(data):
    value = data.draw(VALUES.map(lambda each: codec.encode({"v": each}).data))
    text = json.dumps(to_jsonable(codec.decode(value)), allow_nan=False)
    assert codec.encode(tagged.untag(tagged.parse(text), None)).data == value
