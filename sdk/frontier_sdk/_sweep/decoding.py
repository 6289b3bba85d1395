"""A sweep file's bytes as text."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from frontier.task.limits import MIB

MAX_BYTES = 64 * MIB
MAX_ROWS = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # Before UTF-16's, with which it starts.
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_STRAY_MARKS = re.compile("(?<![^\r\n])\ufeff+")  # Joining files leaves them at starts of lines.


def read_text(path: Path, encoding: str | None) -> str:
    """Bytes of an unknown code page stay as surrogates, for `check_decoded` to find.

    So a file is refused only if the code page matters: in a title, it does not.
    """
    data = _read(path)
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise ValueError(f"It is {kind}. Save it as CSV.")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_wide(data)
    try:
        text = data.decode(known) if known else data.decode(errors="surrogateescape")
    except LookupError:
        raise ValueError(f"There is no --encoding {known!r}. Try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
        raise ValueError(
            f"Line {line} is not valid {known}. Give the right --encoding, or save it as UTF-8."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"Line {line} has a NUL byte. Remove it, or give the file's --encoding.")
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + 1:
        raise ValueError(f"A sweep may have {MAX_ROWS:,} lines. Split it.")
    if "\ufeff" in text:
        text = _STRAY_MARKS.sub("", text)
    return text.rstrip("\x1a")  # DOS marks the end of a file so.


def check_decoded(text: str) -> None:
    if not text.isascii() and _UNDECODED.search(text):
        guess = text[:40].encode(errors="replace" if _has_others(text) else "surrogateescape")
        raise ValueError(
            f"The text is not UTF-8, and its code page cannot be told. If it reads "
            f"{guess.decode('cp1252', 'replace')!r}, give --encoding cp1252 (Western Windows); "
            "else another --encoding, or save the file as UTF-8."
        )


def _has_others(text: str) -> bool:
    """Whether it has surrogates that stand for no byte, as a JSON escape can make."""
    return bool(re.search("[\ud800-\udc7f\udd00-\udfff]", text))


def _read(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_BYTES
            data = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read it: {error.strerror}.") from None
    if too_large or len(data) > MAX_BYTES:
        raise ValueError(
            f"A sweep file may take {MAX_BYTES // MIB} MiB. Split it, or pass data with --file."
        )
    return data


def _unmarked_wide(data: bytes) -> str | None:
    """Delimiters and digits are ASCII, so in UTF-16 most zero bytes are on one side."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if 8 * max(even, odd) < len(data[:4096]):
        return None
    if odd > 4 * even:
        return "utf-16-le"
    return "utf-16-be" if even > 4 * odd else None
