"""The task that calls a function.

Its results hold `value` or `raised`, and `printed`: a list of `[stream's name, text]`.
"""

from __future__ import annotations

import sys
from collections import deque
from importlib import import_module
from typing import Any

from frontier import Task
from frontier.task.limits import MAX_OUTPUT_BYTES
from frontier.task.tracebacks import describe_error

from . import exceptions, values


class _Printed:
    """The end of what the running call has printed."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[str, str]] = deque()
        self._size = 0

    def add(self, stream: str, text: str) -> None:
        self._pieces.append((stream, text := text[-MAX_OUTPUT_BYTES:]))
        self._size += len(text)
        while self._size > MAX_OUTPUT_BYTES:
            self._size -= len(self._pieces.popleft()[1])

    def take(self) -> list[list[str]]:
        pieces, self._pieces, self._size = self._pieces, deque(), 0
        runs: list[tuple[str, list[str]]] = []
        for stream, text in pieces:
            if not runs or runs[-1][0] != stream:
                runs.append((stream, []))
            runs[-1][1].append(text)
        return [
            [stream, "".join(texts).encode(errors="backslashreplace").decode()]
            for stream, texts in runs
        ]


# One for all calls, since a logging handler keeps the stream that it was made with.
_printed = _Printed()


class _Tee:
    def __init__(self, name: str, stream: Any) -> None:
        self._name, self._stream = name, stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> Any:
        written = self._stream.write(text)
        if text:
            _printed.add(self._name, text)
        return written

    def writelines(self, lines: Any) -> None:
        for line in lines:
            self.write(line)


def find(name: str) -> Any:
    """The function called `module:qualified.name`."""
    module, _, path = name.partition(":")
    found = import_module(module)
    for part in path.split("."):
        found = getattr(found, part)
    return found


class Call(Task):
    """The subclass that names the function is written when it is shipped."""

    args: Any
    kwargs: Any = None
    is_replicated: bool = False
    is_compared: bool = False
    """Replicas must agree on the results, so what they print is left out."""

    @staticmethod
    def function(*args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError

    def run(self) -> None:
        results: dict[str, Any] = {}
        streams = sys.stdout, sys.stderr
        sys.stdout, sys.stderr = _Tee("stdout", sys.stdout), _Tee("stderr", sys.stderr)
        try:
            args, kwargs = values.unpack(self.args), values.unpack(self.kwargs or {})
            results["value"] = _pack_result(self.function(*args, **kwargs))
        except Exception as error:
            if isinstance(error, MemoryError) or not (raised := exceptions.pack(error)):
                raise
            results["raised"] = raised
            if not self.is_replicated:
                raise  # So the task fails, and the results of a lone replica are kept even then.
            # Only these lines of a traceback are the same in every version of Python.
            lines = describe_error(error).splitlines()
            results["traceback"] = "\n".join(
                line for line in lines if line.startswith('  File "<task>')
            )
        finally:
            sys.stdout, sys.stderr = streams
            if (printed := _printed.take()) and not self.is_compared:
                results["printed"] = printed
            self.context.post_results(results)


def _pack_result(value: object) -> Any:
    try:
        return values.pack(value)
    except values.Unsupported as error:
        raise TypeError(f"The function's result{error.path} {error}.") from None
