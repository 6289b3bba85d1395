"""A task's only way to the world outside its sandbox."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any, NoReturn, cast

from frontier.task.base import Task, class_name, load_class
from frontier.task.codec import encode, pack
from frontier.task.door import Door
from frontier.task.elements import DataElement
from frontier.task.errors import BadValue, SetterError
from frontier.task.limits import MAX_CLASS_NAME_CHARS, MAX_COUNTER_NAME_CHARS, MAX_COUNTERS
from frontier.task.plain import make_plain
from frontier.task.setters import setters_of
from frontier.task.values import DataElementID

_INFINITY = float("inf")


class TaskContext:
    """Reads data elements; reports progress, results, checkpoints and counters.

    The runtime makes one for each run. A call that raises has changed nothing.
    """

    _task_class: type[Task]
    _class_name: str
    _elements: frozenset[str]

    def __init__(
        self,
        door: Door,
        progress: float,
        counters: Mapping[str, float] | None,
        checkpoint_interval: float,
    ) -> None:
        self._door = door
        self._progress = float(progress)
        self._total: float | None = None
        self._counters = dict(counters) if counters else {}
        self._checkpoint_interval = checkpoint_interval
        self._checkpoint_due = _INFINITY
        self._stop_requested = False
        self._poll: Callable[[], None] | None = None

    @property
    def progress(self) -> float:
        """The last progress reported; after a restart, the checkpoint's."""
        if self._poll is not None:
            self._poll()
        return self._progress

    def report_progress(self, value: float, total: float | None = None) -> None:
        """Say how much is done, in any unit. It may never fall. Cheap enough for an inner loop."""
        if self._poll is not None:
            self._poll()
        try:
            number = value + 0.0
            sound = type(number) is float and self._progress <= number < _INFINITY
        except (TypeError, OverflowError):
            sound = False
        if not sound:
            number = self._checked_progress(value)
        if total is not None and total != self._total:
            self._total = _non_negative(total, "the total of progress")
        self._progress = number
        self._door.report_progress(number, self._total)

    def post_results(self, results: Mapping[str, Any], progress: float | None = None) -> None:
        """Replace all earlier results with a copy of these. The last posted are final."""
        if self._poll is not None:
            self._poll()
        data = encode(results).data
        if progress is not None:
            self.report_progress(progress)
        self._door.post_results(data)

    def should_checkpoint(self) -> bool:
        """Whether `checkpoint_interval` has passed since the start or the last checkpoint."""
        if self._poll is not None:
            self._poll()
        return monotonic() >= self._checkpoint_due

    def log_checkpoint(
        self,
        parameters: Mapping[str, Any],
        progress: float | None = None,
        task_class: type[Task] | None = None,
    ) -> None:
        """Replace the parameters that a restart begins with, whole; and the class, if given.

        Raises `ValueError` if the task could not restart from them.
        """
        if task_class is None:
            task_class = self._task_class
        setters = setters_of(task_class)
        name = self._name_for_restart(task_class)
        plain, elements = make_plain(parameters)
        setters.check(plain)
        if strangers := elements - self._elements:
            raise BadValue(
                f"the checkpoint names data element {min(strangers)}, which the task was not "
                "given: it can name only elements from the task's own parameters"
            )
        data = pack(plain)
        if progress is not None:
            progress = self._checked_progress(progress)
            self._door.report_progress(progress, self._total)
            self._progress = progress
        self._door.log_checkpoint(name, data, self._progress, self._counters.copy())
        self._task_class, self._class_name = task_class, name
        self._checkpoint_due = monotonic() + self._checkpoint_interval
        # Last, so that a checkpoint logged by stop() is not replaced by this older one.
        if self._poll is not None:
            self._poll()

    def count(self, name: str, amount: float = 1) -> None:
        """Add to a counter. Checkpoints carry counters, so repeated work is not counted twice."""
        if self._poll is not None:
            self._poll()
        counters = self._counters
        if type(name) is not str or name not in counters:
            name = self._checked_counter_name(name)
        total = counters.get(name, 0.0) + _finite(amount, "a counter's amount")
        if not -_INFINITY < total < _INFINITY:
            raise ValueError(f"counter {name!r} has outgrown a float: count in a larger unit")
        counters[name] = total

    def get_data_element(self, id: DataElementID) -> DataElement:
        """Open an element that is named, at any depth, in the parameters this run began with."""
        if self._poll is not None:
            self._poll()
        if not isinstance(id, DataElementID):
            raise TypeError(
                f"get_data_element needs a DataElementID, not {type(id).__name__}: "
                "pass what Client.upload returns as a parameter"
            )
        digest = id.digest
        if digest not in self._elements:
            raise ValueError(
                f"data element {digest} is not named in the task's parameters: "
                "pass its ID as a parameter, and keep it in every checkpoint"
            )

        def read_range(offset: int, size: int) -> bytes:
            if self._poll is not None:
                self._poll()
            return self._door.read_element(digest, offset, size)

        return DataElement(self._door.element_length(digest), read_range)

    def _open(
        self,
        task_class: type[Task],
        name: str,
        elements: frozenset[str],
        poll: Callable[[], None] | None,
    ) -> None:
        self._task_class, self._class_name = task_class, name
        self._elements = elements
        self._poll = poll
        self._checkpoint_due = monotonic() + self._checkpoint_interval

    def _close(self) -> None:
        """Keep a thread that outlives its task from speaking for the host's next one."""
        self._door = _CLOSED_DOOR
        self._poll = None

    def _checked_progress(self, value: float) -> float:
        number = _non_negative(value, "progress")
        if number < self._progress:
            raise ValueError(
                f"progress cannot fall from {self._progress!r} to {number!r}: "
                "after a restart, go on from context.progress"
            )
        return number

    def _checked_counter_name(self, name: str) -> str:
        if not (
            isinstance(name, str) and 0 < len(name) <= MAX_COUNTER_NAME_CHARS and name.isprintable()
        ):
            raise ValueError(
                f"a counter's name must be 1 to {MAX_COUNTER_NAME_CHARS} printable characters"
            )
        name = str.__str__(name)
        if name not in self._counters and len(self._counters) >= MAX_COUNTERS:
            raise ValueError(
                f"no room for counter {name!r}: a task has at most {MAX_COUNTERS}; "
                "put larger tallies in its results"
            )
        return name

    def _name_for_restart(self, task_class: type[Task]) -> str:
        if task_class is self._task_class:
            return self._class_name
        name = class_name(task_class)
        if len(name) > MAX_CLASS_NAME_CHARS:
            raise SetterError(f"a task class's name has at most {MAX_CLASS_NAME_CHARS} characters")
        # Classes local to a unit test have no usable name, and frontier.testing needs none.
        if "<locals>" not in self._class_name and load_class(name) is not task_class:
            raise SetterError(f"{name} is the name of another class: give this one its own")
        return name


def _finite(value: Any, what: str) -> float:
    try:
        # Text has no __float__, though float() would parse it.
        number: float = float(value.__float__())
    except (AttributeError, TypeError):
        raise ValueError(f"{what} must be a number, not {type(value).__name__}") from None
    except OverflowError:
        number = _INFINITY
    if not -_INFINITY < number < _INFINITY:
        raise ValueError(f"{what} must be finite, not {number}")
    return number


def _non_negative(value: Any, what: str) -> float:
    number = _finite(value, what)
    if number < 0:
        raise ValueError(f"{what} must be at least 0, not {number}")
    return number


class _ClosedDoor:
    def __getattr__(self, name: str) -> NoReturn:
        raise RuntimeError("the task has ended: its threads must finish before run() does")


_CLOSED_DOOR = cast(Door, _ClosedDoor())
