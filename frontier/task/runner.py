"""One run of one task: decode, construct, set, `run()`, and say how it ended."""

from __future__ import annotations

import sys
from _thread import RLock  # `threading` is slow to import
from collections.abc import Callable, Mapping

from frontier.task.base import Task, class_name, load_class
from frontier.task.codec import decode_with_elements
from frontier.task.context import TaskContext
from frontier.task.door import Door, Ending, Outcome
from frontier.task.errors import BadValue, Postpone, RecoverableError, TaskStoppedException
from frontier.task.setters import setters_of
from frontier.task.setups import Setups
from frontier.task.tracebacks import describe_error

_COMPLETED = Outcome.COMPLETED  # Looking up an enum's member is slow.


class Run:
    """Runs a task once, from its parameters or from those of a checkpoint.

    `task_class` is a class or its `module:qualified.name`; a name is imported as part of the run,
    so a module that fails to load is the task's exception. `progress` and `counters` are the
    checkpoint's. `setups` is the host's; without it, the class is set up for this run alone.

    A host with threads calls `request_stop`. One without gives `poll_stop`, which is asked whether
    to stop whenever the task touches its context or `stop_requested`, and so must be cheap.
    """

    def __init__(
        self,
        door: Door,
        task_class: str | type[Task],
        parameters: bytes,
        *,
        progress: float = 0.0,
        counters: Mapping[str, float] | None = None,
        checkpoint_interval: float = 30.0,
        poll_stop: Callable[[], bool] | None = None,
        setups: Setups | None = None,
    ) -> None:
        self._setups = setups or Setups()
        self._task_class = task_class
        self._parameters = parameters
        self._poll_stop = poll_stop
        self._context = TaskContext(door, progress, counters, checkpoint_interval)
        # Holds the instance while its stop() may be called. Whoever pops it makes the one call.
        self._stoppable: list[Task] = []
        self._stop_asked = False
        self._stopping = RLock()

    @property
    def checkpoint_class(self) -> type[Task]:
        """The class that a restart would use. Known once the run has begun."""
        return self._context._task_class

    @property
    def counters(self) -> dict[str, float]:
        """The totals so far, since the task first started."""
        return self._context._counters.copy()

    def execute(self) -> Ending:
        """Run the task to its end. Never raises."""
        try:
            self.call()
        except TaskStoppedException:
            outcome, error = Outcome.STOPPED, ""
        except BaseException as raised:
            outcome, error = _outcome_of(raised), describe_error(raised)
        else:
            outcome, error = _COMPLETED, ""
        return Ending(outcome, error, self.counters)

    def call(self) -> None:
        """Run the task, and let whatever it raises pass."""
        context = self._context
        try:
            task = self._prepare()
            self._stoppable.append(task)
            if self._stop_asked:
                self.request_stop()
            # Through the class, because a parameter may be called `run` or `stop`.
            type(task).run(task)
        finally:
            # Waits for a stop() on another thread, which may be logging the last checkpoint.
            with self._stopping:
                self._stoppable.clear()
                context._close()

    def request_stop(self) -> None:
        """Ask the task to stop: at any time, from any thread, any number of times.

        The task's `stop()` is called once: on this thread, or, if the setters have not finished,
        on the running thread just before `run()`. What it raises is printed and goes no further.
        """
        self._stop_asked = True
        if not self._stoppable:
            self._context._stop_requested = True
            return
        with self._stopping:
            # Set under the lock, or run() could see the flag and end before stop() is called.
            self._context._stop_requested = True
            try:
                task = self._stoppable.pop()
            except IndexError:
                return
            _call_stop(task)

    def _prepare(self) -> Task:
        context, given = self._context, self._task_class
        if isinstance(given, str):
            task_class, name = load_class(given), given
        else:
            task_class, name = given, class_name(given)
        parameters, elements = decode_with_elements(self._parameters)
        self._parameters = b""  # They may be large, and count against the task's memory.
        setters = setters_of(task_class)
        self._setups.ensure(task_class)
        context._open(task_class, name, elements, self._poll if self._poll_stop else None)

        task = task_class.__new__(task_class)
        task.context = context  # Even if the subclass's __init__ does not pass it on.
        task_class.__init__(task, context)
        setters.apply(task, parameters)
        return task

    def _poll(self) -> None:
        if not self._stop_asked and self._poll_stop is not None and self._poll_stop():
            self.request_stop()


def _call_stop(task: Task) -> None:
    stop = type(task).stop
    try:
        if callable(stop):  # Not so under `stop: int = 100`.
            stop(task)
    except TaskStoppedException:
        pass
    except BaseException as raised:
        # The task may have closed or replaced its stderr.
        try:
            print(f"stop() failed:\n{describe_error(raised)}", file=sys.stderr)
        except Exception:
            return


def _outcome_of(raised: BaseException) -> Outcome:
    if isinstance(raised, Postpone):
        return Outcome.POSTPONED
    if isinstance(raised, RecoverableError):
        return Outcome.RECOVERABLE
    if isinstance(raised.__cause__ if isinstance(raised, BadValue) else raised, MemoryError):
        return Outcome.OUT_OF_MEMORY
    return Outcome.EXCEPTION
