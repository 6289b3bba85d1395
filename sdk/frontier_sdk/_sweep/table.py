"""A sweep in CSV. The task's parameters tell which row is the header, and so the delimiter.

The `csv` module does not serve: it does not say whether a cell was quoted, and only that tells
padding from spaces that are meant.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from frontier_sdk._sweep.cells import Cells
from frontier_sdk._sweep.signature import Parameter, Signature, fold

MAX_COLUMNS = 16_384

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt"}


class _TooWide(ValueError):
    pass


class _Row(NamedTuple):
    number: int
    """As a spreadsheet counts."""
    cells: list[str]


class _Column(NamedTuple):
    position: int
    heading: str
    parameter: Parameter


def read(
    text: str, signature: Signature, cells: Cells, ignored: Collection[str]
) -> tuple[list[dict[str, Any]], list[str]]:
    """The parameter sets, and notes on the rows that were passed over."""
    if not text.strip():
        return [], []
    delimiter, header = _find_header(text, signature)
    cells.numerals.point_is_usual = delimiter == ","
    left_out = set(map(fold, ignored))
    columns = _columns(header, signature, left_out)
    if len(header.cells) == 1:
        delimiter = "\0"  # So that a lone column may have decimal commas.
    rows, notes = [], []
    for row in _rows(text, delimiter):
        if row.number < header.number:
            title = " ".join(filter(None, row.cells))[:60]
            notes.append(f"Row {row.number} is above the header, and is left out: {title!r}")
        elif row.number > header.number:
            if len(header.cells) > 1 and row.cells == header.cells:
                notes.append(f"Row {row.number} repeats the header, and is left out.")
                continue
            _check_width(row, header, unnamed_allowed="" in left_out)
            rows.append(row)
            for column in columns:
                cells.numerals.observe(column.parameter, row.cells[column.position])
    if len(rows) > 1:
        _check_is_no_total(rows)
    return [_parameters(row, columns, cells) for row in rows], notes


def _parameters(row: _Row, columns: list[_Column], cells: Cells) -> dict[str, Any]:
    parameters = {}
    for position, heading, parameter in columns:
        try:
            if row.cells[position] or not parameter.has_default:
                parameters[parameter.name] = cells.from_text(parameter, row.cells[position])
        except ValueError as error:
            raise ValueError(f"Row {row.number}, column {heading!r}: {error}") from None
    return parameters


def _find_header(text: str, signature: Signature) -> tuple[str, _Row]:
    """The first of the rows that name the most parameters."""
    best: tuple[tuple[int, ...], str, _Row] | None = None
    problems = []
    for delimiter in _DELIMITERS:
        try:
            for row in islice(_rows(text, delimiter), _HEADER_WITHIN):
                known = {fold(cell) for cell in row.cells if signature.knows(cell)}
                names = sum(map(str.isidentifier, row.cells)) * (signature.is_open and not known)
                score = len(known), names, -row.number, len(row.cells)
                if best is None or score > best[0]:
                    best = score, delimiter, row
        except ValueError as error:
            problems.append(error)
    if best is None:
        raise problems[0] if problems else ValueError("It has only empty cells.")
    if not best[0][0]:  # No parameter is named, perhaps because the header could not be read.
        for problem in problems:
            if isinstance(problem, _TooWide):
                raise problem
    return best[1:]


def _columns(header: _Row, signature: Signature, left_out: set[str]) -> list[_Column]:
    named = {i: cell for i, cell in enumerate(header.cells) if cell and fold(cell) not in left_out}
    try:
        parameters = signature.parameters(named.values())
    except ValueError as error:
        raise ValueError(
            f"Row {header.number}, the header: {error} --ignore-column NAME leaves a column out."
        ) from None
    return [_Column(i, named[i], each) for i, each in zip(named, parameters, strict=True)]


def _check_width(row: _Row, header: _Row, unnamed_allowed: bool) -> None:
    needed = max(i for i, heading in enumerate(header.cells, 1) if heading)
    if len(row.cells) < needed or any(row.cells[len(header.cells) :]):
        raise ValueError(
            f"Row {row.number} has {len(row.cells)} cells, and the header {needed}. Give each "
            "column a cell, quote those that hold the delimiter, and remove rows of notes."
        )
    for position, (heading, cell) in enumerate(zip(header.cells, row.cells, strict=False), 1):
        if cell and not heading and not unnamed_allowed:
            raise ValueError(
                f"Row {row.number}, column {position}: {cell[:60]!r} has no heading. Add one, or "
                'give --ignore-column "".'
            )


def _check_is_no_total(rows: list[_Row]) -> None:
    *others, last = rows
    label = next(filter(None, last.cells))
    if fold(label[:40]) in _TOTALS and not any(label in row.cells for row in others):
        raise ValueError(
            f"Row {last.number} ({label!r}) looks like a row of totals. Remove it or, if it is "
            "a task, move it up."
        )


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    mark, padding = re.escape(delimiter), " " if delimiter == "\t" else " \t"
    return re.compile(
        rf'[{padding}]*+(?:"(?P<quoted>(?:[^"]++|"")*+)"[{padding}]*+|(?!")(?P<bare>[^{mark}\r\n]*+))'
        rf"(?:(?P<more>{mark})|\r*\n|\r|\Z)"
    )


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    """Those that are not empty."""
    match_cell, position, number = _cell_pattern(delimiter).match, 0, 0
    while position < len(text):
        number += 1
        cells: list[str] = []
        while True:
            match = match_cell(text, position)
            if match is None:
                raise ValueError(
                    f"Row {number}, column {len(cells) + 1}: a quote is not closed at the end of "
                    'its cell. Close it, and write a quote inside a cell as "".'
                )
            position, quoted = match.end(), match["quoted"]
            if quoted is None:
                cells.append(match["bare"].strip())
            else:
                cells.append(re.sub(r"\r+\n?", "\n", quoted.replace('""', '"')))
            if not match["more"]:
                break
            if len(cells) >= MAX_COLUMNS:
                raise _TooWide(f"Row {number} is past the limit of {MAX_COLUMNS:,} columns.")
        if any(cells):
            yield _Row(number, cells)
