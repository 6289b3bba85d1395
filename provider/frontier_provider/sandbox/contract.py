"""What the engine asks of a sandbox, whichever kind it is.

A *host* is one confined process that holds one owner's code and runs one task at a time. All that
it says is checked before it reaches a `Listener`: numbers are finite, sizes are within
`frontier.task.limits`, and text is valid Unicode. Encoded values are passed on unread.
"""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, runtime_checkable


class SandboxUnavailable(Exception):
    """This machine cannot confine a task. The message says why, and what would mend it."""


@dataclass(frozen=True, slots=True)
class StoredValue:
    """An encoded value of more than `INLINE_BYTES`, kept in a file."""

    path: Path
    digest: str
    """SHA-256, in lower-case hex."""
    size: int


Value = bytes | StoredValue


@dataclass(frozen=True, slots=True)
class Spec:
    """All that a task starts from. A checkpoint is a new one."""

    task_class: str
    """`module:qualified.name` within the host's code."""
    parameters: Value
    progress: float = 0.0
    counters: Mapping[str, float] = field(default_factory=dict)
    """Totals since the task first started."""


class Outcome(enum.Enum):
    COMPLETED = enum.auto()
    STOPPED = enum.auto()
    """`TaskStoppedException`, or killed by the engine."""
    POSTPONED = enum.auto()
    RECOVERABLE = enum.auto()
    EXCEPTION = enum.auto()
    CRASHED = enum.auto()
    """The host died by itself, or broke the rules of its channel."""
    OUT_OF_MEMORY = enum.auto()


@dataclass(frozen=True, slots=True)
class Ending:
    outcome: Outcome
    error: str = ""
    counters: Mapping[str, float] = field(default_factory=dict)
    cpu_seconds: float = 0.0


class Listener(Protocol):
    """Hears one run of a task. The file of each `StoredValue` becomes the listener's."""

    def on_progress(self, value: float, total: float | None) -> None:
        """Progress never falls, and starts no lower than the spec's."""

    def on_output(self, data: bytes) -> None: ...

    def on_results(self, results: Value) -> None: ...

    def on_checkpoint(self, spec: Spec) -> None: ...

    async def read_element(self, digest: str, offset: int, size: int) -> bytes:
        """Up to `size` bytes of an element. Asked only for those that `Host.run` was given."""


class Followers(Protocol):
    """Tasks of the running one's class, to which a host may go on by itself."""

    def __len__(self) -> int: ...

    def expected_seconds(self) -> float: ...

    def parameters(self) -> list[bytes]: ...

    def advance(self, ending: Ending, at: float) -> bool:
        """The running task ended so at that monotonic time, and the listener now hears the next.

        False if that one is no longer wanted, and then nothing has changed.
        """

    def shorten(self, length: int) -> None:
        """The host will begin no more than so many."""


class Host(Protocol):
    @property
    def reusable(self) -> bool:
        """Whether the host is alive, idle and fit to run another task."""

    @property
    def cpu_seconds(self) -> float:
        """What the run in progress has used so far."""

    @property
    def resident_mb(self) -> float:
        """The memory that its process holds, with the runtime's own."""

    async def run(
        self,
        spec: Spec,
        elements: Mapping[str, int],
        checkpoint_interval: float,
        listener: Listener,
        followers: Followers | None = None,
    ) -> Ending:
        """Run one task to its end. `elements` gives the size of each digest that it may read.

        With `followers`, the ending is that of the last task that was begun.
        Raises `OSError` when the fault is the machine's and not the task's (a full disk, say).
        """

    def stop(self, grace_seconds: float) -> None:
        """Ask the running task to stop, and kill the host if it has not within the grace."""

    def freeze(self) -> None:
        """Give it no CPU until `thaw`, even if a run starts on it. Calls do not nest.

        `kill` still ends it at once. A `stop` reaches the task at the thaw, and no grace passes
        until then.
        """

    def thaw(self) -> None: ...

    def kill(self) -> None:
        """End the host now. A run in progress ends as `STOPPED`."""

    async def retire(self, seconds: float) -> str:
        """Give its task classes so long to tear down, unless it is unfit or frozen, and close it.

        Returns the end of what they printed, and any error.
        """

    async def close(self) -> None:
        """Kill the host and wait until it is gone."""


class Sandbox(Protocol):
    """One way to confine tasks."""

    name: str
    """The runtime's name in a job's options."""

    packages: Mapping[str, str]
    """The version of each distribution that a task can import, by normalised name."""

    protections: Mapping[str, bool]
    """Each protection by name, and whether this machine has it."""

    async def start_host(self, code: Path, memory_mb: int) -> Host:
        """Start a host for a code bundle. Raises `OSError` rather than start it unconfined."""


@runtime_checkable
class TakesWheels(Protocol):
    """A sandbox whose tasks can import from unpacked wheels."""

    async def start_host_with(self, code: Path, memory_mb: int, wheels: Sequence[Path]) -> Host:
        """As `start_host`. The folders are readable by this host, and must outlast it."""
