"""Finds the module or the notebook that defines a task's class, and the class within it."""

from __future__ import annotations

import ast
import gc
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import decode_source
from pathlib import Path
from types import FunctionType

from frontier.task.bundle import SCRIPT_MODULE
from frontier_sdk._code import notebook
from frontier_sdk._code.effects import (
    Definition,
    Function,
    Import,
    local_names,
    names_bound_by,
    walk_scope,
)
from frontier_sdk._code.errors import CannotShip
from frontier_sdk._code.locating import Location
from frontier_sdk._code.program import Namespace, Program, Statement, Text, first_line

Defined = type | FunctionType
"""A task's class, or the function that an executor calls."""


def namespace_of(cls: type) -> Namespace:
    """The globals of the class's module, which need not be in `sys.modules`."""
    for function in notebook.functions_of(cls):
        if function.__code__.co_qualname.startswith(f"{cls.__qualname__}."):
            return function.__globals__
    loaded: Namespace | None = getattr(sys.modules.get(cls.__module__), "__dict__", None)
    if loaded is not None and (is_local(cls) or is_bound(cls, loaded)):
        return loaded
    for holder in gc.get_referrers(cls):
        if isinstance(holder, dict) and holder.get("__name__") == cls.__module__:
            return holder
    if loaded is not None:
        return loaded
    raise no_source(cls)


def is_local(cls: Defined) -> bool:
    return "<locals>" in cls.__qualname__


def is_bound(cls: type, namespace: Namespace) -> bool:
    first, *rest = cls.__qualname__.split(".")
    found = namespace.get(first)
    for name in rest:
        found = getattr(found, name, None)
    return found is cls


def no_source(cls: Defined) -> CannotShip:
    return CannotShip(
        f"cannot find the source of {cls.__name__}, and a task travels as source: define it with "
        "a class or def statement in a file or in an IPython or Jupyter cell"
    )


def location_of(namespace: Namespace) -> Location:
    """Where a module came from, under the name that it will have in a sandbox."""
    name = getattr(namespace.get("__spec__"), "name", None) or namespace["__name__"]
    file, folders = namespace.get("__file__"), namespace.get("__path__")
    is_importable = all(part.isidentifier() for part in name.split("."))
    if name in {"__main__", "__mp_main__"} or not is_importable:
        name = SCRIPT_MODULE
    return Location(
        name,
        Path(file) if file and not file.startswith("<") else None,
        None if folders is None else tuple(folders),
        namespace.get("__loader__"),
    )


def unsaved_script() -> Text | None:
    """The program given with `python -c`, or redirected from a file to standard input."""
    if sys.argv[:1] == ["-c"] and len(sys.orig_argv) > len(sys.argv):
        return Text("command.py", sys.orig_argv[-len(sys.argv)])
    if sys.argv[:1] in ([""], ["-"]) and sys.platform != "win32":
        with suppress(OSError, SyntaxError, UnicodeError):
            status = os.fstat(0)
            if stat.S_ISREG(status.st_mode):
                return Text("stdin.py", decode_source(os.pread(0, status.st_size, 0)))
    return None


def check_unedited(cls: Defined, text: Text) -> None:
    """Refuse a file that no longer has the class's methods where they were when it was loaded."""
    starts = {first_line(node) for node in ast.walk(text.tree) if isinstance(node, Function)}
    for function in notebook.functions_of(cls):
        code = function.__code__
        is_own = code.co_qualname in (cls.__qualname__, f"{cls.__qualname__}.{code.co_name}")
        if is_own and code.co_name.isidentifier() and code.co_firstlineno not in starts:
            if code.co_filename.startswith("<"):
                raise no_source(cls)
            raise CannotShip(
                f"{text.label} has changed since {cls.__name__} was loaded from it: "
                "reload the module or start the program again"
            )


def lift_local_class(cls: Defined, program: Program) -> str:
    """Make a class or function inside a function top-level, and return its new qualified name.

    The imports, classes and functions that it uses from that function come with it.
    """
    name = cls.__qualname__.rpartition("<locals>.")[2]
    text, node, functions = _find_local(cls, name.partition(".")[0], program)
    lifted: dict[ast.stmt, Statement] = {node: Statement(node, text, lifted=True)}
    pending: list[ast.stmt] = [node]
    while pending:
        statement = lifted[pending.pop()]
        for used in sorted(statement.now.uses | statement.later.uses):
            owner = next((each for each in reversed(functions) if used in local_names(each)), None)
            if owner is None:
                continue
            binder = node if used == node.name else _only_definition(owner, used)
            if binder is None:
                raise CannotShip(
                    f"{cls.__name__} uses `{used}`, a variable of the function {owner.name}, and "
                    f"only source travels: pass `{used}` to the task as a parameter"
                )
            if binder not in lifted:
                lifted[binder] = Statement(binder, text, lifted=True)
                pending.append(binder)
    for statement in sorted(lifted.values(), key=lambda each: each.first_line):
        _check_hides_nothing(cls, statement, program)
        program.append(statement)
    return name


def _only_definition(function: Function, name: str) -> ast.stmt | None:
    nodes = list(walk_scope(function.body))
    binders = [node for node in nodes if name in names_bound_by(node)]
    if len(binders) != 1:
        return None
    if isinstance(binders[0], Definition):
        return binders[0]
    return next(
        (node for node in function.body if isinstance(node, Import) and binders[0] in node.names),
        None,
    )


def _check_hides_nothing(cls: Defined, statement: Statement, program: Program) -> None:
    if isinstance(statement.node, Definition) and statement.node.name in program.namespace:
        raise CannotShip(
            f"{cls.__name__} is defined inside a function, where `{statement.node.name}` "
            f"({statement.place}) hides a global of the same name: rename one of the two"
        )


_Found = tuple[Text, Definition, list[Function]]


def _find_local(cls: Defined, name: str, program: Program) -> _Found:
    wanted = f"{cls.__qualname__.rpartition('<locals>.')[0]}<locals>.{name}"
    lines = [
        function.__code__.co_firstlineno
        for function in notebook.functions_of(cls)
        if f"{function.__code__.co_qualname}.".startswith(f"{wanted}.")
    ]
    for statement in reversed(program.statements):
        found = [
            (statement.text, node, functions)
            for qualified_name, node, functions in _definitions(statement.node, "", [])
            if qualified_name == wanted
        ]
        if lines and not (program.is_notebook and len(found) == 1):
            found = [each for each in found if first_line(each[1]) <= lines[0] <= _end(each[1])]
        if len(found) == 1:
            return found[0]
    raise no_source(cls)


def _end(node: ast.stmt) -> int:
    return node.end_lineno or node.lineno


def _definitions(
    node: ast.AST, prefix: str, functions: list[Function]
) -> Iterator[tuple[str, Definition, list[Function]]]:
    if isinstance(node, Definition):
        yield prefix + node.name, node, functions
    if isinstance(node, ast.ClassDef):
        prefix += f"{node.name}."
    elif isinstance(node, Function):
        prefix, functions = f"{prefix}{node.name}.<locals>.", [*functions, node]
    for child in ast.iter_child_nodes(node):
        yield from _definitions(child, prefix, functions)
