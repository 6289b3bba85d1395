"""What the rewriter needs to know of a module, and the modules that it refuses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from frontier.wasi import pausing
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
    declarations: bytes
    code: bytes

    @property
    def local_types(self) -> bytes:
        """Parameters included."""
        reader = Reader(self.declarations)
        groups = [reader.number() * bytes([reader.byte()]) for _ in range(reader.number())]
        return self.signature.parameters + b"".join(groups)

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
        self.signatures = self._read_imports()
        """Of each function, imports first."""
        self.import_count = len(self.signatures)
        self._check_memory()
        self.mutable = self._read_globals()
        """Of each global."""
        self.functions = self._read_functions()
        self.signatures += [function.signature for function in self.functions]

    def check_code(self) -> None:
        """Raises `CannotInstrument` for the first instruction that cannot be rewritten."""
        for function in self.functions:
            for each in instructions(Reader(function.code)):
                typed = BLOCK <= each.opcode <= IF and not NO_RESULT <= each.encoded[1] < 0x80
                if typed and self.types[each.operands[0]].parameters:
                    raise CannotInstrument(
                        "it has blocks with parameters, which Binaryen cannot read: "
                        "build it without the multivalue ABI"
                    )

    def add_function(self, signature: Signature, code: bytes) -> int:
        """Declare a function without locals, and give its index. Its code is not written."""
        for section, item in (
            (binary.TYPE, b"\x60" + b"".join(map(binary.sized, signature))),
            (binary.FUNCTION, binary.unsigned(len(self.types))),
        ):
            self.sections[section] = binary.extended(self.sections.get(section), [item])
        self.types.append(signature)
        self.signatures.append(signature)
        self.functions.append(Function(signature, b"\0", code))
        return len(self.signatures) - 1

    def _open(self, section: int) -> tuple[Reader, range]:
        reader = Reader(self.sections.get(section, b"\0"))
        return reader, range(reader.number())

    def _read_exports(self) -> int:
        reader, items = self._open(binary.EXPORT)
        exports = {reader.sized(): (reader.byte(), reader.number()) for _ in items}
        if pausing.STACK.encode() in exports or b"asyncify_start_unwind" in exports:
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

    def _read_imports(self) -> list[Signature]:
        signatures = []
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
            signatures.append(self.types[reader.number()])
        return signatures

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
            for _group in range(body.number()):
                body.number()
                value_type(body)
            functions.append(Function(signature, body.data[: body.position], body.rest()))
        return functions
