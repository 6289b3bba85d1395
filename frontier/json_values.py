"""Parameters and results as strict JSON. docs/command-line.md has the table."""

from __future__ import annotations

import base64
import math
from typing import Any

from frontier.task.mappings import is_array
from frontier.task.values import ArrayValue, DataElementID

MAX_EXACT_INTEGER = 2**63 - 1
"""Larger ones are tagged: many readers round them, and Python refuses very long ones."""

TAGS = frozenset({"$array", "$bytes", "$complex", "$element", "$file", "$integer", "$map", "$real"})

_MAX_DECIMAL_BITS = 14_000  # Python writes no more than 4,300 digits, as the cost is quadratic.


def to_jsonable(value: Any) -> Any:
    """A decoded value as one that `json.dumps(..., allow_nan=False)` takes, with nothing lost."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, int):
        if -MAX_EXACT_INTEGER - 1 <= value <= MAX_EXACT_INTEGER:
            return value
        return {"$integer": str(value) if value.bit_length() <= _MAX_DECIMAL_BITS else hex(value)}
    if isinstance(value, float):
        if math.isfinite(value):
            return value
        return {"$real": "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"}
    if isinstance(value, complex):
        return {"$complex": to_jsonable([value.real, value.imag])}
    if isinstance(value, bytes | bytearray):
        return {"$bytes": base64.b64encode(value).decode()}
    if isinstance(value, DataElementID):
        return {"$element": value.digest}
    if isinstance(value, list | tuple):
        return [to_jsonable(item) for item in value]
    if isinstance(value, dict):
        entries = {key: to_jsonable(item) for key, item in value.items()}
        return entries if TAGS.isdisjoint(entries) else {"$map": entries}
    if is_array(value):
        dtype = value.dtype if isinstance(value, ArrayValue) else value.dtype.name
        # A few bytes can describe an empty array of millions of empty rows.
        items = to_jsonable(value.tolist()) if all(value.shape) else []
        return {"$array": items, "dtype": dtype, "shape": list(value.shape)}
    raise TypeError(f"{type(value).__name__} is not one of Frontier's values")
