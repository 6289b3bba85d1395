"""A function and its arguments as a task class and its parameters."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Hashable
from functools import cache, lru_cache, partial
from importlib.util import decode_source
from typing import Any

from frontier.task.bundle import Module
from frontier_sdk._code.functions import Wrapper
from frontier_sdk._errors import InvalidSpec
from frontier_sdk._executor import shipped
from frontier_sdk._executor.shipped import values
from frontier_sdk._executor.shipped.call import Call

Function = Callable[..., Any]

_PACKAGE = "__frontier_call__"
_ENTRY = """\
from .call import Call, find


class Function(Call):
    function = staticmethod(find({name!r}))
"""


class _Wrapper(Call, Wrapper):
    @classmethod
    def wrap(cls, name: str) -> tuple[str, list[Module]]:
        entry = Module(_PACKAGE, "executor/__init__.py", _ENTRY.format(name=name), is_package=True)
        return f"{_PACKAGE}:Function", [entry, *_shipped_modules()]


@cache
def _shipped_modules() -> list[Module]:
    return [
        Module(
            f"{_PACKAGE}.{name}",
            f"executor/{name}.py",
            decode_source(pkgutil.get_data(shipped.__name__, f"{name}.py") or b""),
        )
        for name in ("call", "exceptions", "values")
    ]


def task_class_for(function: Function) -> type[Call]:
    if not callable(function):
        raise InvalidSpec(
            f"{repr(function)[:80]} is not a function. Pass the function and then its arguments, "
            "as in submit(pow, 2, 10)."
        )
    return (_remembered if isinstance(function, Hashable) else _make_class)(function)


def _make_class(function: Function) -> type[Call]:
    name = str(getattr(function, "__name__", type(function).__name__))
    return type(name, (_Wrapper,), {"function": staticmethod(function)})


_remembered: Callable[[Any], type[Call]] = lru_cache(64)(_make_class)


def without_partials(
    function: Function, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> tuple[Function, tuple[Any, ...], dict[str, Any]]:
    while isinstance(function, partial) and type(function).__call__ is partial.__call__:
        args, kwargs = function.args + args, function.keywords | kwargs
        function = function.func
    return function, args, kwargs


def pack_arguments(name: str, given: list[Any] | dict[str, Any]) -> Any:
    try:
        return values.pack(given)
    except values.Unsupported as error:
        raise InvalidSpec(f"{name}{error.path} {error}.") from None
