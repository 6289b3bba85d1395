"""A program's side of the `Door`: its parameters, progress, counters, checkpoints and stop.

A checkpoint is the task's parameters with one more, `frontier.checkpoint`, which maps `version` to
1, `host` to what `HostState.save` gives, and `program` to the program's own state.
"""

from __future__ import annotations

import threading
from collections.abc import Mapping
from time import monotonic
from typing import Any

from frontier.task.codec import decode, encode
from frontier.task.context import TaskContext
from frontier.task.door import Door
from frontier.wasi.parameters import RESERVED_PREFIX, check_parameters
from frontier_provider.sandbox.streams import stream_results
from frontier_provider.sandbox.wasm.command.inputs import Inputs
from frontier_provider.sandbox.wasm.command.state import BadCheckpoint, HostState

CHECKPOINT_KEY = RESERVED_PREFIX + "checkpoint"
CHECKPOINT_VERSION = 1


class ProgramContext:
    parameters: dict[str, Any]
    state: HostState

    def __init__(
        self,
        door: Door,
        task_class: str,
        progress: float,
        counters: Mapping[str, float] | None,
        checkpoint_interval: float,
    ) -> None:
        self.stop = threading.Event()
        self.task = TaskContext(door, progress, counters, checkpoint_interval)
        """For progress and counters, whose rules are the same as in Python."""
        self.restored: Any = None
        """The program's state in the checkpoint that this run began from. Not to be trusted."""
        self._door = door
        self._task_class = task_class
        self._interval = checkpoint_interval

    @property
    def counters(self) -> dict[str, float]:
        return self.task._counters.copy()

    def open(self, encoded: bytes, *, keep_descriptors: bool) -> None:
        """Raises `ValueError` for bad parameters, and `BadCheckpoint`."""
        self.parameters = decode(encoded)
        checkpoint = self.parameters.pop(CHECKPOINT_KEY, None)
        check_parameters(self.parameters, extra_allowed=True)
        self.state = HostState(Inputs(self._door, self.parameters))
        if checkpoint is not None:
            if type(checkpoint) is not dict or checkpoint.get("program") is None:
                raise BadCheckpoint("it is damaged")
            version = checkpoint.get("version")
            if type(version) is not int or version != CHECKPOINT_VERSION:
                raise BadCheckpoint("it is damaged, or from a later Frontier: upgrade the provider")
            self.state.restore(checkpoint.get("host"), descriptors=keep_descriptors)
            self.restored = checkpoint["program"]
        self._due = monotonic() + self._interval

    def should_checkpoint(self) -> bool:
        return monotonic() >= self._due

    def log_checkpoint(self, program: Any) -> None:
        """`program` is any plain value but None. Raises `BadValue` if the whole is too large."""
        self.state.echo.flush()
        checkpoint = {"version": CHECKPOINT_VERSION, "host": self.state.save(), "program": program}
        self._due = monotonic() + self._interval  # One that fails is not due again at once.
        data = encode({**self.parameters, CHECKPOINT_KEY: checkpoint}).data
        self._door.log_checkpoint(self._task_class, data, self.task.progress, self.counters)
        self._due = monotonic() + self._interval

    def post_final_results(self, exit_code: int) -> None:
        streams = stream_results(self.state.streams)
        self.task.post_results({**self.state.results, "exit_code": exit_code, **streams})
