"""Tells, in about a microsecond, whether packing a class again would give the same code."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from frontier_sdk._code import notebook
from frontier_sdk._code.program import Namespace, Program

MISSING: Any = object()


def same_data(live: object, literal: object) -> bool:
    try:
        return type(live) is type(literal) and bool(live == literal)
    except (TypeError, ValueError):  # An array inside a list has no truth value.
        return False


class Freshness:
    """Collects, during packing, what the result depends on."""

    def __init__(self) -> None:
        self._names: dict[tuple[int, str], tuple[Namespace, str, object]] = {}
        self._checks: list[Callable[[], bool]] = []
        if shell := notebook.current_shell():
            cells = notebook.cells_run(shell)
            self._checks.append(lambda: notebook.cells_run(shell) == cells)

    def watch_name(self, namespace: Namespace, name: str) -> None:
        self._names[id(namespace), name] = (namespace, name, namespace.get(name, MISSING))

    def watch_data(self, live: object, literal: object) -> None:
        if isinstance(live, list | dict | set):
            self._checks.append(lambda: same_data(live, literal))

    def watch_progress(self, program: Program) -> None:
        """A script that has gone on to another statement may have altered anything."""
        frame, running = program.frame, program.running
        if frame is None or running is None:
            return
        instruction = frame.f_lasti
        lines = range(running.first_line, running.last_line + 1)
        self._checks.append(lambda: frame.f_lasti == instruction or frame.f_lineno in lines)

    def holds(self) -> bool:
        # Plain loops: `all` over a generator would double the cost of this.
        for namespace, name, value in self._names.values():
            if namespace.get(name, MISSING) is not value:
                return False
        for check in self._checks:  # noqa: SIM110
            if not check():
                return False
        return True
