"""A program's checkpoint: its parameters with one more, `frontier.checkpoint`.

That maps `version` to 1, `files` to the content of each declared file, `executable` to the names of
those that are, and `stdout` and `stderr` each to the bytes kept and the number dropped.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from frontier.wasi.parameters import RESERVED_PREFIX, check_parameters
from frontier_provider.sandbox.program.files import Collected, is_declared
from frontier_provider.sandbox.streams import MAX_STREAM_BYTES, STREAMS, Stream
from frontier_provider.sandbox.wasm.command.state import BadCheckpoint

KEY = RESERVED_PREFIX + "checkpoint"
_VERSION = 1
_MAX_DROPPED = 2**62


def save(files: Collected, streams: Mapping[str, Stream]) -> dict[str, Any]:
    output = {name: [bytes(stream.kept), stream.dropped] for name, stream in streams.items()}
    return {"version": _VERSION, "files": files.contents, "executable": files.executable, **output}


def restore(saved: Any, patterns: Sequence[str]) -> tuple[Collected, dict[str, Stream]]:
    """Raises `BadCheckpoint`. Another provider wrote it, and may have lied."""
    if type(saved) is not dict or type(saved.get("version")) is not int:
        raise BadCheckpoint("it is damaged")
    if saved["version"] != _VERSION:
        raise BadCheckpoint("it is damaged, or from a later Frontier: upgrade the provider")
    contents, executable = saved.get("files"), saved.get("executable")
    try:
        check_parameters({"files": contents}, extra_allowed=False)
    except ValueError as error:
        raise BadCheckpoint(str(error)) from None
    assert contents is not None
    for name, content in contents.items():
        if type(content) is not bytes or not is_declared(name, patterns):
            raise BadCheckpoint(f"{name[:100]!r} is not one of the program's checkpoint files")
    if type(executable) is not list or not all(type(name) is str for name in executable):
        raise BadCheckpoint("it is damaged")
    return Collected(contents, executable), {name: _stream(saved.get(name)) for name in STREAMS}


def _stream(saved: Any) -> Stream:
    match saved:
        case [bytes(kept), int(dropped)] if (
            len(kept) <= MAX_STREAM_BYTES and 0 <= dropped < _MAX_DROPPED
        ):
            return Stream(kept, dropped)
    raise BadCheckpoint("its output is damaged")
