"""The encoding of parameters, results and checkpoints; docs/value-encoding.md specifies it.

One version byte, then a MessagePack map. Checkpoints are stored in this form, so what version 1
means can never change. `decode` reads what strangers wrote: it runs nothing and trusts no length.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgpack

from frontier.task.errors import BadValue
from frontier.task.limits import KIB, MAX_DEPTH, MAX_ELEMENTS_PER_TASK, MAX_VALUE_BYTES
from frontier.task.plain import TOO_DEEP, TOO_LARGE, TOO_MANY_ELEMENTS, make_plain
from frontier.task.values import ArrayValue, DataElementID, array_bytes, check_array, make_array

__all__ = ["EMPTY", "BadValue", "Encoded", "decode", "decode_with_elements", "encode", "pack"]

_VERSION = b"\x01"

EMPTY = _VERSION + b"\x80"
"""The encoding of `{}`."""

_BIG_INTEGER, _DATA_ELEMENT, _ARRAY = 1, 2, 3

_SCALARS = frozenset({type(None), bool, int, float, str, bytes})
_NO_ELEMENTS: frozenset[str] = frozenset()


class Encoded(NamedTuple):
    data: bytes
    elements: frozenset[str]
    """The digest of each data element named, at any depth."""


def encode(mapping: Mapping[str, Any]) -> Encoded:
    """Raises `BadValue` for a value that has no encoding or is past a limit."""
    plain, elements = make_plain(mapping)
    return Encoded(pack(plain), elements)


def pack(plain: dict[str, Any]) -> bytes:
    """Encode a map that `make_plain` returned."""
    # The default buffer is 256 KiB, made anew each time. The stubs lack the argument.
    packer = msgpack.Packer(default=_to_extension, buf_size=256)  # type: ignore[call-arg]
    body: bytes = packer.pack(plain)
    del packer  # Its buffer is twice the size of a large value.
    if len(body) >= MAX_VALUE_BYTES:
        raise BadValue(TOO_LARGE)
    return _VERSION + body


def decode(data: bytes) -> dict[str, Any]:
    """Plain Python values; arrays are NumPy's if it is installed. Raises only `BadValue`."""
    return decode_with_elements(data)[0]


def decode_with_elements(data: bytes) -> tuple[dict[str, Any], frozenset[str]]:
    """As `decode`, with the digest of each data element named."""
    if data == EMPTY:
        return {}, _NO_ELEMENTS
    if len(data) > MAX_VALUE_BYTES:
        raise BadValue(TOO_LARGE)
    if data[:1] != _VERSION:
        if not data:
            raise _damaged("there are no bytes")
        raise BadValue(
            f"the value is in encoding version {data[0]} and this Frontier reads version "
            f"{_VERSION[0]}: upgrade Frontier, unless the bytes are damaged"
        )
    body = memoryview(data)[1:]
    elements: set[str] = set()
    try:
        if len(body) > KIB:
            check_lengths(body)
        mapping = msgpack.unpackb(body, ext_hook=_from_extension)
        if type(mapping) is not dict:
            raise _damaged("it is not a map")
        _check_tree(mapping, 1, elements)
    except BadValue:
        raise
    except MemoryError as error:
        raise BadValue(f"there is not enough memory to decode {len(data)} bytes") from error
    except (msgpack.StackError, RecursionError):
        raise BadValue(TOO_DEEP) from None
    except (ValueError, TypeError, OverflowError, struct.error, msgpack.UnpackException) as error:
        raise _damaged(str(error)[:200] or type(error).__name__) from None
    if len(elements) > MAX_ELEMENTS_PER_TASK:
        raise BadValue(TOO_MANY_ELEMENTS)
    return mapping, frozenset(elements) if elements else _NO_ELEMENTS


def _damaged(cause: str) -> BadValue:
    return BadValue(f"the bytes are damaged, or not an encoded value: {cause}")


def check_lengths(body: memoryview) -> int:
    """Prove that each list has the items it claims, before msgpack makes room for them.

    Gives the size of the first value. Raises as msgpack does.
    """
    unpacker = msgpack.Unpacker(max_buffer_size=len(body), read_size=len(body))
    unpacker.feed(body)
    unpacker.skip()
    return unpacker.tell()


def _check_tree(container: Any, depth: int, elements: set[str]) -> None:
    """Refuse what MessagePack allows and this encoding does not."""
    if depth > MAX_DEPTH:
        raise BadValue(TOO_DEEP)
    if type(container) is dict:
        for key in container:
            if type(key) is not str:
                raise _damaged("a map has a key that is not a string")
        container = container.values()
    if _SCALARS.issuperset(map(type, container)):
        return
    for item in container:
        kind = type(item)
        if kind is list or kind is dict:
            _check_tree(item, depth + 1, elements)
        elif kind is DataElementID:
            elements.add(item.digest)
        elif kind is msgpack.Timestamp:  # The one extension that does not reach the hook.
            raise _damaged("unknown extension type -1")


def _to_extension(value: Any) -> msgpack.ExtType:
    if type(value) is int:
        size = (value if value >= 0 else ~value).bit_length() // 8 + 1
        return msgpack.ExtType(_BIG_INTEGER, value.to_bytes(size, "big", signed=True))
    if type(value) is DataElementID:
        return msgpack.ExtType(_DATA_ELEMENT, bytes.fromhex(value.digest))
    if type(value) is ArrayValue:
        dtype, data = value.dtype, value.data
    else:
        dtype, data = value.dtype.name, array_bytes(value)
    name, shape = dtype.encode(), value.shape
    header = struct.pack(f"<B{len(name)}sB{len(shape)}I", len(name), name, len(shape), *shape)
    return msgpack.ExtType(_ARRAY, header + data)


def _from_extension(code: int, payload: bytes) -> Any:
    if code == _BIG_INTEGER:
        return int.from_bytes(payload, "big", signed=True)
    if code == _DATA_ELEMENT:
        if len(payload) != 32:
            raise _damaged("a data element's digest is not 32 bytes")
        return DataElementID(payload.hex())
    if code == _ARRAY:
        (name_size,) = struct.unpack_from("B", payload)
        name, dimensions = struct.unpack_from(f"{name_size}sB", payload, 1)
        shape = struct.unpack_from(f"<{dimensions}I", payload, 2 + name_size)
        dtype, data = name.decode(), memoryview(payload)[2 + name_size + 4 * dimensions :]
        check_array(dtype, shape, data)
        return make_array(dtype, shape, data)
    raise _damaged(f"unknown extension type {code}")
