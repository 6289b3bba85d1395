"""Steps through code, and refuses each instruction whose effect a snapshot would miss."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from frontier_sdk._instrument.binary import V128, Reader, signed, unsigned
from frontier_sdk._instrument.errors import CannotInstrument

UNREACHABLE, NOP, BLOCK, LOOP, IF, ELSE = range(6)
END, DROP, TYPED_SELECT = 0x0B, 0x1A, 0x1C
LOCAL_GET, LOCAL_SET, LOCAL_TEE, GLOBAL_GET, GLOBAL_SET = range(0x20, 0x25)
I32_STORE, MEMORY_SIZE, MEMORY_GROW = 0x36, 0x3F, 0x40
I32_EQZ, I32_GE_U, I32_ADD, I32_SUB, I32_SHR_U = 0x45, 0x4F, 0x6A, 0x6B, 0x76
I64_LT_S, I64_SUB, I64_EXTEND_U = 0x53, 0x7D, 0xAD
BR, BR_IF, BR_TABLE, RETURN, CALL, CALL_INDIRECT = range(0x0C, 0x12)
BULK = (0xFC08, 0xFC0A, 0xFC0B)
"""memory.init, copy and fill: one instruction each, but as slow as their last operand is large."""
NO_RESULT = 0x40

EXCEPTIONS = "it uses exception handling: build it without (-fno-exceptions, and no setjmp)"
THREADS = "it uses threads or atomic instructions: build it for wasm32-wasi, without -pthread"
REFERENCES = "it keeps references in variables, and a snapshot can hold only numbers"
_REFUSED = {
    **dict.fromkeys((0x06, 0x07, 0x08, 0x09, 0x0A, 0x18, 0x19, 0x1F), EXCEPTIONS),
    **dict.fromkeys((0x12, 0x13, 0x15), "it uses tail calls: build it without -mtail-call"),
    **dict.fromkeys((0x14, 0x25, *range(0xD0, 0xD7), 0xFB), REFERENCES),
    **dict.fromkeys(
        (0x26, 0xFC0C, 0xFC0E, 0xFC0F, 0xFC11),
        "it changes a table at run time, which a snapshot cannot carry",
    ),
    **dict.fromkeys(
        (0xFC09, 0xFC0D), "it drops a segment at run time, which a snapshot cannot carry"
    ),
    0xFE: THREADS,
}

_ADDRESSING = frozenset((*range(0x28, 0x3F), *range(0xFD00, 0xFD0C), *range(0xFD54, 0xFD5E)))
_NAMES_MEMORY = 0x40
"""In the alignment of an address: the index of a memory comes before the offset."""

# For each opcode: how many LEB128 numbers follow it, and then how many raw bytes.
_IMMEDIATES = {
    **dict.fromkeys((0x00, 0x01, 0x05, END, RETURN, 0x1A, 0x1B, *range(0x45, 0xC5)), (0, 0)),
    **dict.fromkeys((BLOCK, LOOP, IF, BR, BR_IF, BR_TABLE, CALL, *range(0x20, 0x25)), (1, 0)),
    **dict.fromkeys((*range(0x3F, 0x43), 0xFC0B, 0xFC10), (1, 0)),
    **dict.fromkeys((CALL_INDIRECT, TYPED_SELECT, 0xFC08, 0xFC0A), (2, 0)),
    **dict.fromkeys(range(0x28, 0x3F), (2, 0)),
    0x43: (0, 4),
    0x44: (0, 8),
    **dict.fromkeys(range(0xFC00, 0xFC08), (0, 0)),
    **dict.fromkeys(range(0xFD00, 0xFE00), (0, 0)),
    **dict.fromkeys((*range(0xFD00, 0xFD0C), 0xFD5C, 0xFD5D), (2, 0)),
    **dict.fromkeys((0xFD0C, 0xFD0D), (0, 16)),
    **dict.fromkeys(range(0xFD15, 0xFD23), (0, 1)),
    **dict.fromkeys(range(0xFD54, 0xFD5C), (2, 1)),
}


class Instruction(NamedTuple):
    opcode: int
    """With its prefix, if it has one, as the high byte."""
    operands: list[int]
    encoded: bytes

    @property
    def is_work(self) -> bool:
        """Whether it is likely to cost a machine instruction."""
        return self.opcode > END and not LOCAL_GET <= self.opcode <= LOCAL_TEE


def encode(opcode: int, *operands: int) -> bytes:
    return bytes([opcode]) + b"".join(map(unsigned, operands))


def i32(value: int) -> bytes:
    return b"\x41" + signed(value)


def i64(value: int) -> bytes:
    return b"\x42" + signed(value)


def instructions(reader: Reader) -> Iterator[Instruction]:
    while not reader.done:
        start = reader.position
        opcode = reader.byte()
        if opcode in (0xFC, 0xFD):
            second = reader.number()
            if second > 0xFF:
                raise _unknown(f"{opcode:#x} {second:#x}")
            opcode = opcode << 8 | second
        if opcode not in _IMMEDIATES:
            raise (
                CannotInstrument(_REFUSED[opcode]) if opcode in _REFUSED else _unknown(hex(opcode))
            )
        if BLOCK <= opcode <= IF and NO_RESULT < reader.data[reader.position] < V128:
            raise CannotInstrument(REFERENCES)
        numbers, raw = _IMMEDIATES[opcode]
        operands = [reader.number() for _ in range(numbers)]
        if opcode == BR_TABLE:
            operands = [reader.number() for _ in range(operands[0] + 1)]
        elif opcode == TYPED_SELECT and operands[1] < V128:
            raise CannotInstrument(REFERENCES)
        elif opcode in _ADDRESSING and operands[0] & _NAMES_MEMORY:
            operands.append(reader.number())
        reader.position += raw
        yield Instruction(opcode, operands, reader.data[start : reader.position])


def value_type(reader: Reader) -> int:
    if (kind := reader.byte()) < V128:
        raise CannotInstrument(REFERENCES)
    return kind


def _unknown(opcode: str) -> CannotInstrument:
    return CannotInstrument(
        f"it uses an instruction that the rewriter does not know ({opcode}): "
        "build it for WebAssembly 2.0, without later extensions such as relaxed SIMD"
    )
