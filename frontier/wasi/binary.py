"""The outline of a WebAssembly module, read without compiling it.

Give these functions only modules that wasmtime has validated.
"""

from __future__ import annotations

from typing import NamedTuple

PREAMBLE = b"\0asm\x01\0\0\0"
TYPES, IMPORTS, FUNCTIONS, MEMORIES, GLOBALS, EXPORTS, START, CODE = 1, 2, 3, 5, 6, 7, 8, 10
KINDS = ("function", "table", "memory", "global", "tag")

_LETTERS = {0x7F: "i", 0x7E: "I", 0x7D: "f", 0x7C: "F", 0x7B: "v"}
_FUNCTION_TYPE = 0x60
_TYPED_REFERENCES = (0x63, 0x64)


class BadModule(ValueError):
    """A module cannot run as a task."""


class Import(NamedTuple):
    module: str
    name: str
    signature: str
    """As in `frontier.wasi.imports`."""


class Outline(NamedTuple):
    imports: list[Import]
    functions: list[str]
    """The signature of each function, the imported ones first."""
    exports: dict[str, tuple[str, int]]
    """The kind and index of each."""
    memories: list[tuple[int, int]]
    """The flags and the initial pages of each."""


class Reader:
    def __init__(self, data: bytes, position: int = 0) -> None:
        self.data = data
        self.position = position

    def byte(self) -> int:
        self.position += 1
        return self.data[self.position - 1]

    def number(self) -> int:
        value = shift = 0
        while (byte := self.byte()) & 0x80:
            value |= (byte & 0x7F) << shift
            shift += 7
        return value | byte << shift

    def sized(self) -> bytes:
        size = self.number()
        self.position += size
        return self.data[self.position - size : self.position]

    def value_types(self) -> str:
        return "".join(self.value_type() for _ in range(self.number()))

    def value_type(self) -> str:
        code = self.byte()
        if code in _TYPED_REFERENCES:
            self.number()
        return _LETTERS.get(code, "r")


def sections(data: bytes) -> list[tuple[int, bytes]]:
    """The ID and content of each section, in order."""
    reader = Reader(data, len(PREAMBLE))
    found = []
    while reader.position < len(data):
        found.append((reader.byte(), reader.sized()))
    return found


def join(parts: list[tuple[int, bytes]]) -> bytes:
    """The module of these `sections`."""
    return PREAMBLE + b"".join(bytes([section]) + sized(content) for section, content in parts)


def unsigned(value: int) -> bytes:
    encoded = bytearray()
    while value > 0x7F:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*encoded, value])


def sized(content: bytes) -> bytes:
    return unsigned(len(content)) + content


def outline(data: bytes) -> Outline:
    """Raises `BadModule` if the module imports anything but functions."""
    types: list[str] = []
    found = Outline([], [], {}, [])
    for section, content in sections(data):
        if section not in (TYPES, IMPORTS, FUNCTIONS, MEMORIES, EXPORTS):
            continue
        reader = Reader(content)
        for _ in range(reader.number()):
            if section == TYPES:
                if reader.byte() != _FUNCTION_TYPE:
                    raise BadModule("the module uses garbage-collected types: build it without")
                types.append(f"{reader.value_types()}:{reader.value_types()}")
            elif section == IMPORTS:
                found.imports.append(_import(reader, types))
                found.functions.append(found.imports[-1].signature)
            elif section == FUNCTIONS:
                found.functions.append(types[reader.number()])
            elif section == MEMORIES:
                flags = reader.byte()
                found.memories.append((flags, reader.number()))
                if flags & 1:
                    reader.number()
            else:
                name = reader.sized().decode()
                found.exports[name] = KINDS[reader.byte()], reader.number()
    return found


def _import(reader: Reader, types: list[str]) -> Import:
    module, name, kind = reader.sized().decode(), reader.sized().decode(), reader.byte()
    if kind != 0:
        raise BadModule(
            f"the module imports {f'{module}.{name}'[:200]!r}, which is not a function: "
            "link it statically for wasm32-wasi, without threads"
        )
    return Import(module, name, types[reader.number()])
