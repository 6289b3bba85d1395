"""All that passes between a running task and whatever hosts it.

A sandbox implements `Door` and hands it to a `frontier.task.runner.Run`, which answers with an
`Ending`. Values cross as the bytes of `frontier.task.codec`, already checked against the limits.
"""

from __future__ import annotations

import enum
from collections.abc import Mapping
from typing import NamedTuple, Protocol


class Door(Protocol):
    """What a `TaskContext` needs from outside.

    Calls come from any of the task's threads, and from the one that requests a stop. An exception
    raised here is raised in the task.
    """

    def report_progress(self, value: float, total: float | None) -> None:
        """Called from inner loops: keep the latest, and send it on only now and then."""

    def post_results(self, results: bytes) -> None: ...

    def log_checkpoint(
        self, task_class: str, parameters: bytes, progress: float, counters: Mapping[str, float]
    ) -> None:
        """`task_class` is `module:qualified.name`; `counters` are totals since the first start."""

    def element_length(self, digest: str) -> int:
        """Asked only for elements that the run's parameters name."""

    def read_element(self, digest: str, offset: int, size: int) -> bytes:
        """From one to `size` bytes. The range lies within the element and is at most 1 MiB."""


class Outcome(enum.Enum):
    """The ways in which a run can end while its host lives to tell."""

    COMPLETED = enum.auto()
    STOPPED = enum.auto()
    POSTPONED = enum.auto()
    RECOVERABLE = enum.auto()
    EXCEPTION = enum.auto()
    OUT_OF_MEMORY = enum.auto()


class Ending(NamedTuple):
    outcome: Outcome
    error: str
    """Valid Unicode within `MAX_ERROR_CHARS`; empty if the task completed or stopped."""
    counters: Mapping[str, float]
    """Totals since the task first started."""
