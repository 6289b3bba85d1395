"""Makes a module remember that `memory.grow` was refused, which wasmtime's C API does not tell.

Each `memory.grow` becomes a call of one added function, which sets an exported global on failure.
Everything is added at the end of its section, so no index changes.
"""

from __future__ import annotations

import re

from frontier.wasi import binary
from frontier.wasi.binary import Outline, Reader, sized, unsigned

REFUSED_EXPORT = "frontier.memory_refused"

_GROW = b"\x40\x00"
_AFTER_GLOBALS = (7, 8, 9, 10, 11, 12)
_BR_TABLE, _TYPED_SELECT, _TRY_TABLE = 0x0E, 0x1C, 0x1F

_NUMBER = rb"[\x80-\xff]*[\x00-\x7f]"
_ADDRESS = rb"(?:[\x00-\x3f]|[\x40-\x7f]N)N"  # Alignment, perhaps a memory, and offset.
_PLAIN_INSTRUCTIONS = re.compile(
    b"(?:%b)*+"
    % b"|".join(
        [
            rb"[\x00\x01\x05\x0a\x0b\x0f\x19\x1a\x1b\x45-\xc4\xd1\xd3\xd4]",
            rb"[\x02-\x04\x06](?:[\x63\x64]N|N)",  # Blocks.
            rb"[\x07-\x09\x0c\x0d\x10\x12\x14\x15\x18\x20-\x26\x3f\x41\x42\xd0\xd2\xd5\xd6]N",
            rb"[\x11\x13]NN",  # Indirect calls.
            rb"[\x28-\x3e]A",  # Loads and stores.
            rb"\x43.{4}|\x44.{8}",  # Real constants.
            rb"\xfc(?:[\x00-\x07\x13-\x16]|[\x09\x0b\x0d\x0f-\x11]N|[\x08\x0a\x0c\x0e]NN)",
            rb"\xfd(?:[\x00-\x0b\x5c\x5d]A|[\x0c\x0d].{16}|[\x15-\x22].|[\x54-\x5b]A."
            rb"|[\x0e-\x14\x23-\x53\x5e-\x7f]|[\x80-\xff][\x01\x02])",  # SIMD.
        ]
    )
    .replace(b"A", _ADDRESS)
    .replace(b"N", _NUMBER),
    re.DOTALL,
)


def watch_growth(data: bytes, outline: Outline) -> bytes:
    """`data` is a valid command."""
    sections = binary.sections(data)
    if all(section != binary.GLOBALS for section, _ in sections):
        place = next(i for i, (section, _) in enumerate(sections) if section in _AFTER_GLOBALS)
        sections.insert(place, (binary.GLOBALS, b"\0"))
    contents = dict(sections)
    if binary.CODE not in contents:
        return data
    flag = unsigned(Reader(contents[binary.GLOBALS]).number())
    # (local.tee 0 (memory.grow (local.get 0))); if it is -1, set the flag; (local.get 0)
    body = b"\0\x20\0\x40\0\x22\0\x41\x7f\x46\x04\x40\x41\x01\x24" + flag + b"\x0b\x20\0\x0b"
    additions = {
        binary.TYPES: b"\x60\x01\x7f\x01\x7f",  # (i32) -> i32
        binary.FUNCTIONS: unsigned(Reader(contents[binary.TYPES]).number()),
        binary.GLOBALS: b"\x7f\x01\x41\0\x0b",  # A mutable i32, at first 0.
        binary.EXPORTS: sized(REFUSED_EXPORT.encode()) + b"\x03" + flag,
        binary.CODE: sized(body),
    }
    call = b"\x10" + unsigned(len(outline.functions))
    rewritten = []
    for section, content in sections:
        if section in additions:
            reader = Reader(content)
            count = reader.number()
            if section == binary.CODE:
                items = b"".join(sized(_redirect(reader.sized(), call)) for _ in range(count))
            else:
                items = content[reader.position :]
            content = unsigned(count + 1) + items + additions[section]
        rewritten.append((section, content))
    return binary.join(rewritten)


def _redirect(body: bytes, call: bytes) -> bytes:
    """The function with `call` for each `memory.grow`; unchanged if an instruction is unknown."""
    if _GROW not in body:
        return body
    reader = Reader(body)
    for _ in range(reader.number()):
        reader.number()
        reader.value_type()
    pieces, start = [], 0
    while plain := _PLAIN_INSTRUCTIONS.match(body, reader.position):
        reader.position = plain.end()
        if reader.position == len(body):
            break
        if body.startswith(_GROW, reader.position):
            pieces.append(body[start : reader.position])
            start = reader.position = reader.position + len(_GROW)
        elif not _skip_listing_instruction(reader):
            return body
    return call.join([*pieces, body[start:]])


def _skip_listing_instruction(reader: Reader) -> bool:
    """Pass over an instruction that holds a counted list, which no pattern can match."""
    opcode = reader.byte()
    if opcode == _BR_TABLE:
        for _ in range(reader.number() + 1):
            reader.number()
    elif opcode == _TYPED_SELECT:
        reader.value_types()
    elif opcode == _TRY_TABLE:
        if reader.number() in (0x63, 0x64):
            return False
        for _ in range(reader.number()):
            if reader.byte() < 2:  # It catches one tag, not all.
                reader.number()
            reader.number()
    else:
        return False
    return True
