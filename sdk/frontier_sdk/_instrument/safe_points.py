"""Gives a flat module its safe points, and the globals, memory and exports that go with them."""

from __future__ import annotations

import hashlib

from frontier.wasi import pausing
from frontier_sdk._instrument import binary
from frontier_sdk._instrument import instructions as op
from frontier_sdk._instrument.binary import I32, I64, Reader, extended, sized, unsigned, vector
from frontier_sdk._instrument.costs import bounded_functions
from frontier_sdk._instrument.errors import CannotInstrument
from frontier_sdk._instrument.flow import Flow
from frontier_sdk._instrument.frames import SITE_BYTES, Machinery, Writer, in_stack
from frontier_sdk._instrument.instructions import encode, i32, i64, instructions
from frontier_sdk._instrument.module import Module, Signature

_END = encode(op.END)
_UNLIKELY = b"\x01\x00"


def add_safe_points(module: Module) -> bytes:
    """Changes `module`. The result exports only what `frontier.wasi.pausing` names."""
    sections = module.sections
    _wrap_imports_in_tables(module)
    bounded = bounded_functions(module)
    # A start function would run again at each restore, so the entry calls it instead.
    first = [Reader(sections.pop(binary.START)).number()] if binary.START in sections else []
    calls = b"".join(encode(op.CALL, index) for index in (*first, module.entry))
    entry = module.add_function(Signature(b"", b""), calls + _END)

    added = len(module.mutable)
    machinery = Machinery(added, added + 1, added + 2, added + 3, push=entry + 1)
    bodies, hints, largest_frame = [], [], 0
    for index, function in enumerate(module.functions, module.import_count):
        if index in bounded:
            bodies.append(function.declarations + function.code)
            continue
        flow = Flow(module, function, bounded, machinery.fuel)
        writer = Writer(flow, function.signature, machinery)
        bodies.append(writer.body())
        hints.append(
            unsigned(index) + vector([unsigned(at) + _UNLIKELY for at in writer.rarely_taken])
        )
        largest_frame = max(largest_frame, writer.largest_frame)
    spare_pages = largest_frame // pausing.PAGE_BYTES + 1
    module.add_function(Signature(bytes([I32, I32]), b""), b"")
    bodies.append(b"\0" + _push(machinery, spare_pages))

    full, zero = bytes([I64, 1]) + i64(pausing.FULL_TANK), bytes([I32, 1]) + i32(0)
    new_globals = [each + _END for each in (full, full, zero, zero)]
    digest = hashlib.sha256(binary.join(sections)).digest()
    fingerprint = int.from_bytes(digest[:8], "little", signed=True)
    new_globals.append(bytes([I64, 0]) + i64(fingerprint) + _END)
    sections[binary.GLOBAL] = extended(sections.get(binary.GLOBAL), new_globals)
    sections[binary.MEMORY] = extended(sections[binary.MEMORY], [encode(0, spare_pages)])
    own_globals = [index for index, mutable in enumerate(module.mutable) if mutable]
    exports = [
        ("_start", binary.FUNCTION_KIND, entry),
        ("memory", binary.MEMORY_KIND, 0),
        (pausing.STACK, binary.MEMORY_KIND, 1),
        (pausing.FUEL, binary.GLOBAL_KIND, machinery.fuel),
        (pausing.TANK, binary.GLOBAL_KIND, machinery.tank),
        (pausing.TOP, binary.GLOBAL_KIND, machinery.top),
        (pausing.FINGERPRINT, binary.GLOBAL_KIND, added + 4),
        *((f"{pausing.GLOBAL}{index}", binary.GLOBAL_KIND, index) for index in own_globals),
    ]
    sections[binary.EXPORT] = vector([sized(n.encode()) + encode(k, i) for n, k, i in exports])
    sections[binary.CODE] = vector([sized(body) for body in bodies])
    sections[binary.CUSTOM] = sized(b"metadata.code.branch_hint") + vector(hints)
    return binary.join(sections)


def _push(machinery: Machinery, spare_pages: int) -> bytes:
    """Completes a frame, tells the caller to save its own, and makes sure that it has room."""
    top, add = encode(op.GLOBAL_GET, machinery.top), encode(op.I32_ADD)
    site, size = encode(op.LOCAL_GET, 0), encode(op.LOCAL_GET, 1)
    return b"".join(
        (
            top + size + add + site + in_stack(encode(op.I32_STORE)),
            top + size + add + i32(SITE_BYTES) + add + encode(op.GLOBAL_SET, machinery.top),
            i64(-1) + encode(op.GLOBAL_SET, machinery.fuel),
            top + i32(16) + encode(op.I32_SHR_U) + i32(spare_pages) + add,
            encode(op.MEMORY_SIZE, 1) + encode(op.I32_GE_U) + bytes([op.IF, op.NO_RESULT]),
            i32(spare_pages + 1) + encode(op.MEMORY_GROW, 1) + encode(op.DROP) + _END,
            _END,
        )
    )


def _wrap_imports_in_tables(module: Module) -> None:
    """Only a direct call to the host is charged for, and can be made again."""
    wrappers: dict[int, int] = {}

    def wrapped(index: int) -> int:
        if index < module.import_count and index not in wrappers:
            signature = module.signatures[index]
            arguments = [encode(op.LOCAL_GET, i) for i in range(len(signature.parameters))]
            code = b"".join(arguments) + encode(op.CALL, index) + _END
            wrappers[index] = module.add_function(signature, code)
        return wrappers.get(index, index)

    reader = Reader(module.sections.get(binary.ELEMENT, b"\0"))
    segments = []
    for _ in range(reader.number()):
        start, form = reader.position, reader.number()
        if form > 3:
            raise CannotInstrument("it fills a table from expressions, not a list of functions")
        if form == 2:
            reader.number()  # The table.
        if form in (0, 2):
            next(each for each in instructions(reader) if each.opcode == op.END)  # The offset.
        if form:
            reader.byte()  # The kind of element.
        head = reader.data[start : reader.position]
        functions = [unsigned(wrapped(reader.number())) for _ in range(reader.number())]
        segments.append(head + vector(functions))
    module.sections[binary.ELEMENT] = vector(segments)
