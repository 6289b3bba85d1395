"""How well a plain value maps to a type, and what it then becomes.

Each `Target` stands for one annotation. A rank is a tuple, and lower is better: first the place in
the value's row of the table of mappings, then, for a list or map, the worst rank of what it holds.
Ranking copies nothing, so that checking at submission is cheap.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from frontier.task import values
from frontier.task.values import ArrayValue, DataElementID, ParameterValue, SizedInt

Rank = tuple[int, ...]

# The places in a row, best first. No value has a use for all of them.
(
    VALUE_TYPE,
    LITERAL,
    PLAIN_TYPE,
    INT64,
    INT32,
    INT16,
    INT8,
    CONVERTED,
    ABSTRACT,
    PARAMETER_VALUE,
    UNANNOTATED,
) = range(11)

_SIZED_PLACES = {64: INT64, 32: INT32, 16: INT16, 8: INT8}

VALUE_TYPES: dict[type, type[ParameterValue]] = {
    bool: values.BooleanValue,
    int: values.IntegerValue,
    float: values.RealValue,
    str: values.StringValue,
    bytes: values.BytesValue,
    list: values.ListValue,
    dict: values.MapValue,
}


def is_array(value: object) -> bool:
    numpy = sys.modules.get("numpy")
    return type(value) is ArrayValue or (numpy is not None and type(value) is numpy.ndarray)


class Target:
    """An annotation that nothing maps to; subclasses take more."""

    as_is: frozenset[type] = frozenset()
    """Types whose every value fits, with one rank for the type, and needs no conversion."""

    def rank(self, value: Any) -> Rank | None:
        """None if the value does not fit, or would lose information."""
        return None

    def convert(self, value: Any) -> Any:
        return value


class Anything(Target):
    as_is = frozenset({*VALUE_TYPES, type(None), DataElementID})

    def rank(self, value: Any) -> Rank:
        return (UNANNOTATED,)


class Exactly(Target):
    def __init__(self, kind: type) -> None:
        self.as_is = frozenset({kind})

    def rank(self, value: Any) -> Rank | None:
        return (PLAIN_TYPE,) if type(value) in self.as_is else None


class Converted(Target):
    def __init__(self, kind: type, place: int, convert: Callable[[Any], Any]) -> None:
        self._kind, self._place, self._convert = kind, place, convert

    def rank(self, value: Any) -> Rank | None:
        return (self._place,) if type(value) is self._kind else None

    def convert(self, value: Any) -> Any:
        return self._convert(value)


class Real(Target):
    as_is = frozenset({float})

    def rank(self, value: Any) -> Rank | None:
        if type(value) is float:
            return (PLAIN_TYPE,)
        if type(value) is int and abs(value) <= sys.float_info.max and float(value) == value:
            return (CONVERTED,)
        return None

    def convert(self, value: Any) -> float:
        return float(value)


class Sized(Target):
    def __init__(self, kind: type[SizedInt]) -> None:
        self._kind = kind

    def rank(self, value: Any) -> Rank | None:
        fits = type(value) is int and self._kind.holds(value)
        return (_SIZED_PLACES[self._kind.bits],) if fits else None

    def convert(self, value: Any) -> SizedInt:
        return self._kind(value)


class OneOf(Target):
    def __init__(self, literals: Sequence[object]) -> None:
        self._literals = literals

    def rank(self, value: Any) -> Rank | None:
        fits = any(type(value) is type(known) and value == known for known in self._literals)
        return (LITERAL,) if fits else None


class Wrapped(Target):
    """`ParameterValue`, which takes anything, or `ArrayValue`."""

    def __init__(self, arrays_only: bool) -> None:
        self._arrays_only = arrays_only

    def rank(self, value: Any) -> Rank | None:
        if self._arrays_only:
            return (VALUE_TYPE,) if is_array(value) else None
        return (PARAMETER_VALUE,)

    def convert(self, value: Any) -> ParameterValue:
        if isinstance(value, ParameterValue):
            return value
        if is_array(value):
            return ArrayValue(value.dtype.name, value.shape, values.array_bytes(value))
        return VALUE_TYPES.get(type(value), ParameterValue)(value)


class NumpyArray(Target):
    """Holds one of `dtypes`. No conversion: where NumPy is installed, decoding gave its array."""

    def __init__(self, dtypes: Collection[str]) -> None:
        self._dtypes = dtypes

    def rank(self, value: Any) -> Rank | None:
        if not is_array(value):
            return None
        dtype = value.dtype if type(value) is ArrayValue else value.dtype.name
        # An annotation that names the item type is better than one that takes any.
        return (PLAIN_TYPE, len(self._dtypes)) if dtype in self._dtypes else None


class Items(Target):
    """`list[T]`, `tuple[T, ...]` or `Sequence[T]`."""

    def __init__(self, item: Target, place: int, build: type = list) -> None:
        self._item, self._place, self._build = item, place, build

    def rank(self, value: Any) -> Rank | None:
        return _rank_all(self._place, self._item, value) if type(value) is list else None

    def convert(self, value: Any) -> Any:
        if self._item.as_is.issuperset(map(type, value)):
            return value if self._build is list else self._build(value)
        return self._build(map(self._item.convert, value))


class FixedTuple(Target):
    def __init__(self, items: Sequence[Target]) -> None:
        self._items = items

    def rank(self, value: Any) -> Rank | None:
        if type(value) is not list or len(value) != len(self._items):
            return None
        return _worst(CONVERTED, (t.rank(v) for t, v in zip(self._items, value, strict=True)))

    def convert(self, value: Any) -> tuple[Any, ...]:
        return tuple(t.convert(v) for t, v in zip(self._items, value, strict=True))


class Entries(Target):
    """`dict[str, T]` or `Mapping[str, T]`."""

    def __init__(self, key: Target, item: Target, place: int) -> None:
        self._key, self._item, self._place = key, item, place

    def rank(self, value: Any) -> Rank | None:
        if type(value) is not dict or _rank_all(0, self._key, value) is None:
            return None
        return _rank_all(self._place, self._item, value.values())

    def convert(self, value: Any) -> dict[str, Any]:
        return {key: self._item.convert(item) for key, item in value.items()}


class Record(Target):
    """A `TypedDict`."""

    def __init__(self, fields: Mapping[str, Target], required: frozenset[str]) -> None:
        self._fields, self._required = fields, required

    def rank(self, value: Any) -> Rank | None:
        if type(value) is not dict or not self._required <= value.keys() <= self._fields.keys():
            return None
        return _worst(PLAIN_TYPE, (self._fields[key].rank(item) for key, item in value.items()))

    def convert(self, value: Any) -> dict[str, Any]:
        return {key: self._fields[key].convert(item) for key, item in value.items()}


class Either(Target):
    """A union. Members that fit equally lead to the same setter, so the first written wins."""

    def __init__(self, members: Sequence[Target]) -> None:
        self._members = members

    def rank(self, value: Any) -> Rank | None:
        return self._best(value)[0]

    def convert(self, value: Any) -> Any:
        return self._best(value)[1].convert(value)

    def _best(self, value: Any) -> tuple[Rank | None, Target]:
        best, chosen = None, self._members[0]
        for member in self._members:
            rank = member.rank(value)
            if rank is not None and (best is None or rank < best):
                best, chosen = rank, member
        return best, chosen


class Recursive(Target):
    """An alias met again inside itself. `target` is set once the whole alias has been read."""

    target = Target()

    def rank(self, value: Any) -> Rank | None:
        return self.target.rank(value)

    def convert(self, value: Any) -> Any:
        return self.target.convert(value)


def _rank_all(place: int, target: Target, items: Collection[Any]) -> Rank | None:
    if len(items) > 8:
        one_of_each = dict(zip(map(type, items), items, strict=True))
        if target.as_is.issuperset(one_of_each):
            items = one_of_each.values()
    return _worst(place, map(target.rank, items))


def _worst(place: int, ranks: Iterable[Rank | None]) -> Rank | None:
    worst: Rank = ()
    for rank in ranks:
        if rank is None:
            return None
        worst = max(worst, rank)
    return (place, *worst)
