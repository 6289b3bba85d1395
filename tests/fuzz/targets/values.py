"""Parameters, results and checkpoints: only `BadValue`, and what is read can be written."""

from frontier.task.codec import BadValue, decode, decode_with_elements, encode
from frontier.task.limits import KIB, MAX_DEPTH
from frontier.task.values import ArrayValue, DataElementID

PACKED_AT = 1


def seeds():
    deepest = []
    for _ in range(MAX_DEPTH - 2):
        deepest = [deepest]
    mappings = [
        {"none": None, "flag": True, "n": -3, "x": 0.5, "text": "é", "data": b"\0"},
        {"big": [2**64, -(2**200)], "map": {"id": DataElementID("ab" * 32)}},
        {"a": ArrayValue("int16", (2, 2), bytes(8)), "b": ArrayValue("bool", (), b"\1")},
        {"empty": ArrayValue("complex64", (0, 1000, 3), b"")},
        {"deep": deepest},
        {"list": [1, [2]], "long enough to have its lengths checked": "x" * KIB},
    ]
    return [encode(mapping).data for mapping in mappings]


def check(data):
    try:
        mapping, elements = decode_with_elements(data)
    except BadValue:
        return False
    written = encode(mapping)
    assert written.elements == elements
    assert encode(decode(written.data)) == written
    return True
