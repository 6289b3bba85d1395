"""Rows of results as CSV in which a spreadsheet finds no formula."""

from __future__ import annotations

import csv
import io
import json
import re
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any

from frontier import DataElementID
from frontier.json_values import to_jsonable
from frontier_sdk import FrontierError
from frontier_sdk._export import Row

MAX_COLUMNS = 16_384

_OWN = ("task", "state", "reason", "error")
_SIDES = ("parameters", "results")
# A spreadsheet that splits at semicolons or tabs, or at any line's end, starts a cell there too.
_FORMULA = re.compile(r'(?:\A|(?<=[;\t\r\n]))(?=[ \xa0"]{0,64}[-=+@\uff1d\uff0b\uff0d\uff20])')


def csv_lines(rows: Iterable[Row]) -> Iterator[str]:
    """The header depends on every row, so they wait in a temporary file."""
    names: tuple[dict[str, None], ...] = {}, {}
    with tempfile.TemporaryFile("w+", encoding="ascii") as spool:
        for row in rows:
            sides = [
                {name: _cell(value) for name, value in values.items()}
                for values in (row.parameters, row.results or {})
            ]
            for seen, cells in zip(names, sides, strict=True):
                seen.update(dict.fromkeys(cells))
            if len(_OWN) + sum(map(len, names)) > MAX_COLUMNS:
                raise FrontierError(f"That takes over {MAX_COLUMNS:,} columns. Use --format jsonl.")
            failure = [_cell(row.reason), _cell(row.error)]
            print(json.dumps([[row.task, str(row.state)], sides, failure]), file=spool)
        yield _line([*_OWN[:2], *map(_cell, _headings(names)), *_OWN[2:]])
        spool.seek(0)
        for start, sides, end in map(json.loads, spool):
            middle = (
                cells.get(name, "")
                for seen, cells in zip(names, sides, strict=True)
                for name in seen
            )
            yield _line([*start, *middle, *end])


def _headings(names: tuple[dict[str, None], ...]) -> Iterator[str]:
    for side, own, other in zip(_SIDES, names, reversed(names), strict=True):
        for name in own:
            clashes = name in other or name in _OWN or name.startswith(("parameters.", "results."))
            yield f"{side}.{name}" if clashes or not name else name


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, DataElementID):
        return value.digest
    plain = to_jsonable(value)
    if isinstance(value, int | float):
        if not isinstance(plain, dict):
            return json.dumps(plain)
        (plain,) = plain.values()
        if isinstance(value, int) and "x" not in plain:
            return str(plain)
    text = plain if isinstance(plain, str) else json.dumps(plain, ensure_ascii=False)
    return _FORMULA.sub("'", text)


def _line(cells: list[str]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerow(cells)
    return buffer.getvalue()
