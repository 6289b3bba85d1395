"""Turns a module's start function into an export, for the host to call.

It would otherwise run during instantiation, before WASI calls can reach the program's memory.
"""

from __future__ import annotations

from frontier.wasi import binary
from frontier.wasi.binary import Reader, sized, unsigned

START_EXPORT = "frontier.start"


def defer_start(data: bytes) -> bytes:
    """`data` is a valid command."""
    sections = binary.sections(data)
    contents = dict(sections)
    if binary.START not in contents:
        return data
    reader = Reader(contents[binary.EXPORTS])
    count = reader.number()
    added = sized(START_EXPORT.encode()) + b"\0" + contents[binary.START]
    exports = unsigned(count + 1) + reader.data[reader.position :] + added
    return binary.join(
        [
            (section, exports if section == binary.EXPORTS else content)
            for section, content in sections
            if section != binary.START
        ]
    )
