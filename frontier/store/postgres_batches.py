"""One statement for many rows, in one message.

psycopg's own way costs the server's one thread several times what all else about a task does. So
the rows travel as one JSON value, and a temporary function runs the statement for each.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

from frontier.store.postgres_dialect import MARK
from frontier.task.limits import MIB

_MOST_CHARS = 32 * MIB


def encode(rows: Sequence[Sequence[object]]) -> str | None:
    """None for rows that JSON cannot carry as they are, which must go one by one."""
    try:
        text = json.dumps(rows, ensure_ascii=False, allow_nan=False, default=_hex)
    except ValueError:
        return None
    return None if len(text) > _MOST_CHARS or "\\u0000" in text or MARK in text else text


def definition(name: str, statement: str, parameter_types: Sequence[str]) -> str:
    def value(match: re.Match[str]) -> str:
        index = int(match[1]) - 1
        return f"(each_row->>{index})::{parameter_types[index]}"

    for_each = re.sub(r"\$(\d+)", value, statement)
    return (
        f"CREATE OR REPLACE FUNCTION {name}(all_rows jsonb) RETURNS void LANGUAGE plpgsql AS $$"
        " DECLARE each_row jsonb; BEGIN FOR each_row IN SELECT jsonb_array_elements(all_rows)"
        f" LOOP {for_each}; END LOOP; END $$"
    )


def _hex(data: bytes) -> str:
    return f"\\x{data.hex()}"
