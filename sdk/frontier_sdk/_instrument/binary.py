"""The primitives of WebAssembly's binary format. What is read here has been validated."""

from __future__ import annotations

from collections.abc import Sequence

from frontier.wasi import binary

HEADER = binary.PREAMBLE
unsigned, sized = binary.unsigned, binary.sized
TYPE, IMPORT, FUNCTION, TABLE, MEMORY, GLOBAL, EXPORT, START, ELEMENT, CODE, DATA = range(1, 12)
CUSTOM, DATA_COUNT, TAG = 0, 12, 13
_ORDER = (*range(TYPE, CODE), DATA_COUNT, CUSTOM, CODE, DATA)

FUNCTION_KIND, MEMORY_KIND, GLOBAL_KIND = 0, 2, 3
I32, I64, F32, F64, V128 = 0x7F, 0x7E, 0x7D, 0x7C, 0x7B


class Reader(binary.Reader):
    @property
    def done(self) -> bool:
        return self.position >= len(self.data)

    def rest(self) -> bytes:
        return self.data[self.position :]


def signed(value: int) -> bytes:
    out = bytearray()
    while not -0x40 <= value < 0x40:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*out, value & 0x7F])


def vector(items: Sequence[bytes]) -> bytes:
    return unsigned(len(items)) + b"".join(items)


def extended(section: bytes | None, items: Sequence[bytes]) -> bytes:
    """A section's vector, with more items at its end."""
    reader = Reader(section or b"\0")
    return unsigned(reader.number() + len(items)) + reader.rest() + b"".join(items)


def split(module: bytes) -> dict[int, bytes]:
    """Sections by ID, without the custom ones: what those say of code would no longer hold."""
    return {kind: content for kind, content in binary.sections(module) if kind != CUSTOM}


def join(sections: dict[int, bytes]) -> bytes:
    return binary.join([(kind, sections[kind]) for kind in _ORDER if kind in sections])
