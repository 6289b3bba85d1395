"""JSON as values: the reverse of `frontier.json_values`, with `$file` besides."""

from __future__ import annotations

import base64
import json
import math
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from frontier.task.limits import MAX_DEPTH
from frontier.task.values import ITEM_FORMATS, ArrayValue, DataElementID
from frontier_sdk._sweep.decoding import check_decoded

_TOO_DEEP = f"Values may be nested {MAX_DEPTH} deep. Flatten it."


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"The key {key[:80]!r} is there twice. Remove one.")
        entries[key] = value
    return entries


def _real(text: str) -> float:
    if math.isinf(value := float(text)):
        raise ValueError(f"{text[:60]} is out of the range of a real. Correct it.")
    return value


_DECODER = json.JSONDecoder(object_pairs_hook=_unique, parse_float=_real)


def parse_from(text: str, start: int) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text, start)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


def parse(text: str) -> Any:
    value, end = parse_from(text, 0)
    if end < len(text):
        raise ValueError("Something follows the value.")
    return value


def glimpse(parsed: Any) -> str:
    return json.dumps(parsed)[:60]


def untag(value: Any, element: Callable[[str], Any], depth: int = 1) -> Any:
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, str):
        check_decoded(value)
    if isinstance(value, list):
        return [untag(item, element, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    match value:
        case {"$map": dict(entries), **rest} if not rest:
            value = entries
        case {"$file": str(path), **rest} if not rest:
            return element(untag(path, element))
        case {"$element": str(digest), **rest} if not rest:
            return DataElementID(digest)
        case {"$bytes": str(text), **rest} if not rest:
            return base64.b64decode(text, validate=True)
        case {"$integer": str(text), **rest} if not rest:
            return int(text, 0)
        case {"$real": str(text), **rest} if not rest:
            return float(text)
        case {"$complex": [_, _] as parts, **rest} if not rest:
            return untag(parts, element, depth + 1)  # Only arrays hold them, as pairs of reals.
        case {"$array": items, "dtype": str(dtype), "shape": list(shape), **rest} if not rest:
            return _array(dtype, shape, untag(items, element, depth + 1))
    return {untag(key, element): untag(item, element, depth + 1) for key, item in value.items()}


def arrays_of(items: list[Any]) -> Iterator[ArrayValue]:
    """Nested lists of numbers as an array of each real type that holds them, the widest first."""
    shape, level = [], [items]
    while level and all(isinstance(each, list) and len(each) == len(level[0]) for each in level):
        shape.append(len(level[0]))
        level = [item for each in level for item in each]
    kinds = set(map(type, level))
    if kinds == {bool}:
        yield _array("bool", shape, level)
    elif kinds <= {int, float}:
        integers = [name for name in reversed(ITEM_FORMATS) if "int" in name] * (kinds == {int})
        for dtype in (*sorted(integers, key=lambda name: name[0]), "float64", "float32"):
            with suppress(ValueError):
                yield _array(dtype, shape, level)


def _array(dtype: str, shape: list[int], items: Any) -> ArrayValue:
    flat = list(_leaves(items))
    try:
        return ArrayValue(dtype, shape, struct.pack(f"<{len(flat)}{ITEM_FORMATS[dtype][0]}", *flat))
    except (KeyError, OverflowError, struct.error):
        raise ValueError(f"The items do not make an array of {dtype[:40]!r}.") from None


def _leaves(items: Any) -> Iterator[Any]:
    if isinstance(items, list):
        for item in items:
            yield from _leaves(item)
    else:
        yield items
