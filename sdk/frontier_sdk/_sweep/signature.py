"""Which parameters a task takes, and which values each of them accepts."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

from frontier import DataElementID, Task
from frontier.task.mappings import CONVERTED, Anything, Target
from frontier.task.setters import Setters
from frontier_sdk._sweep.decoding import check_decoded

_GAPS = re.compile(r"[\s_.\u200b\ufeff-]")


class Parameter:
    def __init__(self, name: str, targets: list[Target], written: str, has_default: bool) -> None:
        self.name = name
        self.written = written
        """Its setters, as the class spells them."""
        self.has_default = has_default
        self._targets = targets
        self.takes_text = self.accepts("\0")
        self.takes_reals = self.accepts(0.5)
        self.takes_elements = self.accepts(DataElementID("0" * 64))
        self.takes_numbers = self.accepts(1)
        self.takes_integers = any(each.rank(1) not in (None, (CONVERTED,)) for each in targets)
        """As they are, that is, rather than as reals."""

    def accepts(self, value: Any) -> bool:
        return any(target.rank(value) is not None for target in self._targets)


class _Program(Task):
    args: list[str] = []  # noqa: RUF012
    env: dict[str, str] = {}  # noqa: RUF012
    stdin: str | bytes | DataElementID = b""
    files: dict[str, str | bytes | DataElementID] = {}  # noqa: RUF012


class Signature(Setters):
    def __init__(self, task_class: type[Task] | None) -> None:
        """None stands for a WebAssembly program, which may take more than its four parameters."""
        super().__init__(task_class or _Program)
        self.is_open = task_class is None
        self._names = {*self._attributes, *self._methods}
        self._spellings: dict[str, list[str]] = {}
        for name in sorted(self._names, key=lambda name: (name not in self._attributes, name)):
            self._spellings.setdefault(fold(name), []).append(name)
        self._found: dict[str, Parameter] = {}

    def knows(self, heading: str) -> bool:
        return len(heading) < 1000 and fold(heading) in self._spellings

    def unset(self, given: Collection[str]) -> list[str]:
        """The annotated attributes that would have no value, unless the task gives them one."""
        served = {fold(name) for name in (*given, *self._methods)}
        return [
            name
            for name in self._attributes
            if not (hasattr(self.task_class, name) or name[0] == "_" or fold(name) in served)
        ]

    def parameters(self, headings: Iterable[str]) -> list[Parameter]:
        """Case, spaces and dashes count only where they tell two parameters apart."""
        found: dict[str, tuple[str, Parameter]] = {}
        for heading in headings:
            parameter = self._found.get(heading) or self._find(heading)
            self._found[heading] = parameter
            if parameter.name in found:
                raise ValueError(
                    f"{found[parameter.name][0]!r} and {heading!r} both set {parameter.name}. "
                    "Remove one."
                )
            found[parameter.name] = heading, parameter
        return [parameter for _, parameter in found.values()]

    def _find(self, heading: str) -> Parameter:
        check_decoded(heading)
        name = heading.strip()
        meant = [name] if name in self._names else self._spellings.get(fold(name), [])
        if not meant and self.is_open and name:
            return Parameter(name, [Anything()], "any value", has_default=True)
        if not meant:
            takes = ", ".join(
                sorted({*self._attributes, *(n[:1].lower() + n[1:] for n in self._methods)})
            )
            raise ValueError(
                f"{self.task_class.__name__} has no parameter {name[:80]!r}. "
                f"It takes {takes or 'none'}."
            )
        distinct = {each.name: each for each in map(self._parameter, meant)}
        if len(distinct) > 1:
            raise ValueError(f"{name!r} could be {' or '.join(distinct)}. Spell it exactly.")
        return next(iter(distinct.values()))

    def _parameter(self, name: str) -> Parameter:
        candidates = self._candidates(name)
        members = [each.member for each in candidates]
        if members[0].is_method:  # `setTotal` serves `Total` and `total`, which are one parameter.
            spellings = self._spellings[fold(name)]
            same = [each for each in spellings if self._methods.get(each) == members]
            name = max(same, default=name)
        default = getattr(self.task_class, name, property())
        return Parameter(
            name,
            [each.target for each in candidates],
            " or ".join(f"`{member}`" for member in members),
            has_default=not isinstance(default, property),
        )


def fold(name: str) -> str:
    """Other signs stay: `rate (%)` is not `rate`."""
    return _GAPS.sub("", unicodedata.normalize("NFKC", name).casefold())
