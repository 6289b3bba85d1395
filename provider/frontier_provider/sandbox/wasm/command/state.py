"""Everything that the host remembers for a program, and its form in a checkpoint."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any, TypeVar

from frontier.task.limits import MAX_VALUE_BYTES, MIB
from frontier_provider.sandbox.streams import MAX_STREAM_BYTES, STREAMS, Echo, Stream
from frontier_provider.sandbox.wasm.command import abi
from frontier_provider.sandbox.wasm.command.inputs import Inputs, Node

MAX_DESCRIPTORS = 1024
TAKEN_RESULTS = ("exit_code", *STREAMS, *(f"{name}_dropped" for name in STREAMS))

# Go's runtime refuses a monotonic clock that reads zero.
_FIRST_MONOTONIC_NS = 10**9
_MAX_CLOCK_NS = 2**62
_RESULT_OVERHEAD_BYTES = 128

Result = int | float | str | bytes
_T = TypeVar("_T")


class BadCheckpoint(ValueError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"the checkpoint cannot be restored: {cause}")


@dataclass(slots=True)
class Descriptor:
    node: Node
    rights: int
    inherited_rights: int = 0
    flags: int = 0
    offset: int = 0
    preopened: bool = False


class HostState:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.streams = {name: Stream() for name in STREAMS}
        self.echo = Echo()
        self.results: dict[str, Result] = {}
        self._results_size = 0
        writing = abi.ALL_RIGHTS & ~(abi.RIGHT_READ | abi.RIGHT_SEEK | abi.RIGHT_TELL)
        self.descriptors = {
            0: Descriptor(inputs.nodes[1], abi.ALL_RIGHTS & ~abi.RIGHT_WRITE),
            1: Descriptor(inputs.nodes[2], writing),
            2: Descriptor(inputs.nodes[3], writing),
        }
        if inputs.has_files:
            # C libraries ask only for rights that the folder passes on. Without those to write,
            # opening a file for writing would seem to succeed.
            rights = abi.ALL_RIGHTS & ~(abi.RIGHT_WRITE | abi.RIGHT_SEEK)
            self.descriptors[3] = Descriptor(inputs.root, rights, abi.ALL_RIGHTS, preopened=True)
        self._set_clocks(_FIRST_MONOTONIC_NS, 0)

    def monotonic_ns(self) -> int:
        """Goes on from the checkpoint's, so it never runs back on another machine."""
        return time.monotonic_ns() - self._monotonic_origin

    def cpu_ns(self) -> int:
        return time.process_time_ns() - self._cpu_origin

    def set_result(self, name: str, value: Result) -> None:
        """Raises `ValueError` past the limit: results lie outside the program's bounded memory."""
        size = self._results_size + _result_size(name, value)
        if name in self.results:
            size -= _result_size(name, self.results[name])
        if size > MAX_VALUE_BYTES:
            raise ValueError(f"the results are past the limit of {MAX_VALUE_BYTES // MIB} MiB")
        self.results[name], self._results_size = value, size

    def save(self) -> dict[str, Any]:
        """Plain values. `context.CHECKPOINT_VERSION` is the version of their layout."""
        return {
            "streams": {name: [bytes(s.kept), s.dropped] for name, s in self.streams.items()},
            "results": dict(self.results),
            "clocks": [self.monotonic_ns(), self.cpu_ns()],
            "descriptors": [
                [fd, d.node.inode, d.rights, d.inherited_rights, d.flags, d.offset, d.preopened]
                for fd, d in self.descriptors.items()
            ],
        }

    def restore(self, saved: Any, *, descriptors: bool) -> None:
        """Take what a stranger says `save` gave, or raise `BadCheckpoint` and change nothing.

        A program that enters main() anew expects fresh descriptors; a snapshot, the saved ones.
        """
        saved = _typed(saved, dict, "the host's state")
        written = _typed(saved.get("streams"), dict, "the output")
        streams = {name: _stream(written.get(name)) for name in STREAMS}
        results = _typed(saved.get("results"), dict, "the results")
        for name, value in results.items():
            if name in TAKEN_RESULTS or not isinstance(value, Result):
                raise BadCheckpoint("there is damage in the results")
        clocks = [_bounded(c, _MAX_CLOCK_NS, "a clock") for c in _row(saved.get("clocks"), 2)]
        if descriptors:
            rows = _typed(saved.get("descriptors"), list, "the open files")
            self.descriptors = dict(map(self._descriptor, rows))
        self.streams, self.results = streams, dict(results)
        self._results_size = sum(_result_size(*each) for each in results.items())
        self._set_clocks(*clocks)

    def _descriptor(self, row: Any) -> tuple[int, Descriptor]:
        fd, inode, rights, inherited, flags, offset, preopened = _row(row, 7)
        node = self.inputs.nodes.get(_typed(inode, int, "an open file"))
        if node is None or (_typed(preopened, bool, "a flag") and node is not self.inputs.root):
            raise BadCheckpoint("it has a file open that the task was not given")
        return _bounded(fd, MAX_DESCRIPTORS - 1, "a descriptor's number"), Descriptor(
            node,
            _bounded(rights, abi.ALL_RIGHTS, "a file's rights"),
            _bounded(inherited, abi.ALL_RIGHTS, "a file's rights"),
            _bounded(flags, abi.ALL_FD_FLAGS, "a file's flags"),
            _bounded(offset, abi.MAX_OFFSET, "a file's offset"),
            preopened,
        )

    def _set_clocks(self, monotonic_ns: int, cpu_ns: int) -> None:
        self._monotonic_origin = time.monotonic_ns() - monotonic_ns
        self._cpu_origin = time.process_time_ns() - cpu_ns


def _result_size(name: str, value: Result) -> int:
    return (
        _RESULT_OVERHEAD_BYTES + len(name) + (len(value) if isinstance(value, str | bytes) else 0)
    )


def _stream(row: Any) -> Stream:
    kept, dropped = _row(row, 2)
    if len(_typed(kept, bytes, "the output")) > MAX_STREAM_BYTES:
        raise BadCheckpoint("its output is past the limit")
    return Stream(kept, _bounded(dropped, abi.MAX_OFFSET, "the count of dropped output"))


def _typed(value: Any, kind: type[_T], what: str) -> _T:
    if type(value) is not kind:
        raise BadCheckpoint(f"there is damage in {what}")
    return value


def _row(value: Any, length: int) -> list[Any]:
    if type(value) is not list or len(value) != length:
        raise BadCheckpoint("there is damage in the host's state")
    return value


def _bounded(value: Any, highest: int, what: str) -> int:
    number = _typed(value, int, what)
    if not 0 <= number <= highest:
        raise BadCheckpoint(f"{what} is out of range")
    return number
