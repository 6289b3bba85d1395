"""The cells that an IPython session has run, as one program."""

from __future__ import annotations

import ast
import inspect
import linecache
import sys
from collections.abc import Iterator
from types import FunctionType
from typing import Any, cast

from frontier_sdk._code.effects import Definition
from frontier_sdk._code.errors import CannotShip
from frontier_sdk._code.program import Program, Statement, Text, running_frame

_MAGICS_THAT_RUN_PYTHON = frozenset({"time", "capture", "prun"})


def current_shell() -> Any:
    """The running IPython shell, or None. IPython is never imported for this."""
    get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", None)
    return get_ipython and get_ipython()


def cells_run(shell: Any) -> int:
    """A number that grows whenever a cell is run."""
    return int(shell.execution_count) + len(_compiled_cells(shell))


def read_notebook(shell: Any) -> Program:
    namespace = shell.user_global_ns
    program = Program("the notebook", namespace, is_notebook=True, frame=running_frame(namespace))
    cells = _cells(shell)
    running = None
    if program.frame is not None:
        source = _cached_source(program.frame.f_code.co_filename)
        running = next((cell for cell in reversed(cells) if cell.source.strip() == source), None)
    for cell in cells:
        try:
            text = _without_magics(cell, shell)
            program.add(text, program.frame.f_lineno if program.frame and text is running else None)
        except CannotShip:
            continue  # A cell with a syntax error ran nothing.
    program.statements = [each for each in program.statements if _could_import(each.node)]
    return program


def defines(statement: Statement, value: object) -> bool:
    """False if `value` surely came from some other run of a `def` or `class` statement."""
    if not isinstance(statement.node, Definition):
        return True
    for function in functions_of(value):
        if function.__code__.co_qualname.partition(".")[0] == statement.node.name:
            source = _cached_source(function.__code__.co_filename)
            if source and "get_ipython()" not in source:
                return statement.source.strip() in source
    return True


def functions_of(value: object) -> Iterator[FunctionType]:
    """A function, or the methods of a class, from under their decorators."""
    members: list[Any] = list(vars(value).values()) if isinstance(value, type) else [value]
    for member in members:
        member = member.fget if isinstance(member, property) else member
        # Looked up statically first, since a mock would claim to wrap something.
        if inspect.getattr_static(member, "__wrapped__", None) and not isinstance(member, type):
            member = inspect.unwrap(cast(FunctionType, member))
        if isinstance(member, FunctionType):
            yield member


def _cached_source(filename: str) -> str:
    return "".join(linecache.getlines(filename)).strip()


def _compiled_cells(shell: Any) -> dict[str, int]:
    return getattr(shell.compile, "_filename_map", {})


def _cells(shell: Any) -> list[Text]:
    history = shell.history_manager
    failed = getattr(history, "exceptions", {})
    stored = list(enumerate(history.input_hist_parsed))
    # Cells that an editor or a test runs are often left out of the history.
    known = {source.strip() for _, source in stored}
    unstored = [
        (number, "".join(linecache.getlines(filename)))
        for filename, number in _compiled_cells(shell).items()
        if _cached_source(filename) not in known
    ]
    cells = [(number, Text("a cell", source)) for number, source in unstored]
    cells += [(n, Text(f"cell {n}", source, failed=n in failed)) for n, source in stored]
    return [cell for _, cell in sorted(cells, key=lambda pair: pair[0])]


def _without_magics(cell: Text, shell: Any) -> Text:
    """`%%time` and its like hold Python in a string: put that code in their place."""
    lines = list(cell.lines)
    for node in cell.tree.body:
        match node:
            case ast.Expr(
                ast.Call(
                    func=ast.Attribute(attr="run_cell_magic" | "run_line_magic"),
                    args=[ast.Constant(str(magic)), *_, ast.Constant(str(code))],
                )
            ) if magic in _MAGICS_THAT_RUN_PYTHON and not code.startswith("-"):
                lines[node.lineno - 1] = shell.transform_cell(code).rstrip("\n")
    return cell if lines == cell.lines else Text(cell.label, "\n".join(lines), cell.failed)


def _could_import(node: ast.stmt) -> bool:
    """A mistyped import stays in the history, though it bound nothing."""
    if isinstance(node, ast.ImportFrom):
        module = sys.modules.get(node.module or "")
        return module is not None and all(
            alias.name == "*" or hasattr(module, alias.name) for alias in node.names
        )
    if isinstance(node, ast.Import):
        node.names = [alias for alias in node.names if alias.name in sys.modules]
        return bool(node.names)
    return True
