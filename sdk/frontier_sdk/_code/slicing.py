"""Picks from a program the statements that some names need, and writes them as a module.

For each name it walks back from the place of use, taking each statement that may have changed the
name, until one that surely assigned it; then it does the same for the names which those use. A
statement that could not be repeated on a provider ends in a refusal, and so does a constant whose
live value is not the one in the source: a task must never quietly compute with another value.
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import NoReturn

from frontier_sdk._code import notebook
from frontier_sdk._code.effects import Definition, Import, bound_name, root
from frontier_sdk._code.errors import CannotShip
from frontier_sdk._code.freshness import MISSING, Freshness, same_data
from frontier_sdk._code.hazards import Hazards
from frontier_sdk._code.program import Program, Statement


@dataclass(frozen=True, slots=True)
class _Need:
    name: str
    before: int
    """The index of the statement that uses the name."""
    called: bool
    """The user may call it at once, so what its functions use is needed by then too."""
    origin: str
    """The global that the task's own code names, for messages."""


def slice_source(program: Program, names: Iterable[str], freshness: Freshness) -> str:
    return _Slice(program, freshness).source_for(names)


class _Slice:
    def __init__(self, program: Program, freshness: Freshness) -> None:
        self._program = program
        self._statements = program.statements
        self._end = len(program.statements)
        self._freshness = freshness
        self._hazards = Hazards(program)
        self._chosen: set[Statement] = set()
        self._needs: dict[tuple[str, int, bool], _Need] = {}
        self._pending: list[_Need] = []
        everything = set(self._statements)  # Narrowed later, by `_check_main_block`.
        self._changes = [self._hazards.changes(each, everything) for each in self._statements]
        self._constants: dict[str, tuple[Statement, object]] = {}

    def source_for(self, names: Iterable[str]) -> str:
        for name in sorted(names):
            self._need(_Need(name, self._end, False, name))
        while self._pending:
            while self._pending:
                self._resolve(self._pending.pop())
            self._choose_library_settings()
            self._choose_earlier_draws()
        self._check_main_block()
        self._check_constants()
        return self._write()

    def _need(self, need: _Need) -> None:
        if self._needs.setdefault((need.name, need.before, need.called), need) is need:
            self._pending.append(need)

    def _resolve(self, need: _Need) -> None:
        name, namespace = need.name, self._program.namespace
        is_final = need.before == self._end
        self._freshness.watch_name(namespace, name)
        altered = False
        for index in reversed(range(need.before)):
            statement = self._statements[index]
            if name not in self._changes[index]:
                continue
            if name in self._program.imports and name not in statement.now.binds:
                continue  # See `_choose_library_settings`.
            is_last_word = is_final and not altered and statement.replaces(name)
            if is_last_word and self._never_ran(statement, name):
                continue
            self._choose(index, need)
            if is_last_word and (value := _literal(statement)) is not MISSING:
                self._constants[name] = (statement, value)
            if statement.replaces(name) or statement.lifted:
                return
            altered = True
        is_submodule = "__path__" in namespace and isinstance(namespace.get(name), ModuleType)
        is_given = altered or is_submodule or name.startswith("__")
        if is_final and name in namespace and not is_given:
            self._refuse(need, f"whose value no statement of {self._program.label} gives")

    def _never_ran(self, statement: Statement, name: str) -> bool:
        """A notebook's history also holds the rest of each cell that failed half-way."""
        if not self._program.is_notebook:
            return False
        live, value = self._program.namespace.get(name, MISSING), _literal(statement)
        if value is MISSING:
            return not notebook.defines(statement, live)
        is_mutable = isinstance(live, list | dict | set)
        return (statement.text.failed or not is_mutable) and not (
            same_data(live, value) or name in self._rebound_by_functions()
        )

    def _rebound_by_functions(self) -> set[str]:
        return {name for statement in self._statements for name in statement.later.binds}

    def _choose(self, index: int, need: _Need) -> None:
        statement = self._statements[index]
        if statement not in self._chosen:
            self._check_repeatable(statement, need)
            self._chosen.add(statement)
        is_code = isinstance(statement.node, Definition)
        calls = need.called or bool(statement.now.calls)
        for name in sorted(statement.now.uses):
            self._need(_Need(name, index, calls, name if is_code else need.origin))
        if self._postpones_annotations:
            for name in sorted(statement.now.uses) if is_code else ():
                self._need(_Need(name, self._end, False, name))
        for name in sorted(statement.later.uses):
            self._need(_Need(name, self._end, False, name))
            if need.called:
                self._need(_Need(name, need.before, True, name))

    @property
    def _postpones_annotations(self) -> bool:
        return self._program.imports.get("annotations") == "__future__.annotations"

    def _check_repeatable(self, statement: Statement, need: _Need) -> None:
        if reason := self._hazards.why_not_repeatable(statement):
            self._refuse(need, f"set {reason} ({statement.place})")
        is_checked = isinstance(statement.node, Definition | Import)
        if statement.text.failed and not is_checked and _literal(statement) is MISSING:
            raise CannotShip(
                f"the task uses `{need.name}`, which is set on {statement.place}, and that cell "
                f"failed: define `{need.name}` again in a cell that runs to its end"
            )

    def _choose_library_settings(self) -> None:
        """`getcontext().prec = 50` matters to a task that names only `Decimal`."""
        imports = self._program.imports
        libraries = {"sys"} | {root(imports[name]) for name, *_ in self._needs if name in imports}
        libraries.discard("")
        needed = {name for name, *_ in self._needs}
        for index, statement in enumerate(self._statements):
            if statement in self._chosen or isinstance(statement.node, ast.ClassDef):
                continue
            for name in sorted((self._changes[index] - statement.now.binds) & imports.keys()):
                if name not in needed and root(imports[name]) not in libraries:
                    continue
                is_repeatable = not self._hazards.why_not_repeatable(statement)
                # A main block may seed or configure a library for its own use.
                if is_repeatable or name in self._hazards.stored_into(statement):
                    self._choose(index, _Need(name, index, False, name))

    def _choose_earlier_draws(self) -> None:
        """A seeded constant has its value only after the draws that came before it."""
        matters = False
        for index, statement in reversed(list(enumerate(self._statements))):
            if not (matters or statement in self._chosen):
                continue
            if self._hazards.draws_random_numbers(statement):
                matters = True
                if not self._hazards.why_not_repeatable(statement):
                    self._choose(index, _Need("random", index, False, "random"))

    def _check_main_block(self) -> None:
        """Now that the task's functions are known, see what the others changed when called."""
        for index, statement in enumerate(self._statements):
            reason = statement not in self._chosen and self._hazards.why_not_repeatable(statement)
            if not reason:
                continue
            imported = self._program.imports.keys()
            changed = self._hazards.changes(statement, self._chosen) - self._changes[index]
            changed -= imported - self._hazards.stored_into(statement)
            for need in self._needs.values():
                between = self._statements[index + 1 : need.before]
                if (
                    need.name in changed
                    and index < need.before
                    and not any(each.replaces(need.name) for each in between)
                ):
                    self._refuse(need, f"changed by a function called {reason} ({statement.place})")

    def _check_constants(self) -> None:
        state = {name for each in self._chosen for name in self._hazards.changed_by(each.later)}
        for name, (statement, value) in self._constants.items():
            live = self._program.namespace.get(name, MISSING)
            if live is MISSING or name in state:
                continue
            if not same_data(live, value):
                self._refuse(
                    _Need(name, self._end, False, name),
                    f"whose value is no longer the one on {statement.place}",
                )
            self._freshness.watch_data(live, value)

    def _refuse(self, need: _Need, cause: str) -> NoReturn:
        through = "" if need.origin == need.name else f", which depends on `{need.name}`"
        raise CannotShip(
            f"the task uses the global `{need.origin}`{through}, {cause}. Only source travels, so "
            f"a provider would not have the same value: pass `{need.origin}` to the task as a "
            "parameter, or define it at the top level from constants alone"
        )

    def _write(self) -> str:
        """Each statement of a file keeps its line, so that tracebacks match the user's editor."""
        needed = {name for name, *_ in self._needs}
        futures = [each for each in self._statements if _is_future(each.node)]
        lines: list[str] = []
        previous = None
        chosen = [each for each in self._statements if each in self._chosen and each not in futures]
        for statement in futures + chosen:
            source, indent = _source_of(statement, needed), statement.indent
            line = 0 if self._program.is_notebook else statement.first_line
            if previous is not None and _share_a_line(previous, statement):
                first, *rest = source.split("\n")
                lines[-1:] = [f"{lines[-1]}; {first}", *rest]
            else:
                opens_block = bool(indent) and (previous is None or previous.indent != indent)
                lines += [""] * (line - 1 - opens_block - len(lines))
                lines += ["if True:"] * opens_block + (indent + source).split("\n")
            previous = statement
        return "\n".join(lines) + "\n"


def _share_a_line(first: Statement, second: Statement) -> bool:
    return first.text is second.text and first.last_line == second.first_line


def _is_future(node: ast.stmt) -> bool:
    return isinstance(node, ast.ImportFrom) and node.module == "__future__"


def _source_of(statement: Statement, needed: set[str]) -> str:
    if not isinstance(statement.node, Import) or _is_future(statement.node):
        return statement.source
    node = copy.copy(statement.node)
    node.names = [alias for alias in node.names if bound_name(alias) in needed] or node.names
    return ast.unparse(node)


def _literal(statement: Statement) -> object:
    match statement.node:
        case (
            ast.Assign(targets=[ast.Name()], value=value)
            | ast.AnnAssign(target=ast.Name(), value=ast.expr() as value)
        ):
            try:
                return ast.literal_eval(value)
            except (ValueError, TypeError):
                pass
    return MISSING
