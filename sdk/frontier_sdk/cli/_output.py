"""Printing. Most text here is a stranger's, so none of it reaches a terminal raw, or as markup."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from rich.cells import cell_len

from frontier.json_values import to_jsonable
from frontier.text import inert

_MAX_PADDING = 40


def one_line(text: object) -> str:
    return inert(str(text)).replace("\n", "\\n").replace("\t", "\\t")


def tell(message: str) -> None:
    """For the person rather than the pipe."""
    print(inert(message), file=sys.stderr, flush=True)


def json_text(fields: Mapping[str, Any]) -> str:
    """All ASCII, and so inert."""
    plain = {k: v.isoformat() if isinstance(v, datetime) else v for k, v in fields.items()}
    return json.dumps(to_jsonable(plain), allow_nan=False)


def print_json(fields: Mapping[str, Any]) -> None:
    print(json_text(fields), flush=True)


def json_list(items: Iterable[Mapping[str, Any] | None]) -> Iterable[str]:
    """In pieces, with an item on each line."""
    opening = "["
    for item in items:
        yield opening + ("null" if item is None else json_text(item))
        opening = ",\n "
    yield "[]\n" if opening == "[" else "]\n"


def print_json_list(items: Iterable[Mapping[str, Any] | None]) -> None:
    sys.stdout.writelines(json_list(items))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], if_none: str) -> None:
    lines = [[one_line(cell) for cell in row] for row in rows]
    if not lines:
        tell(if_none)
        return
    lines.insert(0, [heading.upper() for heading in headings])
    widths = [min(max(map(cell_len, each)), _MAX_PADDING) for each in zip(*lines, strict=True)]
    for line in lines:
        cells = (c + " " * (width - cell_len(c)) for c, width in zip(line, widths, strict=True))
        print("  ".join(cells).rstrip())


def print_fields(fields: Mapping[str, object]) -> None:
    """Those that have a value. Further lines are indented, so none can pass for a field."""
    shown = {name: str(value) for name, value in fields.items() if value not in (None, "")}
    width = max(map(len, shown)) + 2
    for name, value in shown.items():
        print(name.ljust(width) + inert(value.rstrip()).replace("\n", "\n" + " " * width))


def local_time(moment: datetime) -> str:
    return moment.astimezone().strftime("%Y-%m-%d %H:%M:%S")


def amount(progress: float, total: float | None = None) -> str:
    return f"{progress:,.12g}" + (f" of {total:,.12g}" if total else "")
