"""A job's keyword options, as a message. Types are checked here, and ranges by the server."""

from __future__ import annotations

import difflib
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from frontier.wire.channels import BATCH_BYTES
from frontier.wire.v1 import client_pb2
from frontier_sdk._errors import InvalidSpec


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError
    value.encode()
    return value


def _texts(value: Any) -> list[str]:
    return [_text(each) for each in ([value] if isinstance(value, str) else value)]


def _labels(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise TypeError
    return {_text(key): _text(str(each)) for key, each in value.items()}


def _whole(value: Any) -> int:
    if isinstance(value, bool) or not -(2**63) <= operator.index(value) < 2**63:
        raise TypeError
    return operator.index(value)


def _real(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError
    return float(value)


_Kind = tuple[Callable[[Any], object], str]
_TEXT: _Kind = _text, "a string"
_TEXTS: _Kind = _texts, "a list of strings"
_WHOLE: _Kind = _whole, "a whole number"
_SECONDS: _Kind = _real, "a number of seconds"

_KINDS: dict[str, _Kind] = {
    "name": _TEXT,
    "attributes": (_labels, "a dict with string keys"),
    "priority": _WHOLE,
    "runtime": _TEXT,
    "requires": _TEXTS,
    "memory_mb": _WHOLE,
    "checkpoint_interval": _SECONDS,
    "max_fails": _WHOLE,
    "max_retries": _WHOLE,
}


def write_options(options: Mapping[str, Any], found_requires: Iterable[str]) -> client_pb2.Options:
    """An option given as None keeps its default. `include` is the packer's business."""
    fields: dict[str, Any] = {"requires": found_requires}
    for name, value in options.items():
        if name == "include":
            continue
        if name not in _KINDS:
            raise InvalidSpec(_unknown(name))
        convert, expected = _KINDS[name]
        try:
            if value is not None:
                fields[name] = convert(value)
        except (OverflowError, TypeError, ValueError):
            raise InvalidSpec(f"{name} must be {expected}, not {repr(value)[:80]}.") from None
    message = client_pb2.Options(**fields)
    if message.ByteSize() > BATCH_BYTES:
        raise InvalidSpec("The options take more than 1 MiB. Pass data as parameters.")
    return message


def _unknown(name: str) -> str:
    names = sorted([*_KINDS, "include"])
    if close := difflib.get_close_matches(name, names, n=1):
        return f"There is no option {name!r}. Did you mean {close[0]!r}?"
    return (
        f"There is no option {name!r}. A task's parameters go in a dict, as the second argument. "
        f"The options are {', '.join(names)}."
    )
