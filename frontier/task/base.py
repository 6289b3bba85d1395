"""The class that task authors extend, and the name by which a subclass travels."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

from frontier.task.errors import SetterError

if TYPE_CHECKING:
    from frontier.task.context import TaskContext


class Task:
    """A computation that can be stopped on one machine and resumed on another.

    The runtime calls `Task(context)`, then a setter for each parameter, then `run()`, at most once
    for each instance. A restart is a new instance, given the parameters of the last checkpoint.
    """

    context: TaskContext

    def __init__(self, context: TaskContext) -> None:
        self.context = context

    @classmethod
    def setup(cls) -> None:
        """Override to prepare, once in each host, what the tasks of this class there will share."""

    @classmethod
    def teardown(cls) -> None:
        """Override to undo `setup()` when the host is recycled. One that fails never calls it."""

    def run(self) -> None:
        """Do the work, and post its results through `self.context`."""
        raise NotImplementedError(f"{type(self).__qualname__} must define run()")

    def stop(self) -> None:
        """Override to hear of a stop at once. It may be called on another thread than `run()`."""
        self.stop_requested = True

    @property
    def stop_requested(self) -> bool:
        """Whether the task should log a checkpoint and raise `TaskStoppedException`."""
        context = self.context
        if context._poll is not None:
            context._poll()
        return context._stop_requested

    @stop_requested.setter
    def stop_requested(self, requested: bool) -> None:
        # Authors reset such flags by habit; that must not withdraw the engine's request.
        if requested:
            self.context._stop_requested = True


def class_name(task_class: type) -> str:
    """The `module:qualified.name` that `load_class` reads."""
    return f"{task_class.__module__}:{task_class.__qualname__}"


def load_class(name: str) -> type[Task]:
    """Find a task class by its name, importing its module if need be."""
    module, _, path = name.partition(":")
    if module not in sys.modules:
        __import__(module)
    found: object = sys.modules[module]
    for part in path.split("."):
        found = getattr(found, part, None)
        if not isinstance(found, type):
            break  # Or a name could lead through a module's imports to any other module.
    if not (isinstance(found, type) and issubclass(found, Task)):
        raise SetterError(
            f"module {module} has no Task subclass named {path!r}: define the class at the top "
            "level of its module, outside any function or `if __name__` block"
        )
    return found
