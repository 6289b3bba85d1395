"""Which statements of a program change which globals, and which must not run on a provider."""

from __future__ import annotations

import ast
import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from io import IOBase
from pathlib import PurePath
from random import Random
from types import FunctionType

from frontier_sdk._code.effects import Effects, Function, is_main_guard, root, roots
from frontier_sdk._code.program import Program, Statement


def _paths(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?:{pattern})(?:\.|$)")


_READS = {
    "from the command line": _paths(r"sys\.(orig_)?argv|.*\.parse_(known_)?args"),
    "from the environment": _paths(
        r"os\.(environb?|getenv|getcwd|getpid)|pathlib\.Path\.(cwd|home)"
    ),
    "from the terminal": _paths(r"sys\.stdin|getpass"),
    "from the location of a file": _paths(r"__file__"),
}
_CALLS = {
    "with Frontier's client": _paths(r"frontier_sdk"),
    "by an IPython magic": _paths(r"get_ipython"),
    "from the terminal": _paths(r"input"),
    "from a file or another program": _paths(
        r"open|(io|gzip|bz2|lzma)\.open|subprocess|socket|urllib\.request|requests|glob"
        r"|os\.(listdir|scandir|walk|system)|numpy\.(load|loadtxt|genfromtxt|fromfile)"
        r"|pandas\.read_\w+|.*\.read_(text|bytes)"
    ),
}
_CLOCK = _paths(r"time\.(time|monotonic|perf_counter)(_ns)?|datetime\.\w+\.(now|utcnow|today)")
_ENTROPY = _paths(r"secrets|uuid\.uuid[14]|os\.urandom")
_SEEDABLE = _paths(r"(numpy\.)?random\.(?!seed|default_rng)[a-z_]+")
_CHANGES_ITS_ARGUMENT = re.compile(
    r"setattr|.*\.(shuffle|heapify|heappush|insort\w*|fill_diagonal|copyto)"
)
_TAKES_AN_ITEM = re.compile(r".*\.(pop\w*|setdefault)")
_SETTING = re.compile(r".*\.(set\w*|seed|register\w*|add|append|extend|insert|update)")
# These belong to the client's process, and mean nothing in a sandbox.
_LOCAL_SETTING = _paths(r"os|sys(?!\.set)|logging|signal|atexit|multiprocessing|frontier_sdk")


class Hazards:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._aliases = {
            (alias, shared)
            for statement in program.statements
            for alias, shared in statement.now.aliases
            if shared not in program.imports
            and not isinstance(program.namespace.get(shared), FunctionType)
        }
        self._definitions: dict[str, list[Statement]] = defaultdict(list)
        for statement in program.statements:
            if not is_main_guard(statement.node) and statement is not program.running:
                for name in statement.now.binds:
                    self._definitions[name].append(statement)

    def why_not_repeatable(self, statement: Statement) -> str | None:
        """Why running this on a provider would not do what it did here."""
        if is_main_guard(statement.node):
            return "under the `__main__` guard"
        if statement is self._program.running:
            return "by the statement that submits the task"
        effects = [statement.now, *self._called(statement)]
        reads = self._full_names({path for each in effects for path in each.reads})
        calls = self._full_names({path for each in effects for path in each.calls})
        for table, paths in (_READS, reads), (_CALLS, calls):
            for reason, pattern in table.items():
                if any(map(pattern.match, paths)):
                    return reason
        # A helper that reads the clock is most likely only timing itself.
        if any(map(_CLOCK.match, self._full_names(statement.now.calls))):
            return "from the clock"
        if any(map(_ENTROPY.match, calls)) or (
            any(map(_SEEDABLE.match, calls)) and not self._is_seeded(effects)
        ):
            return "from unseeded random numbers"
        return None

    def changes(self, statement: Statement, shipped: Collection[Statement]) -> set[str]:
        """The globals that running this may assign or alter, through the functions it calls too."""
        if self.why_not_repeatable(statement):
            # What the task's own functions keep between calls, such as a cache, is their affair.
            called = self._called(statement, by_mention=True, skip=shipped)
        else:
            called = self._called(statement)
        changed = set().union(*map(self.changed_by, [statement.now, *called]))
        if isinstance(statement.node, ast.ClassDef):
            changed |= {name for name in _bases(statement) if self._watches_subclasses(name)}
        return changed

    def changed_by(self, effects: Effects) -> set[str]:
        paths = effects.stores | set(filter(self._may_alter_its_owner, effects.commands))
        altered = {
            root(path)
            for path in paths
            if root(path) not in self._program.imports
            or not _LOCAL_SETTING.match(self._program.full_name(path))
        }
        passed = {name for callee, place, name in effects.arguments if self._alters(callee, place)}
        drawn = {name for name in effects.uses if _moves_on(self._program.namespace.get(name))}
        popped = roots(filter(_TAKES_AN_ITEM.fullmatch, effects.calls))
        altered |= passed | drawn | (popped - self._program.imports.keys())
        while more := {shared for alias, shared in self._aliases if alias in altered} - altered:
            altered |= more
        return effects.binds | altered

    def draws_random_numbers(self, statement: Statement) -> bool:
        """From the generator that `random` or `numpy.random` keeps for all its callers."""
        calls = {path for each in [statement.now, *self._called(statement)] for path in each.calls}
        return any(map(_SEEDABLE.match, self._full_names(calls)))

    def _may_alter_its_owner(self, command: str) -> bool:
        owner = self._program.namespace.get(root(command))
        if root(command) in self._program.imports or isinstance(owner, type):
            return bool(_SETTING.fullmatch(self._program.full_name(command)))
        return "." in command and not isinstance(owner, logging.Logger | PurePath)

    def _alters(self, callee: str, argument: int | str) -> bool:
        if _CHANGES_ITS_ARGUMENT.fullmatch(self._program.full_name(callee)):
            return argument == 0
        for definition in self._definitions.get(callee, ()):
            if isinstance(definition.node, Function):
                positional = definition.node.args.posonlyargs + definition.node.args.args
                names: dict[int | str, str] = dict(enumerate(each.arg for each in positional))
                if names.get(argument, argument) in definition.later.changed_parameters:
                    return True
        return False

    def stored_into(self, statement: Statement) -> set[str]:
        effects = [statement.now, *self._called(statement, by_mention=True)]
        return roots(path for each in effects for path in each.stores)

    def _called(
        self, statement: Statement, *, by_mention: bool = False, skip: Collection[Statement] = ()
    ) -> list[Effects]:
        found, seen = [statement.now], set()
        for effects in found:
            for name in effects.uses if by_mention else roots(effects.calls):
                for definition in self._definitions.get(name, ()):
                    if definition not in seen and definition not in skip:
                        seen.add(definition)
                        found.extend(definition.on_call)
        return found[1:]

    def _full_names(self, paths: set[str]) -> set[str]:
        """Leaves out a program's own `input` or `glob`, which is not the one meant."""
        return {
            self._program.full_name(path)
            for path in paths
            if "." in path or path in self._program.imports or path not in self._definitions
        }

    def _is_seeded(self, effects: list[Effects]) -> bool:
        top_level = [
            each.now for each in self._program.statements if isinstance(each.node, ast.Expr)
        ]
        calls = {path for each in effects + top_level for path in each.calls}
        return any(path.endswith("random.seed") for path in self._full_names(calls))

    def _watches_subclasses(self, name: str) -> bool:
        cls = self._program.namespace.get(name)
        return isinstance(cls, type) and any(
            "__init_subclass__" in vars(base) and base.__module__ == cls.__module__
            for base in cls.__mro__
            if name not in self._program.imports
        )


def _moves_on(value: object) -> bool:
    """Whether any use of the value changes what the next use gets."""
    if isinstance(value, IOBase):
        return False
    return isinstance(value, Random | Iterator) or type(value).__module__.startswith("numpy.random")


def _bases(statement: Statement) -> list[str]:
    return [base.id for base in getattr(statement.node, "bases", []) if isinstance(base, ast.Name)]
