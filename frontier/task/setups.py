"""Which task classes one host has set up, and so must tear down."""

from __future__ import annotations

from typing import Any

from frontier.task.base import Task
from frontier.task.tracebacks import describe_error


class Setups:
    def __init__(self) -> None:
        self._done: dict[type[Task], None] = {}

    def ensure(self, task_class: type[Task]) -> None:
        """A `setup()` that raises has not been done."""
        if task_class not in self._done:
            find_hook(task_class, "setup")()
            self._done[task_class] = None

    def tear_down(self) -> None:
        """The latest first. After an exception, another call goes on with the rest."""
        while self._done:
            find_hook(self._done.popitem()[0], "teardown")()

    def tear_down_all(self) -> str:
        """Returns the first error, if any. Never raises."""
        first = ""
        while self._done:
            try:
                self.tear_down()
            except BaseException as raised:
                first = first or describe_error(raised)
        return first


def find_hook(task_class: type[Task], name: str) -> Any:
    """Looks past a parameter or an instance method that happens to have the name."""
    written = (vars(owner).get(name) for owner in task_class.__mro__)
    hook = next(each for each in written if isinstance(each, classmethod | staticmethod))
    return hook.__get__(None, task_class)
