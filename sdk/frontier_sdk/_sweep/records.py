"""A sweep in JSON or JSON Lines: objects, in a list or one after another."""

from __future__ import annotations

import json
import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from frontier_sdk._sweep import tagged
from frontier_sdk._sweep.cells import Cells
from frontier_sdk._sweep.decoding import MAX_ROWS
from frontier_sdk._sweep.signature import Signature, fold

_SOMETHING = re.compile(r"\S")


def read(
    text: str, signature: Signature, cells: Cells, ignored: Collection[str]
) -> list[dict[str, Any]]:
    left_out = set(map(fold, ignored))
    parameter_sets = []
    records = _records(text)
    for record in records:
        for key, value in record.items() if isinstance(record, dict) else ():
            if isinstance(value, str) and signature.knows(key):
                with suppress(ValueError):  # It is reported below, with its row.
                    cells.numerals.observe(signature.parameters([key])[0], value.strip())
    for number, record in enumerate(records, 1):
        where = f"Row {number}"
        try:
            if not isinstance(record, dict):
                raise ValueError(f'{tagged.glimpse(record)} is not an object like {{"limit": 5}}.')
            keys = [key for key in record if not left_out or fold(key) not in left_out]
            parameters = {}
            for key, parameter in zip(keys, signature.parameters(keys), strict=True):
                where, value = f"Row {number}, key {key!r}", record[key]
                if value not in (None, "") or parameter.accepts(value) or not parameter.has_default:
                    parameters[parameter.name] = cells.from_json(parameter, value)
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None
        parameter_sets.append(parameters)
    return parameter_sets


def _records(text: str) -> list[Any]:
    records: list[Any] = []
    position = 0
    while start := _SOMETHING.search(text, position):
        try:
            value, position = tagged.parse_from(text, start.start())
        except json.JSONDecodeError as error:
            raise ValueError(
                f"Line {error.lineno}, column {error.colno} is not JSON: {error.msg}. Correct it."
            ) from None
        except ValueError as error:
            line = text.count("\n", 0, start.start()) + 1
            raise ValueError(f"In the value that starts on line {line}: {error}") from None
        records += value if isinstance(value, list) else [value]
        if len(records) > MAX_ROWS:
            raise ValueError(f"A sweep may have {MAX_ROWS:,} rows. Split it.")
    return records
