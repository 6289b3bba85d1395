"""A script, a notebook or a test module as the list of top-level statements that have run."""

from __future__ import annotations

import ast
import importlib.util
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from types import FrameType
from typing import Any

from frontier_sdk._code.effects import (
    Definition,
    Effects,
    Function,
    Import,
    bound_name,
    effects_of,
    is_main_guard,
)
from frontier_sdk._code.errors import CannotShip

Namespace = dict[str, Any]


@dataclass(eq=False)
class Text:
    """A file or a notebook cell."""

    label: str
    source: str
    failed: bool = False
    """It raised an exception, so some of its statements may not have run."""

    @cached_property
    def tree(self) -> ast.Module:
        try:
            return ast.parse(self.source, self.label)
        except (SyntaxError, ValueError) as error:
            raise CannotShip(
                f"{self.label} is not valid Python ({error}): correct it and submit again"
            ) from None

    @cached_property
    def lines(self) -> list[str]:
        return self.source.split("\n")


class Statement:
    def __init__(self, node: ast.stmt, text: Text, *, lifted: bool = False) -> None:
        self.node = node
        self.text = text
        self.lifted = lifted
        """It stands inside a block or a function that does not ship."""
        self.now, self.later = effects_of(node)
        self.first_line = first_line(node)
        self.last_line = node.end_lineno or node.lineno

    @property
    def place(self) -> str:
        return f"line {self.node.lineno} of {self.text.label}"

    @cached_property
    def source(self) -> str:
        lines = self.text.lines[self.first_line - 1 : self.last_line]
        # Statements can share a line, and columns count UTF-8 bytes.
        if lines[-1].encode()[self.node.end_col_offset :].lstrip().startswith(b";"):
            lines[-1] = lines[-1].encode()[: self.node.end_col_offset].decode()
        lines[0] = lines[0].encode()[self.node.col_offset :].decode()
        return "\n".join(lines)

    @property
    def indent(self) -> str:
        line = self.text.lines[self.first_line - 1]
        return line[: len(line) - len(line.lstrip())] if self.lifted else ""

    @cached_property
    def on_call(self) -> list[Effects]:
        """The effects of calling what this statement defines."""
        if not isinstance(self.node, ast.ClassDef):
            return [self.later]
        return [
            effects_of(method)[1]
            for method in self.node.body
            if isinstance(method, Function)
            and method.name in {"__new__", "__init__", "__post_init__"}
        ]

    def replaces(self, name: str) -> bool:
        """Whether running this surely ends whatever `name` meant before."""
        if name not in self.now.binds:
            return False
        if isinstance(self.node, ast.Import):  # `import a.b` adds to an earlier `import a.c`.
            return any(alias.asname == name for alias in self.node.names)
        return isinstance(self.node, Definition | ast.ImportFrom | ast.Assign | ast.AnnAssign)


@dataclass(eq=False)
class Program:
    label: str
    namespace: Namespace
    """The live globals; empty if the module was never imported."""
    statements: list[Statement] = field(default_factory=list)
    is_notebook: bool = False
    frame: FrameType | None = None
    running: Statement | None = None
    """The statement that has started and not ended: the one that is submitting the task."""
    imports: dict[str, str] = field(default_factory=dict)
    """The full name of what each imported global stands for."""

    @classmethod
    def of_file(cls, text: Text, namespace: Namespace) -> Program:
        program = cls(text.label, namespace, frame=running_frame(namespace))
        program.add(text, program.frame.f_lineno if program.frame else None)
        return program

    def add(self, text: Text, running_line: int | None = None) -> None:
        for node in text.tree.body:
            if running_line is not None and first_line(node) > running_line:
                break
            is_main = self.namespace.get("__name__") == "__main__"
            if isinstance(node, ast.If) and is_main_guard(node) and not (is_main or node.orelse):
                continue
            statement = Statement(node, text)
            self.append(statement)
            is_running = running_line is not None and running_line <= statement.last_line
            if is_running:
                self.running = statement
            if is_main_guard(node) or (is_running and isinstance(node, ast.With | ast.Try)):
                self._lift_definitions(statement, running_line)

    def append(self, statement: Statement) -> None:
        self.statements.append(statement)
        for node in _imports_in(statement.node):
            for alias in node.names:
                if isinstance(node, ast.Import):
                    name = bound_name(alias)
                    self.imports[name] = alias.name if alias.asname else name
                elif alias.name != "*":
                    self.imports[bound_name(alias)] = f"{self._source_of(node)}.{alias.name}"
                else:
                    for name in _public_names(self._source_of(node)):
                        statement.now.binds.add(name)
                        self.imports[name] = f"{self._source_of(node)}.{name}"

    def full_name(self, path: str) -> str:
        name, dot, rest = path.partition(".")
        return self.imports.get(name, name) + dot + rest

    def _source_of(self, node: ast.ImportFrom) -> str:
        name = "." * node.level + (node.module or "")
        with suppress(ImportError):
            return importlib.util.resolve_name(name, self.namespace.get("__package__"))
        return name

    def _lift_definitions(self, block: Statement, running_line: int | None) -> None:
        """Imports and definitions in the main block can ship without the rest of it."""
        if running_line is None and self.namespace.get("__name__") != "__main__":
            return
        for node in _direct_definitions(block.node):
            if running_line is None or node.lineno < running_line:
                self.append(Statement(node, block.text, lifted=True))


def first_line(node: ast.stmt) -> int:
    return min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])


def running_frame(namespace: Namespace) -> FrameType | None:
    """The frame that is running the module's top level, in any thread."""
    found = None
    for innermost in sys._current_frames().values():
        frame: FrameType | None = innermost
        while frame is not None:
            code = frame.f_code
            is_top = code.co_name.startswith("<") and not code.co_flags & inspect.CO_OPTIMIZED
            if is_top and frame.f_globals is namespace:
                found = frame
            frame = frame.f_back
    return found


def _direct_definitions(block: ast.stmt) -> Iterator[ast.stmt]:
    for node in getattr(block, "body", []):
        if isinstance(node, ast.With):
            yield from _direct_definitions(node)
        elif isinstance(node, Definition | Import) and node.lineno > block.lineno:
            yield node


def _imports_in(node: ast.AST) -> Iterator[Import]:
    if isinstance(node, Import):
        yield node
    elif not isinstance(node, Definition | ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imports_in(child)


def _public_names(module_name: str) -> list[str]:
    names = getattr(sys.modules.get(module_name), "__dict__", {})
    return list(names.get("__all__", (name for name in names if not name.startswith("_"))))
