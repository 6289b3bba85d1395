"""What a function raised. Its reader catches any `Exception`; what is made can be printed."""

import traceback

from frontier.task.codec import decode, encode
from frontier_sdk._executor.shipped import exceptions

PACKED_AT = 1


def seeds():
    noted = KeyError((1, 2))
    noted.add_note("a note")
    errors = [
        noted,
        FileNotFoundError(2, "No such file", "a.txt", None, "b.txt"),
        ImportError("no module", name="m", path="m.py"),
        AttributeError("no attribute", name="x"),
        SyntaxError("bad", ("<text>", 1, 2, "a b\n", 1, 3)),
        UnicodeDecodeError("utf-8", b"\xff", 0, 1, "bad byte"),
        UnicodeEncodeError("ascii", "é", 0, 1, "bad letter"),
        ExceptionGroup("both", [ValueError(1), ExceptionGroup("inner", [NameError(name="n")])]),
    ]
    return [encode(exceptions.pack(error)).data for error in errors]


def check(data):
    try:
        error = exceptions.unpack(decode(data))
    except Exception:
        return False
    assert isinstance(error, Exception)
    assert type(error).__name__ in "".join(traceback.format_exception(error))
    return True
