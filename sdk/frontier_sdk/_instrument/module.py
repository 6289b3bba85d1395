"""What the rewriter needs to know of a module, and the modules that it refuses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from frontier_sdk._instrument import binary
from frontier_sdk._instrument.binary import Reader
from frontier_sdk._instrument.errors import CannotInstrument
from frontier_sdk._instrument.instructions import (
    BLOCK,
    END,
    EXCEPTIONS,
    IF,
    NO_RESULT,
    THREADS,
    Instruction,
    instructions,
    value_type,
)

_WASI = b"wasi_snapshot_preview1"
_REWRITTEN = "it is already instrumented or asyncified: submit the module as the compiler made it"


class Signature(NamedTuple):
    parameters: bytes
    results: bytes


@dataclass(frozen=True)
class Function:
    signature: Signature
    local_count: int
    """Parameters included."""
    declarations: bytes
    code: bytes

    def instructions(self) -> list[Instruction]:
        return list(instructions(Reader(self.code)))


class Module:
    """A valid module, read. Raises `CannotInstrument` if a snapshot could not hold its state."""

    def __init__(self, data: bytes) -> None:
        self.sections = binary.split(data)
        if binary.TAG in self.sections:
            raise CannotInstrument(EXCEPTIONS)
        self.entry = self._read_exports()
        self.types = self._read_types()
        self.import_count = self._read_imports()
        self._check_memory()
        self.mutable = self._read_globals()
        """Of each global."""
        self.functions = self._read_functions()

    def check_block(self, instruction: Instruction) -> None:
        if not BLOCK <= instruction.opcode <= IF or NO_RESULT <= instruction.encoded[1] < 0x80:
            return
        if self.types[instruction.operands[0]].parameters:
            raise CannotInstrument(
                "it has blocks with parameters, which Binaryen cannot read: "
                "build it without the multivalue ABI"
            )

    def _open(self, section: int) -> tuple[Reader, range]:
        reader = Reader(self.sections.get(section, b"\0"))
        return reader, range(reader.number())

    def _read_exports(self) -> int:
        reader, items = self._open(binary.EXPORT)
        exports = {reader.sized(): (reader.byte(), reader.number()) for _ in items}
        if any(name.startswith(b"asyncify_") for name in exports):
            raise CannotInstrument(_REWRITTEN)
        for name, kind in ((b"_start", binary.FUNCTION_KIND), (b"memory", binary.MEMORY_KIND)):
            if name not in exports or exports[name][0] != kind:
                raise CannotInstrument(f"it is not a WASI command: it exports no {name.decode()}")
        return exports[b"_start"][1]

    def _read_types(self) -> list[Signature]:
        reader, items = self._open(binary.TYPE)

        def values() -> bytes:
            return bytes(value_type(reader) for _ in range(reader.number()))

        types = []
        for _ in items:
            if reader.byte() != 0x60:
                raise CannotInstrument("it uses garbage-collected types, which no snapshot holds")
            types.append(Signature(values(), values()))
        return types

    def _read_imports(self) -> int:
        reader, items = self._open(binary.IMPORT)
        for _ in items:
            module, name, kind = reader.sized(), reader.sized(), reader.byte()
            if module.startswith(b"frontier"):
                raise CannotInstrument(
                    "it uses frontier.h, whose checkpoints, progress and results would clash with "
                    "transparent ones: submit it without transparent=True"
                )
            if name == b"thread-spawn":
                raise CannotInstrument(THREADS)
            if module != _WASI or kind != binary.FUNCTION_KIND:
                shown = (module + b"." + name)[:200].decode(errors="replace")
                raise CannotInstrument(f"it imports {shown!r}, which is not in WASI preview 1")
            reader.number()
        return len(items)

    def _check_memory(self) -> None:
        reader, items = self._open(binary.MEMORY)
        flags = reader.byte()
        if flags & 2:
            raise CannotInstrument(THREADS)
        if len(items) != 1 or flags > 1:
            raise CannotInstrument("it must have exactly one memory, with 32-bit addresses")

    def _read_globals(self) -> list[bool]:
        reader, items = self._open(binary.GLOBAL)
        mutable = []
        for _ in items:
            kind = value_type(reader)
            mutable.append(bool(reader.byte()))
            if kind == binary.V128 and mutable[-1]:
                raise CannotInstrument("it has a mutable v128 global, which no snapshot holds")
            next(each for each in instructions(reader) if each.opcode == END)
        return mutable

    def _read_functions(self) -> list[Function]:
        signatures, items = self._open(binary.FUNCTION)
        bodies, _ = self._open(binary.CODE)
        functions = []
        for _index in items:
            signature = self.types[signatures.number()]
            body = Reader(bodies.sized())
            count = len(signature.parameters)
            for _group in range(body.number()):
                count += body.number()
                value_type(body)
            functions.append(Function(signature, count, body.data[: body.at], body.rest()))
        return functions
