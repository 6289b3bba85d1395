"""A job's options, with their defaults and their bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from packaging.requirements import InvalidRequirement, Requirement

RUNTIMES = ("auto", "process")
MAX_MEMORY_MB = 2**24
_MAX_LABEL_CHARS = 200
_MAX_ATTRIBUTE_CHARS = 16_000
_MAX_LIST = 200


class BadOption(ValueError):
    pass


@dataclass(frozen=True, slots=True)
class Options:
    name: str = ""
    attributes: Mapping[str, str] = field(default_factory=dict)
    priority: int = 0
    runtime: str = "auto"
    requires: tuple[str, ...] = ()
    memory_mb: int = 512
    checkpoint_interval: float = 30.0
    max_fails: int = 0
    max_retries: int = 3

    def check(self) -> None:
        _at_most("name", len(self.name), _MAX_LABEL_CHARS, "characters")
        attribute_chars = sum(len(key) + len(text) + 1 for key, text in self.attributes.items())
        _at_most("attributes", attribute_chars, _MAX_ATTRIBUTE_CHARS, "characters")
        _one_of("runtime", self.runtime, RUNTIMES)
        _within("memory_mb", self.memory_mb, 1, MAX_MEMORY_MB)
        _within("checkpoint_interval", self.checkpoint_interval, 0, math.inf)
        _within("max_fails", self.max_fails, 0, math.inf)
        _within("max_retries", self.max_retries, 0, math.inf)
        _at_most("requires", len(self.requires), _MAX_LIST, "entries")
        for text in self.requires:
            _check_requirement(text)


def _check_requirement(text: str) -> None:
    _at_most("An entry of requires", len(text), _MAX_LABEL_CHARS, "characters")
    try:
        requirement = Requirement(text)
        plain = not (requirement.url or requirement.marker)
    except InvalidRequirement:
        plain = False
    if not plain:
        raise BadOption(
            f"requires has {text!r}. Give a package's name and, if you like, versions: 'numpy>=2'."
        )


def _at_most(what: str, count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise BadOption(f"{what} has {count:,} {unit}; the limit is {limit:,}.")


def _one_of(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise BadOption(f"{option} is {value[:50]!r}; choose from {', '.join(map(repr, choices))}.")


def _within(option: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        bounds = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise BadOption(f"{option} is {value}; it must be {bounds}.")
