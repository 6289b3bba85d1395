"""A job's options as flags of `frontier submit`. docs/client.md gives the meaning of each."""

from __future__ import annotations

import json
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any

import typer

from frontier_sdk import InvalidSpec

_EARLIEST_UNIX_TIME = 10**9  # So that 20270131 and 1800 are not taken for moments in 1970.


def _flag(metavar: str, help: str, default: str | bool = False) -> Any:
    return typer.Option(
        metavar=metavar, help=help, show_default=default, rich_help_panel="Job options"
    )


Name = Annotated[str | None, _flag("TEXT", "A label for people.", "the class's name")]
Attribute = Annotated[list[str] | None, _flag("K=V", "A further label. Repeat it for more.")]
Priority = Annotated[int | None, _flag("N", "Higher runs first.", "0")]
Runtime = Annotated[str | None, _flag("NAME", "auto, process or wasm.", "auto")]
Requires = Annotated[
    list[str] | None, _flag("PACKAGE", "What a provider must have.", "from the task's imports")
]
Include = Annotated[list[str] | None, _flag("MODULE", "A further module or path to ship.")]
MemoryMb = Annotated[int | None, _flag("MB", "Each task's memory limit.", "512")]
CheckpointInterval = Annotated[float | None, _flag("SECONDS", "Between checkpoints.", "30")]
MaxFails = Annotated[int | None, _flag("N", "Retries after an exception.", "0")]
MaxRetries = Annotated[int | None, _flag("N", "Retries after RecoverableError or a crash.", "3")]
Quorum = Annotated[str | None, _flag("N|adaptive", "Independent copies that must agree.", "1")]
Replicas = Annotated[int | None, _flag("N", "Copies started at first.", "the quorum")]
Tolerance = Annotated[float | None, _flag("X", "How far agreeing reals may differ, relatively.")]
Tag = Annotated[list[str] | None, _flag("TEXT", "A tag that a provider must have.")]
Prefer = Annotated[str | None, _flag("WHICH", "priority, fastest or spread.", "priority")]
After = Annotated[list[str] | None, _flag("ID", "A job or task that must complete first.")]
StartAfter = Annotated[str | None, _flag("TIME", "As 2030-01-31T18:00, or Unix time.")]
StartOffset = Annotated[float | None, _flag("SECONDS", "Spread the starts over so long.")]
EndBefore = Annotated[str | None, _flag("TIME", "What is unfinished then fails.")]
Timeout = Annotated[float | None, _flag("SECONDS", "Running time for each round.")]
MaxTimeouts = Annotated[int | None, _flag("N", "Rounds after the first.", "0")]
Recycle = Annotated[list[str] | None, _flag("RULE=V", "When to end a warm host, as tasks=100.")]


def pairs(flag: str, texts: list[str] | None) -> list[tuple[str, str]]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise InvalidSpec(f"{flag} takes NAME=VALUE, not {text[:80]!r}.")
        if name in found:
            raise InvalidSpec(f"{flag} {name[:80]} is given twice. Remove one.")
        found[name] = value
    return list(found.items())


def read_moment(flag: str, text: str | None) -> datetime | float | None:
    if text is None:
        return None
    with suppress(ValueError):
        if float(text) >= _EARLIEST_UNIX_TIME:
            return float(text)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise InvalidSpec(
            f"{flag} takes a time such as 2030-01-31T18:00, or Unix time, not {text[:80]!r}."
        ) from None


def read_quorum(text: str | None) -> int | str | None:
    return int(text) if text and text.isdecimal() and len(text) < 10 else text


def read_recycle(texts: list[str] | None) -> dict[str, Any] | None:
    rules: dict[str, Any] = {}
    for name, text in pairs("--recycle", texts):
        rule = name.replace("-", "_")
        try:
            rules[rule] = text.split(",") if rule == "times" else json.loads(text.lower())
        except ValueError:
            rules[rule] = text  # The SDK says what it should have been.
    return rules or None
