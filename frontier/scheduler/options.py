"""A job's options, with their defaults and their bounds."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from packaging.requirements import InvalidRequirement, Requirement

RUNTIMES = ("auto", "process", "wasm", "program")
PYTHON_RUNTIMES = ("process", "wasm")
"""What "auto" may choose."""

PREFERENCES = ("priority", "fastest", "spread")
MAX_MEMORY_MB = 2**24
MAX_REPLICAS = 16
ADAPTIVE = 0
"""In place of a quorum."""

_LAST_TIME = 253_402_300_799  # The end of the year 9999.
_MAX_LABEL_CHARS = 200
_MAX_ATTRIBUTE_CHARS = 16_000
_TIME_OF_DAY = re.compile(r"([01]?[0-9]|2[0-3])(:[0-5][0-9]){1,2}")
_MAX_LIST = 200
_MAX_TAG_CHARS = 64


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
    replicas: int | None = None
    quorum: int = 1
    tolerance: float = 0.0
    tags: tuple[str, ...] = ()
    prefer: str = "priority"
    start_after: float | None = None
    start_offset: float = 0.0
    end_before: float | None = None
    timeout: float | None = None
    max_timeouts: int = 0
    recycle: Mapping[str, Any] = field(default_factory=dict)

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
        if self.quorum != ADAPTIVE:
            _within("quorum", self.quorum, 1, MAX_REPLICAS)
        if self.replicas is not None:
            _within("replicas", self.replicas, max(self.quorum, 1), MAX_REPLICAS)
        if not 0 <= self.tolerance < 1:
            raise BadOption(f"tolerance is {self.tolerance}; it is relative, from 0 to below 1.")
        check_tags(self.tags)
        _one_of("prefer", self.prefer, PREFERENCES)
        self._check_times()
        _check_recycle(self.recycle)

    def _check_times(self) -> None:
        for name, moment in (("start_after", self.start_after), ("end_before", self.end_before)):
            if moment is not None and not 0 <= moment <= _LAST_TIME:
                raise BadOption(f"{name} is {moment}; give a datetime, or Unix time in seconds.")
        _within("start_offset", self.start_offset, 0, _LAST_TIME)
        start, end = self.start_after, self.end_before
        if start is not None and end is not None and start + self.start_offset >= end:
            raise BadOption("end_before must be later than start_after and its start_offset.")
        if self.timeout is not None and not self.timeout > 0:
            raise BadOption(f"timeout is {self.timeout}; it must be above 0, or None for no limit.")
        _within("max_timeouts", self.max_timeouts, 0, math.inf)


def _check_recycle(recycle: Mapping[str, Any]) -> None:
    for name in ("interval", "idle_timeout"):
        _within(f"recycle's {name}", recycle.get(name, 0), 0, _LAST_TIME)
    for name in ("memory_mb", "tasks"):
        _within(f"recycle's {name}", recycle.get(name, 1), 1, math.inf)
    _at_most("recycle's times", len(recycle.get("times", ())), _MAX_LIST, "entries")
    for text in recycle.get("times", ()):
        if not _TIME_OF_DAY.fullmatch(text):
            raise BadOption(f"recycle's times has {text[:20]!r}. Write HH:MM, as in '03:30'.")


def check_tags(tags: Collection[str]) -> None:
    _at_most("tags", len(tags), _MAX_LIST, "entries")
    for tag in tags:
        if not (0 < len(tag) <= _MAX_TAG_CHARS and tag.isprintable()):
            raise BadOption(f"A tag is 1 to {_MAX_TAG_CHARS} printable characters: {tag[:80]!r}.")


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
