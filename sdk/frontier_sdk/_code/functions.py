"""Tasks that stand for a plain function, and the name by which a sandbox finds the function."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from types import FunctionType, MethodType
from typing import Any

from frontier.task.bundle import Module
from frontier_sdk._code import notebook
from frontier_sdk._code.errors import CannotShip
from frontier_sdk._code.program import Namespace


class Wrapper:
    """A base for a task class that is not shipped itself: its `function` is."""

    @classmethod
    def wrap(cls, name: str) -> tuple[str, list[Module]]:
        """The name and the code of a class that calls the function `module:qualified.name`."""
        raise NotImplementedError


def locate(function: Any) -> tuple[Namespace, str]:
    """The globals that hold the function, and its qualified name there."""
    for namespace in _namespaces(function):
        for path in getattr(function, "__qualname__", ""), getattr(function, "__name__", ""):
            first, *rest = path.split(".")
            found = namespace.get(first)
            for part in rest:
                found = getattr(found, part, None)
            # Each look-up of a method makes a new object.
            if found is function or (type(found) is type(function) and found == function):
                return namespace, path
    if isinstance(function, FunctionType):
        if function.__name__ == "<lambda>":
            raise CannotShip(
                "a lambda has no name by which a provider could find it: define it with `def` at "
                "the top level, and bind arguments with functools.partial"
            )
        if "<locals>" in function.__qualname__ and not hasattr(function, "__wrapped__"):
            _check_encloses_no_data(function)
            return function.__globals__, function.__qualname__
    if isinstance(function, MethodType) or not hasattr(function, "__qualname__"):
        raise CannotShip(
            "it belongs to an object, and only source and data travel: define a function at the "
            "top level, and pass it what it needs as arguments"
        )
    raise CannotShip(
        f"no module has this function as {function.__qualname__}: define it with `def` at the top "
        "level, and submit the function that has that name now"
    )


def _namespaces(function: Any) -> Iterator[Namespace]:
    for holder in (function, getattr(function, "__objclass__", None), _owner(function)):
        if module := sys.modules.get(getattr(holder, "__module__", None) or ""):
            yield vars(module)
    # A notebook, or a file that was loaded by its path, need not be in `sys.modules`.
    yield from (each.__globals__ for each in notebook.functions_of(function))


def _owner(function: Any) -> type:
    owner = getattr(function, "__self__", function)
    return owner if isinstance(owner, type) else type(owner)


def _check_encloses_no_data(function: FunctionType) -> None:
    """Imports, classes and functions from around it may travel with it. Shipping checks those."""
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            is_code = callable(cell.cell_contents) or type(cell.cell_contents) is type(sys)
        except ValueError:  # The variable has no value yet.
            is_code = False
        if not is_code:
            raise CannotShip(
                f"it is a closure over `{name}`, and only source travels: define it at the top "
                f"level, and pass `{name}` as an argument or with functools.partial"
            )
