"""`frontier results`, and the writing of results that `submit` shares with it."""

from __future__ import annotations

import enum
import io
import os
import secrets
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from frontier.text import inert
from frontier_sdk import FrontierError, InvalidSpec, Job, State, TaskHandle
from frontier_sdk._export import Row, export
from frontier_sdk.cli import _watch
from frontier_sdk.cli._exits import Exit
from frontier_sdk.cli._grid import Id, Json, Url, connect, find
from frontier_sdk.cli._output import json_list, json_text, tell
from frontier_sdk.cli._spreadsheet import csv_lines


class Format(enum.StrEnum):
    JSONL = "jsonl"
    JSON = "json"
    CSV = "csv"


Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="Write the results to a .csv, .jsonl or .json file."
    ),
]


def results(
    id: Id,
    format: Annotated[
        Format | None, typer.Option("--format", show_default="that of --output, or jsonl")
    ] = None,
    output: Output = None,
    wait: Annotated[bool, typer.Option("--wait", help="First wait for every task.")] = False,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Export a row for each task: its state, parameters, and results or error.

    Every row is written. It then exits with 3 if some failed, or 4 if some are unfinished.
    """
    if as_json and format not in (None, Format.JSON):
        raise InvalidSpec(f"--json and --format {format} disagree. Give one of them.")
    check_writable(output)
    with connect(url) as client:
        found = find(client, id)
        if wait:
            _watch.wait(found)
        outcome = Outcome(found)
        write(outcome.rows(), Format.JSON if as_json else format, output)
    raise typer.Exit(outcome.report())


class Outcome:
    """Notes how the tasks have ended as their rows go by."""

    def __init__(self, found: Job | TaskHandle) -> None:
        self._found = found
        self._states: Counter[State] = Counter()
        self._first_failure: Row | None = None

    def rows(self) -> Iterator[Row]:
        target = self._found._target()
        index = target.index if target.HasField("index") else None
        self._states.clear()
        for row in export(self._found._session, target.job_id, index):
            self._states[row.state] += 1
            if row.state is State.FAILED and not self._first_failure:
                self._first_failure = row
            yield row

    def report(self) -> Exit:
        sys.stdout.flush()
        others = {state: n for state, n in self._states.items() if state is not State.COMPLETED}
        if not others:
            return Exit.OK
        if row := self._first_failure:
            tell(f"Task {row.task} failed ({row.reason}):\n{(row.error or '').rstrip()}")
        counts = ", ".join(f"{count:,} {state}" for state, count in others.items())
        tell(f"No results for {sum(others.values()):,} of {self._states.total():,}: {counts}.")
        return Exit.TASK_FAILED if all(state.finished for state in others) else Exit.UNFINISHED


def check_writable(path: Path | None) -> None:
    """Before a long wait, not after it."""
    if path is None:
        return
    if os.path.isdir(path):
        raise InvalidSpec(f"{path} is a folder. Give --output the name of a file.")
    try:
        if not _is_device(path):
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InvalidSpec(
            f"Cannot write {path}: {error.strerror}. Give another --output."
        ) from None


def write(rows: Iterable[Row], format: Format | None, path: Path | None) -> None:
    suffix = path.suffix.lower()[1:] if path else ""
    format = format or (Format(suffix) if suffix in tuple(Format) else Format.JSONL)
    if format is Format.CSV:
        pieces: Iterable[str] = csv_lines(rows)
    elif format is Format.JSON:
        pieces = json_list(map(_fields, rows))
    else:
        pieces = (f"{json_text(_fields(row))}\n" for row in rows)
    if path:
        # Without the mark, Excel reads UTF-8 as the local code page.
        _save(pieces, path, "utf-8-sig" if format is Format.CSV else "utf-8")
    elif sys.stdout.isatty():
        sys.stdout.writelines(inert(piece.replace("\r\n", "\n")) for piece in pieces)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        sys.stdout.writelines(pieces)


def _fields(row: Row) -> dict[str, Any]:
    return row._asdict() | {"state": str(row.state)}


def _is_device(path: Path) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


def _save(pieces: Iterable[str], path: Path, encoding: str) -> None:
    """An earlier export is replaced only by a whole one."""
    in_place, final = _is_device(path), path.resolve()
    draft = path if in_place else final.with_name(f".frontier-{secrets.token_hex(4)}")
    try:
        with open(draft, "w", encoding=encoding, newline="") as file:
            file.writelines(pieces)
        if not in_place:
            draft.replace(final)
    except OSError as error:
        if isinstance(error, FrontierError | BrokenPipeError):
            raise
        raise FrontierError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)
