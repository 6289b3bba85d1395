"""Built-in exceptions as data."""

from __future__ import annotations

import builtins
from typing import Any

from . import values

# Only subclasses of Exception: a provider must not be able to end the client with SystemExit.
_TYPES: dict[str, type[Exception]] = {
    name: each
    for name, each in vars(builtins).items()
    if isinstance(each, type) and issubclass(each, Exception) and each.__module__ == "builtins"
}
_ATTRIBUTES = {
    OSError: ("filename", "filename2"),
    ImportError: ("name", "path"),
    AttributeError: ("name",),
    NameError: ("name",),
}
_CODEC_ERRORS = UnicodeDecodeError | UnicodeEncodeError | UnicodeTranslateError
_FAR_COLUMN = 100_000


def pack(error: BaseException) -> dict[str, Any] | None:
    """None unless its type is a built-in one, and `unpack` would make it again."""
    if _TYPES.get(type(error).__name__) is not type(error):
        return None
    packed: dict[str, Any] = {"type": type(error).__name__}
    if isinstance(error, ExceptionGroup):
        members = [pack(each) for each in error.exceptions]
        if None in members:
            return None
        packed |= {"args": [_data_or_text(error.message)], "members": members}
    else:
        packed["args"] = list(map(_data_or_text, error.args))
    for name in _attributes_of(error):
        if (value := getattr(error, name)) is not None:
            packed[name] = _data_or_text(value)
    packed["notes"] = [values.pack(str(note)) for note in getattr(error, "__notes__", ())]
    try:
        unpack(packed)
    except (TypeError, ValueError):
        return None
    return packed


def unpack(packed: dict[str, Any]) -> Exception:
    """Data that `pack` did not write may raise."""
    kind = _TYPES[packed["type"]]
    args = list(map(values.unpack, _held(packed["args"])))
    if "members" in packed:
        args.append(list(map(unpack, _held(packed["members"]))))
    if issubclass(kind, SyntaxError | ExceptionGroup) and len(args) > 1:
        _held(args[1])  # These copy it, item by item.
    error = kind(*args)
    for name in _attributes_of(error):
        if name in packed:
            setattr(error, name, values.unpack(packed[name]))
    for note in _held(packed["notes"]):
        error.add_note(values.unpack(note))
    if not _is_printable(error):
        raise ValueError(f"a {kind.__name__} that cannot be printed")
    return error


def _is_printable(error: Exception) -> bool:
    """Python believes these fields when it writes a traceback."""
    if isinstance(error, _CODEC_ERRORS):
        return error.start >= 0  # Some versions would read outside the object, and crash.
    if isinstance(error, SyntaxError):
        texts = error.msg, error.filename, error.text
        if not all(isinstance(text, str | None) for text in texts):
            return False
        far = _FAR_COLUMN + len(error.text or "")  # A caret is drawn for each column.
        lines, columns = (error.lineno, error.end_lineno), (error.offset, error.end_offset)
        return _within(lines, 2**63) and _within(columns, far)
    return not isinstance(error, NameError) or isinstance(error.name, str | None)


def _within(numbers: tuple[object, ...], bound: int) -> bool:
    return all(each is None or (type(each) is int and abs(each) < bound) for each in numbers)


def _held(items: Any) -> Any:
    """A range, or an array of empty rows, yields gigabytes from a few bytes."""
    if type(items) not in (list, tuple):
        raise TypeError("expected a list")
    return items


def _attributes_of(error: BaseException) -> tuple[str, ...]:
    return next((names for base, names in _ATTRIBUTES.items() if isinstance(error, base)), ())


def _data_or_text(value: object) -> Any:
    try:
        return values.pack(value)
    except values.Unsupported:
        return values.pack(str(value))
