"""Python's own types, kept through an encoding that has only lists, maps and a few scalars.

Any other supported value becomes the map `{"": [kind, parts]}`. `unpack` reads what strangers
wrote, and so constructs only the kinds listed here.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from typing import Any

from frontier.task.limits import MAX_DEPTH
from frontier.task.values import ITEM_FORMATS, ArrayValue

_TAG = ""
_SCALARS = frozenset({type(None), bool, int, float, bytes})
_FACTORIES = {each.__name__: each for each in (int, float, str, list, set, dict, tuple, bool)}
_MOST_KEYS_PER_HASH = 1000


class Unsupported(TypeError):
    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.path = ""
        """The way to the value from the outermost one, such as `[2]['key']`."""


def _fields(*names: str) -> Callable[[Any], list[Any]]:
    return lambda value: [getattr(value, name) for name in names]


def _flat_items(mapping: Any) -> list[Any]:
    return [part for item in mapping.items() for part in item]


def _pairs(parts: list[Any]) -> dict[Any, Any]:
    return dict(zip(_spread(parts[::2]), parts[1::2], strict=True))


def _spread(keys: list[Any]) -> list[Any]:
    """Numbers hash predictably, and a table of those that hash alike takes quadratic time."""
    many = len(keys) > _MOST_KEYS_PER_HASH
    if many and max(Counter(map(hash, keys)).values()) > _MOST_KEYS_PER_HASH:
        raise ValueError(f"over {_MOST_KEYS_PER_HASH} keys have the same hash")
    return keys


def _in_order(members: Any) -> list[Any]:
    """Replicas must write equal sets alike, and each process hashes strings in its own way."""
    kinds = set(map(type, members))
    return sorted(members) if kinds in ({int}, {str}) else sorted(members, key=_sorting_key)


def _sorting_key(member: Any) -> str:
    if type(member) is frozenset:
        return f"{{{sorted(map(_sorting_key, member))}}}"
    return f"({list(map(_sorting_key, member))})" if type(member) is tuple else repr(member)


def _defaultdict_parts(value: Any) -> list[Any]:
    factory = value.default_factory
    if factory is not None and factory not in _FACTORIES.values():
        raise _unsupported(value)
    return [factory and factory.__name__, *_flat_items(value)]


def _called(cls: Any, parts: list[Any]) -> Any:
    return cls(*parts)


def _filled(cls: Any, parts: list[Any]) -> Any:
    return cls(parts)


def _hashed(cls: Any, parts: list[Any]) -> Any:
    return cls(_spread(parts))


def _mapped(cls: Any, parts: list[Any]) -> Any:
    return cls(_pairs(parts))


def _folded(cls: Any, parts: list[Any]) -> Any:
    return _dated(cls, parts[1:], fold=parts[0])


def _dated(cls: Any, parts: list[Any], **more: Any) -> Any:
    """Given bytes, these classes take them for a pickled state, and do not check it."""
    _one(int, parts)
    return cls(*parts, **more)


def _one(kind: type, parts: list[Any]) -> Any:
    """`bytearray(10**12)` and `Fraction("1e999999999")` would be dear for so few bytes."""
    if type(parts[0]) is not kind:
        raise TypeError(f"expected {kind.__name__}")
    return parts[0]


_DAY = "year", "month", "day"
_TIME = "hour", "minute", "second", "microsecond", "tzinfo"
_PATH = (lambda path: [str(path)]), _called

# For each type, by its public name: how to take a value apart, and how to make one of the parts.
_KINDS: dict[str, tuple[Callable[[Any], list[Any]], Callable[[Any, list[Any]], Any]]] = {
    "builtins.tuple": (list, _filled),
    "builtins.set": (_in_order, _hashed),
    "builtins.frozenset": (_in_order, _hashed),
    "builtins.dict": (_flat_items, _mapped),
    "builtins.complex": (_fields("real", "imag"), _called),
    "builtins.range": (_fields("start", "stop", "step"), _called),
    "builtins.slice": (_fields("start", "stop", "step"), _called),
    "builtins.bytearray": (lambda data: [bytes(data)], lambda cls, parts: cls(_one(bytes, parts))),
    "builtins.str": (
        lambda text: [text.encode(errors="surrogatepass")],
        lambda _, parts: _one(bytes, parts).decode(errors="surrogatepass"),
    ),
    "collections.Counter": (_flat_items, _mapped),
    "collections.OrderedDict": (_flat_items, _mapped),
    "collections.defaultdict": (
        _defaultdict_parts,
        lambda cls, parts: cls(parts[0] and _FACTORIES[parts[0]], _pairs(parts[1:])),
    ),
    "collections.deque": (lambda it: [it.maxlen, *it], lambda cls, parts: cls(parts[1:], parts[0])),
    "decimal.Decimal": (lambda number: [str(number)], lambda cls, parts: cls(_one(str, parts))),
    "fractions.Fraction": (
        _fields("numerator", "denominator"),
        lambda cls, parts: cls(_one(int, parts), _one(int, parts[1:])),
    ),
    "datetime.date": (_fields(*_DAY), _dated),
    "datetime.time": (_fields("fold", *_TIME), _folded),
    "datetime.datetime": (_fields("fold", *_DAY, *_TIME), _folded),
    "datetime.timedelta": (_fields("days", "seconds", "microseconds"), _called),
    "datetime.timezone": (lambda zone: list(zone.__getinitargs__()), _called),
    "uuid.UUID": (lambda it: [it.hex], lambda cls, parts: cls(_one(str, parts))),
    "pathlib.PurePosixPath": _PATH,
    "pathlib.PureWindowsPath": _PATH,
}
_NUMPY_SCALAR = "numpy.generic"


def pack(value: Any) -> Any:
    """Raises `Unsupported`."""
    return _pack(value, 0, {})


def _pack(value: Any, depth: int, seen: dict[int, tuple[Any, Any]]) -> Any:
    kind = type(value)
    if kind in _SCALARS or (kind is str and _is_text(value)):
        return value
    # A list that holds another twice, sixty times over, is walked sixty times and not 2**60.
    if id(value) not in seen:
        if depth > MAX_DEPTH:
            raise Unsupported(f"contains itself, or is nested over {MAX_DEPTH} deep: flatten it")
        seen[id(value)] = value, _pack_compound(value, depth + 1, seen)
    return seen[id(value)][1]


def _pack_compound(value: Any, depth: int, seen: dict[int, tuple[Any, Any]]) -> Any:
    kind = type(value)
    if kind is list:
        return _pack_each(value, depth, seen, lambda at: f"[{at}]")
    if kind is dict and all(type(key) is str and key != _TAG and _is_text(key) for key in value):
        parts = _pack_each([*value.values()], depth, seen, lambda at: f"[{_show([*value][at])}]")
        return dict(zip(value, parts, strict=True))
    package = str(kind.__module__).partition(".")[0]
    name = f"{package}.{kind.__name__}"
    if name in _KINDS and kind is getattr(sys.modules.get(package), kind.__name__, None):

        def step(at: int) -> str:
            if kind is dict and at % 2:
                return f"[{_show([*value][at // 2])}]"
            return f"[{at}]" if kind is tuple else f" (in a {kind.__name__})"

        return {_TAG: [name, _pack_each(_KINDS[name][0](value), depth, seen, step)]}
    if kind is ArrayValue:
        return value
    if package == "numpy" and getattr(getattr(value, "dtype", None), "name", "") in ITEM_FORMATS:
        numpy = sys.modules["numpy"]
        if kind is numpy.ndarray:
            return value
        if isinstance(value, numpy.generic):
            return {_TAG: [_NUMPY_SCALAR, [value.dtype.name, pack(value.item())]]}
    raise _unsupported(value)


def _pack_each(
    parts: list[Any], depth: int, seen: dict[int, tuple[Any, Any]], step: Callable[[int], str]
) -> list[Any]:
    if _SCALARS.issuperset(map(type, parts)):
        return parts
    packed: list[Any] = []
    try:
        for part in parts:
            packed.append(_pack(part, depth, seen))
    except Unsupported as error:
        error.path = (step(len(packed)) + error.path)[:200]
        raise
    return packed


def _is_text(text: str) -> bool:
    try:
        return text.isascii() or bool(text.encode())
    except UnicodeEncodeError:
        return False


def _show(value: object) -> str:
    import reprlib

    shortener = reprlib.Repr()
    shortener.maxother = shortener.maxstring = 80
    return shortener.repr(value)


def _unsupported(value: object) -> Unsupported:
    mend = "use built-in types such as tuple, list and dict, or a numeric NumPy array"
    if hasattr(value, "__fspath__"):
        mend = "a provider cannot open your files, so pass the content, or str(path) for the name"
    elif callable(value):
        mend = "call it from the function that you submit"
    return Unsupported(
        f"is {_show(value)}, of type {type(value).__name__}, which cannot travel as data: {mend}"
    )


def unpack(packed: Any) -> Any:
    """Of decoded data, whose depth is bounded. Data that `pack` did not write may raise."""
    kind = type(packed)
    if kind is list:
        return packed if _SCALARS.issuperset(map(type, packed)) else list(map(unpack, packed))
    if kind is not dict:
        return packed
    if _TAG not in packed:
        return {key: unpack(each) for key, each in packed.items()}
    name, parts = packed[_TAG]
    if type(parts) is not list:
        raise TypeError("a value's parts are not a list")
    if name == _NUMPY_SCALAR:
        return _numpy_scalar(*unpack(parts))
    make = _KINDS[name][1]
    module, _, class_name = name.partition(".")
    return make(getattr(import_module(module), class_name), unpack(parts))


def _numpy_scalar(dtype: str, number: Any) -> Any:
    if dtype not in ITEM_FORMATS or type(number) not in (bool, int, float, complex):
        raise TypeError("not a NumPy number")
    try:
        return import_module("numpy").dtype(dtype).type(number)
    except ImportError:
        return number
