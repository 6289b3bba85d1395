"""A job's keyword options, as a message. Types are checked here, and ranges by the server."""

from __future__ import annotations

import difflib
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any, Protocol, runtime_checkable

from frontier.wire.channels import BATCH_BYTES, MAX_PRECONDITIONS
from frontier.wire.v1 import client_pb2, common_pb2
from frontier_sdk._errors import InvalidSpec


@runtime_checkable
class _Awaitable(Protocol):
    def _target(self) -> client_pb2.Target: ...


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


def _quorum(value: Any) -> int:
    if isinstance(value, str) and value == "adaptive":
        return 0
    if _whole(value) < 1:
        raise ValueError
    return _whole(value)


def _seconds(value: Any) -> float:
    return value.total_seconds() if isinstance(value, timedelta) else _real(value)


def _moment(value: Any) -> float:
    """A datetime with no time zone is in the client's."""
    return value.timestamp() if isinstance(value, datetime) else _real(value)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise TypeError
    return value


def _times_of_day(value: Any) -> list[str]:
    """They are read on each provider's clock, so a time zone would be a false promise."""
    times = [value] if isinstance(value, str | time) else list(value)
    if any(isinstance(each, time) and each.tzinfo for each in times):
        raise ValueError
    return [f"{each:%H:%M:%S}" if isinstance(each, time) else _text(each) for each in times]


def _recycle(value: Any) -> common_pb2.Recycle:
    if not isinstance(value, Mapping):
        raise TypeError
    for name in value:
        if name not in _RECYCLE_KINDS:
            close = difflib.get_close_matches(str(name)[:80], _RECYCLE_KINDS, n=1)
            mend = (
                f"Did you mean {close[0]!r}?" if close else f"It has {', '.join(_RECYCLE_KINDS)}."
            )
            raise InvalidSpec(f"recycle has no rule {repr(name)[:80]}. {mend}")
    return common_pb2.Recycle(
        **{
            name: _convert(f"recycle's {name}", _RECYCLE_KINDS[name], each)
            for name, each in value.items()
        }
    )


_Kind = tuple[Callable[[Any], object], str]
_TEXT: _Kind = _text, "a string"
_TEXTS: _Kind = _texts, "a list of strings"
_WHOLE: _Kind = _whole, "a whole number"
_SECONDS: _Kind = _seconds, "a number of seconds"
_MOMENT: _Kind = _moment, "a datetime or Unix time"
_FLAG: _Kind = _flag, "True or False"

_RECYCLE_KINDS: dict[str, _Kind] = {
    "interval": _SECONDS,
    "idle_timeout": _SECONDS,
    "times": (_times_of_day, "a list of times of day with no time zone, such as ['03:30']"),
    "memory_mb": _WHOLE,
    "tasks": _WHOLE,
    "job_completion": _FLAG,
    "unreferenced": _FLAG,
}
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
    "replicas": _WHOLE,
    "quorum": (_quorum, "a whole number from 1, or 'adaptive'"),
    "tolerance": (_real, "a number"),
    "tags": _TEXTS,
    "prefer": _TEXT,
    "start_after": _MOMENT,
    "start_offset": _SECONDS,
    "end_before": _MOMENT,
    "timeout": _SECONDS,
    "max_timeouts": _WHOLE,
    "recycle": (_recycle, "a dict of rules, such as {'tasks': 100}"),
}
_NOT_IN_THE_MESSAGE = ("after", "include")


def write_after(after: Any) -> list[client_pb2.Target]:
    """From a handle, a job, or any number of them."""
    several = isinstance(after, Iterable) and not isinstance(after, str)
    things = (
        list(islice(after, MAX_PRECONDITIONS + 1)) if several else [after] * (after is not None)
    )
    if len(things) > MAX_PRECONDITIONS:
        raise InvalidSpec(
            f"after may name {MAX_PRECONDITIONS:,} things. Name a job, not its tasks."
        )
    for each in things:
        if isinstance(each, type) or not isinstance(each, _Awaitable):
            raise InvalidSpec(
                f"after takes handles and jobs, not {repr(each)[:80]}. For an ID, use "
                "client.task(id) or client.job(id)."
            )
    return [each._target() for each in things]


def write_options(options: Mapping[str, Any]) -> client_pb2.Options:
    """An option given as None keeps its default."""
    fields: dict[str, Any] = {}
    for name, value in options.items():
        if name in _NOT_IN_THE_MESSAGE:
            continue
        if name not in _KINDS:
            raise InvalidSpec(_unknown(name))
        fields[name] = _convert(name, _KINDS[name], value)
    message = client_pb2.Options(**fields)
    if message.ByteSize() > BATCH_BYTES:
        raise InvalidSpec("The options take more than 1 MiB. Pass data as parameters.")
    return message


def _convert(name: str, kind: _Kind, value: object) -> Any:
    convert, expected = kind
    try:
        return None if value is None else convert(value)
    except InvalidSpec:
        raise
    except (OverflowError, TypeError, ValueError):
        raise InvalidSpec(f"{name} must be {expected}, not {repr(value)[:80]}.") from None


def _unknown(name: str) -> str:
    names = sorted([*_KINDS, *_NOT_IN_THE_MESSAGE])
    if close := difflib.get_close_matches(name, names, n=1):
        return f"There is no option {name!r}. Did you mean {close[0]!r}?"
    return (
        f"There is no option {name!r}. A task's parameters go in a dict, as the second argument. "
        f"The options are {', '.join(names)}."
    )
