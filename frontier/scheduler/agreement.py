"""Whether two results say the same."""

from __future__ import annotations

import cmath
import struct
from collections.abc import Iterator
from itertools import repeat
from typing import Any

from frontier.task import codec
from frontier.task.values import ITEM_FORMATS, ArrayValue, array_bytes


def agree(first: bytes, second: bytes, tolerance: float) -> bool:
    """Types and shapes must match. Map keys may be in any order, and reals within the tolerance.

    What cannot be decoded agrees with nothing but the same bytes.
    """
    if first == second:
        return True
    try:
        return _same(codec.decode(first), codec.decode(second), tolerance)
    except codec.BadValue:
        return False


def _same(one: Any, other: Any, tolerance: float) -> bool:
    if type(one) is not type(other):
        return False
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_same(one[k], other[k], tolerance) for k in one)
    if isinstance(one, list):
        return len(one) == len(other) and all(map(_same, one, other, repeat(tolerance)))
    if isinstance(one, float | complex):
        both_nan = cmath.isnan(one) and cmath.isnan(other)
        return both_nan or cmath.isclose(one, other, rel_tol=tolerance)
    if hasattr(one, "shape"):  # An `ArrayValue` or, where NumPy is installed, one of its arrays.
        return (one.dtype, one.shape) == (other.dtype, other.shape) and all(
            map(_same, _items(one), _items(other), repeat(tolerance))
        )
    return bool(one == other)


def _items(array: Any) -> Iterator[object]:
    dtype, data = (
        str(array.dtype),
        array.data if isinstance(array, ArrayValue) else array_bytes(array),
    )
    if not dtype.startswith(("float", "complex")):
        return iter([data])
    unpacked = struct.iter_unpack("<" + ITEM_FORMATS[dtype], data)
    return (complex(*item) for item in unpacked)
