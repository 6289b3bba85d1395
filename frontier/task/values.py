"""The types of parameter values, for setters that want to tell them apart."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from math import prod
from typing import Any, ClassVar, NoReturn, Self

from frontier.task.errors import BadValue
from frontier.task.limits import MAX_VALUE_BYTES

MAX_DIMENSIONS = 32

ITEM_FORMATS = {
    "bool": "?",
    "int8": "b",
    "int16": "h",
    "int32": "i",
    "int64": "q",
    "uint8": "B",
    "uint16": "H",
    "uint32": "I",
    "uint64": "Q",
    "float16": "e",
    "float32": "f",
    "float64": "d",
    "complex64": "ff",
    "complex128": "dd",
}
"""Each type that an array may hold, and one item of it in the notation of `struct`."""


class ParameterValue:
    """Any value. A setter with this annotation is given an instance of the fitting subclass."""

    __slots__ = ("_content",)
    _content: Any

    def __init__(self, value: Any) -> None:
        object.__setattr__(self, "_content", value)

    @property
    def value(self) -> Any:
        """The plain Python value."""
        return self._content

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def __bool__(self) -> bool:
        return bool(self._content)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and bool(self._content == other._content)

    def __hash__(self) -> int:
        return hash(self._content)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._content,)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._content!r})"


class BooleanValue(ParameterValue):
    """`value` is a `bool`."""

    __slots__ = ()


class IntegerValue(ParameterValue):
    """`value` is an `int` of any size."""

    __slots__ = ()


class RealValue(ParameterValue):
    """`value` is a `float`."""

    __slots__ = ()


class StringValue(ParameterValue):
    """`value` is a `str`."""

    __slots__ = ()


class BytesValue(ParameterValue):
    """`value` is `bytes`."""

    __slots__ = ()


class ListValue(ParameterValue):
    """`value` is a `list` of plain values."""

    __slots__ = ()


class MapValue(ParameterValue):
    """`value` is a `dict` from strings to plain values."""

    __slots__ = ()


class ArrayValue(ParameterValue):
    """A numeric array that needs no NumPy. `data` is little-endian, in row-major order."""

    __slots__ = ()

    def __init__(self, dtype: str, shape: Iterable[int], data: bytes) -> None:
        shape, data = tuple(shape), bytes(data)
        check_array(dtype, shape, data)
        super().__init__((dtype, shape, data))

    @property
    def dtype(self) -> str:
        """NumPy's name for the type of the items, such as `"float64"`."""
        return str(self._content[0])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._content[1])

    @property
    def data(self) -> bytes:
        return bytes(self._content[2])

    @property
    def value(self) -> Any:
        """A new `numpy.ndarray`; where NumPy is not installed, this object."""
        return make_array(*self._content)

    def tolist(self) -> Any:
        """The items as nested lists of Python numbers."""
        unpacked = struct.iter_unpack("<" + ITEM_FORMATS[self.dtype], self.data)
        items: list[Any] = [complex(*item) if len(item) == 2 else item[0] for item in unpacked]
        shape = self.shape
        for axis in reversed(range(len(shape))):
            size = shape[axis]
            items = [items[row * size : (row + 1) * size] for row in range(prod(shape[:axis]))]
        return items[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._content

    def __repr__(self) -> str:
        return f"<ArrayValue of {self.dtype}, shape {self.shape}>"


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) > MAX_DIMENSIONS:
        raise BadValue(f"an array has at most {MAX_DIMENSIONS} dimensions: reshape it")
    if not all(type(size) is int and size >= 0 for size in shape):
        raise BadValue("an array's shape must be whole numbers, none negative")
    # An empty array costs no bytes whatever its other axes, but a loop over it is not free.
    if prod(filter(None, shape)) > MAX_VALUE_BYTES:
        raise BadValue(f"an array of shape {shape} is past the limit of {MAX_VALUE_BYTES} items")


def check_array(dtype: str, shape: tuple[int, ...], data: bytes | memoryview) -> None:
    if dtype not in ITEM_FORMATS:
        raise BadValue(f"an array cannot hold {dtype!r}: use one of {', '.join(ITEM_FORMATS)}")
    check_shape(shape)
    size = prod(shape) * struct.calcsize("<" + ITEM_FORMATS[dtype])
    if len(data) != size:
        raise BadValue(f"an array of {dtype} with shape {shape} has {size} bytes, not {len(data)}")
    if dtype == "bool" and bytes(data).translate(None, b"\0\1"):
        raise BadValue("each byte of an array of bool must be 0 or 1")


def array_bytes(array: Any) -> bytes:
    """The items of a `numpy.ndarray`, as an `ArrayValue` holds them."""
    if array.dtype.kind == "b":  # A view of other bytes can hold any of them for true.
        array = array.view("uint8") != 0
    data: bytes = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    return data


def make_array(dtype: str, shape: tuple[int, ...], data: bytes | memoryview) -> Any:
    """A writable `numpy.ndarray` of a checked array, or an `ArrayValue` if there is no NumPy."""
    try:
        import numpy
    except ModuleNotFoundError:
        return ArrayValue(dtype, shape, bytes(data))
    stored = numpy.frombuffer(data, numpy.dtype(dtype).newbyteorder("<"))
    return stored.reshape(shape).astype(dtype)


class DataElementID(ParameterValue):
    """Names a data element by its content. `Client.upload` returns one."""

    __slots__ = ("__weakref__",)

    def __init__(self, digest: str) -> None:
        if not isinstance(digest, str) or len(digest) != 64 or digest.strip("0123456789abcdef"):
            raise BadValue(
                "a data element's digest is its SHA-256 as 64 lower-case hex digits: "
                "use the ID that Client.upload returns"
            )
        super().__init__(digest)

    @property
    def digest(self) -> str:
        """The SHA-256 of the element, in lower-case hex."""
        return str(self._content)

    @property
    def value(self) -> Self:
        """This object: an ID has no plainer form."""
        return self


class SizedInt(int):
    """An integer known to fit in `bits` bits with its sign. Arithmetic gives a plain `int`."""

    __slots__ = ()
    bits: ClassVar[int]

    def __new__(cls, value: int = 0) -> Self:
        if not cls.holds(value):
            raise ValueError(f"{cls.__name__} holds -2**{cls.bits - 1} to 2**{cls.bits - 1} - 1")
        return super().__new__(cls, value)

    @classmethod
    def holds(cls, value: int) -> bool:
        bound = 1 << (cls.bits - 1)
        return -bound <= value < bound


class Int8(SizedInt):
    __slots__ = ()
    bits = 8


class Int16(SizedInt):
    __slots__ = ()
    bits = 16


class Int32(SizedInt):
    __slots__ = ()
    bits = 32


class Int64(SizedInt):
    __slots__ = ()
    bits = 64
