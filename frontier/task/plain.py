"""Reduce what an author passes to the few types that have an encoding, or say why not.

A *plain* value is exactly a `None`, `bool`, `int`, `float`, `str`, `bytes`, `DataElementID`,
`ArrayValue` or `numpy.ndarray`, or a `list` or string-keyed `dict` of plain values. Decoding gives
plain values too, so setters choose alike at submission and in the sandbox.

The walk keeps a lower bound on the encoded size, and so refuses a vast value before packing it.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Mapping
from typing import Any

from frontier.task.errors import BadValue, UnsupportedType
from frontier.task.limits import MAX_DEPTH, MAX_ELEMENTS_PER_TASK, MAX_VALUE_BYTES, MIB
from frontier.task.values import (
    ITEM_FORMATS,
    ArrayValue,
    DataElementID,
    ParameterValue,
    check_shape,
)

TOO_LARGE = (
    f"past the limit of {MAX_VALUE_BYTES // MIB} MiB for one set of parameters, results or "
    "checkpoint: upload large input as a data element, and split large output over several tasks"
)
TOO_DEEP = f"lists and maps are nested past the limit of {MAX_DEPTH} deep: flatten them"
TOO_MANY_ELEMENTS = (
    f"past the limit of {MAX_ELEMENTS_PER_TASK} data elements for one task: join small ones"
)

_FEW = 32
_NO_ELEMENTS: frozenset[str] = frozenset()


def make_plain(mapping: Mapping[str, Any]) -> tuple[dict[str, Any], frozenset[str]]:
    """The map in plain values, and the digests that it names. Parts may be shared with it."""
    if type(mapping) is not dict:
        mapping = _as_mapping(mapping)
    elif _is_small_and_flat(mapping):
        return mapping, _NO_ELEMENTS
    walk = _Walk()
    try:
        plain = walk.map(mapping, 1)
    except BadValue as error:
        raise type(error)(f"{_path_text(walk.failed_at[::-1])}: {error}") from None
    return plain, frozenset(walk.elements) if walk.elements else _NO_ELEMENTS


def _is_small_and_flat(mapping: dict[Any, Any]) -> bool:
    """Most maps are a few numbers and words, which are plain already and near no limit."""
    if len(mapping) > _FEW:
        return False
    for key, value in mapping.items():
        if type(key) is not str or not key.isascii() or len(key) > MIB:
            return False
        kind = type(value)
        if kind is int:
            if value.bit_length() > MIB:
                return False
        elif kind is str:
            if not value.isascii() or len(value) > MIB:
                return False
        elif not (kind is float or kind is bool or value is None):
            return False
    return True


def _as_mapping(given: Any) -> Mapping[str, Any]:
    if isinstance(given, ParameterValue):
        given = given.value
    if not isinstance(given, Mapping):
        raise UnsupportedType(
            f"parameters and results are maps from names to values, not {type(given).__name__}: "
            'write {"name": value}'
        )
    return given


class _Walk:
    __slots__ = ("elements", "failed_at", "seen", "size")

    def __init__(self) -> None:
        self.size = 0
        self.elements: set[str] = set()
        self.failed_at: list[str | int] = []  # Innermost first, filled in as the error rises.
        # For each container by id: itself (so that the id stays its own), the depth it was walked
        # at, its size and its plain form. None while the walk is inside it.
        self.seen: dict[int, tuple[object, int, int, Any] | None] = {}

    def value(self, value: Any, depth: int) -> Any:
        kind = type(value)
        if kind is int:
            self.size += _integer_bytes(value.bit_length())
        elif kind is float:
            self.size += 9
        elif kind is str:
            self.size += 1 + (len(value) if value.isascii() else _utf8_bytes(value))
        elif kind is bool or value is None:
            self.size += 1
        elif kind is bytes:
            self.size += 2 + len(value)
        elif kind is list or kind is dict or kind is tuple:
            value = self.container(value, depth + 1)
        else:
            value = self.other(value, depth)
        if self.size > MAX_VALUE_BYTES:
            raise BadValue(TOO_LARGE)
        return value

    def container(self, given: Any, depth: int) -> Any:
        # A list that holds another twice, sixty times over, is walked sixty times and not 2**60.
        if id(given) in self.seen:
            earlier = self.seen[id(given)]
            if earlier is None:
                raise BadValue(f"this {type(given).__name__} contains itself: break the cycle")
            if depth <= earlier[1]:
                self.size += earlier[2]
                return earlier[3]
        if depth > MAX_DEPTH:
            raise BadValue(TOO_DEEP)
        self.seen[id(given)] = None
        before = self.size
        self.size += 1
        is_list = isinstance(given, (list, tuple))
        plain = self.items(given, depth) if is_list else self.map(given, depth)
        self.seen[id(given)] = (given, depth, self.size - before, plain)
        return plain

    def map(self, given: Mapping[Any, Any], depth: int) -> dict[str, Any]:
        plain = {}
        for key, value in given.items():
            if type(key) is str and key.isascii():
                self.size += 1 + len(key)
            elif isinstance(key, str):
                key = self.value(key, depth)
            else:
                raise UnsupportedType(
                    f"a map's keys must be strings, not {type(key).__name__}: "
                    "convert them with str(), or use a list of pairs"
                )
            try:
                plain[key] = self.value(value, depth)
            except BadValue:
                self.failed_at.append(key)
                raise
        return plain

    def items(self, given: Any, depth: int) -> list[Any]:
        if self.size + len(given) > MAX_VALUE_BYTES:
            raise BadValue(TOO_LARGE)
        if len(given) > _FEW and (size := _numbers_bytes(given)):
            self.spend(size)
            return given if type(given) is list else list(given)
        plain: list[Any] = []
        try:
            for item in given:
                plain.append(self.value(item, depth))
        except BadValue:
            self.failed_at.append(len(plain))
            raise
        return plain

    def other(self, value: Any, depth: int) -> Any:
        if isinstance(value, DataElementID):
            self.size += 35
            self.elements.add(value.digest)
            if len(self.elements) > MAX_ELEMENTS_PER_TASK:
                raise BadValue(TOO_MANY_ELEMENTS)
            return value if type(value) is DataElementID else DataElementID(value.digest)
        if isinstance(value, ArrayValue):
            self.size += len(value.data)
            return ArrayValue(value.dtype, value.shape, value.data)
        if isinstance(value, ParameterValue):
            return self.value(value.value, depth)
        # The base's own method gives the content, whatever a subclass (an enum, say) overrides.
        if isinstance(value, int):
            return self.value(int.__int__(value), depth)
        if isinstance(value, float):
            return self.value(float.__float__(value), depth)
        if isinstance(value, str):
            return self.value(str.__str__(value), depth)
        if isinstance(value, (bytes, bytearray, memoryview)):
            self.spend(2 + memoryview(value).nbytes)
            return bytes(memoryview(value))
        if isinstance(value, (list, tuple, Mapping)):
            return self.container(value, depth + 1)
        numpy = sys.modules.get("numpy")  # If it is not loaded, the value is none of its own.
        if numpy is not None:
            if isinstance(value, numpy.ndarray):
                return self.array(value, numpy)
            if isinstance(value, numpy.generic) and value.dtype.name in ITEM_FORMATS:
                return self.value(value.item(), depth)
        raise UnsupportedType(f"{type(value).__name__} has no encoding: {_mend(value)}")

    def array(self, array: Any, numpy: Any) -> Any:
        if type(array) not in (numpy.ndarray, numpy.memmap, numpy.matrix):
            raise UnsupportedType(
                f"{type(array).__name__} may hold more than its numbers, such as a mask or units: "
                "pass numpy.asarray() of each part"
            )
        if array.dtype.name not in ITEM_FORMATS:
            raise UnsupportedType(
                f"an array of {array.dtype} has no encoding: use tolist(), or astype() with one "
                f"of {', '.join(ITEM_FORMATS)}"
            )
        self.spend(array.nbytes)
        check_shape(array.shape)
        return numpy.asarray(array)

    def spend(self, size: int) -> None:
        self.size += size
        if self.size > MAX_VALUE_BYTES:
            raise BadValue(TOO_LARGE)


def _integer_bytes(bits: int) -> int:
    if bits < 8:
        return 1
    if bits <= 16:
        return 2 if bits == 8 else 3
    return 5 if bits <= 32 else max(9, bits // 8)


def _numbers_bytes(items: list[Any]) -> int:
    """The size of a list of only floats or only integers, found at C speed; otherwise 0."""
    kinds = set(map(type, items))
    if kinds == {float}:
        return 9 * len(items)
    if kinds == {int}:
        widths = Counter(map(int.bit_length, items))
        return sum(_integer_bytes(bits) * count for bits, count in widths.items())
    return 0


def _utf8_bytes(text: str) -> int:
    if len(text) > MAX_VALUE_BYTES:
        return len(text)
    try:
        return sum(len(text[at : at + MIB].encode()) for at in range(0, len(text), MIB))
    except UnicodeEncodeError:
        raise BadValue("the string has a lone surrogate, which is not text: pass bytes") from None


def _mend(value: object) -> str:
    if isinstance(value, (set, frozenset)):
        return "pass sorted() of it"
    if isinstance(value, complex):
        return "pass [z.real, z.imag]"
    if hasattr(value, "__fspath__"):
        return "a task cannot open files, so pass client.upload(path), or str(path) for the name"
    return (
        "convert it to None, bool, int, float, str, bytes, a list, a dict with string keys or a "
        "numeric NumPy array"
    )


def _path_text(path: list[str | int]) -> str:
    if not path:
        return "in the outermost map"
    steps = [f"[{step[:40]!r}]" if isinstance(step, str) else f"[{step}]" for step in path]
    if isinstance(path[0], str) and path[0].isidentifier():
        steps[0] = path[0][:80]
    if len(steps) > 10:
        steps[6:-3] = ["..."]
    return "at " + "".join(steps)
