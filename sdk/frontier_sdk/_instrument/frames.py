"""Writes a function that can save its frame and return, and later take the frame up again.

The only cost to running code is the fuel: a subtraction and a test of its sign at the head of each
region, and a test after each call. Negative fuel means all of these:

- at the head of a region, "save your frame and return": the tank is empty;
- after a call, the same: the callee has saved its own;
- at the head of a function while frames are saved, "take yours back". The frame names its site, and
  the head of each region on the way jumps towards it. The innermost frame fills the tank.

No safe point is a call, so a loop keeps its values in registers. A branch can only leave a block,
so each label is the end of a block that opens at the head of its region.
"""

from __future__ import annotations

from typing import NamedTuple

from frontier_sdk._instrument import instructions as op
from frontier_sdk._instrument.binary import F32, F64, I32, I64, V128, vector
from frontier_sdk._instrument.errors import CannotInstrument
from frontier_sdk._instrument.flow import Flow, Jump, Label, Region, SaveIfEmpty, Site, Straight
from frontier_sdk._instrument.instructions import encode, i32, i64
from frontier_sdk._instrument.module import Signature

SITE_BYTES = 4
"""A frame is its live locals and then the number of its site."""
_LARGEST_BODY = 7_000_000
"""Engines refuse more."""


class Machinery(NamedTuple):
    """The indices of what the rewriter adds to a module."""

    fuel: int
    tank: int
    top: int
    """The bytes of saved frames: 0 whenever the program runs."""
    site: int
    """The site that is being returned to, or 0."""
    push: int
    """A function of a site's number and its locals' size, which completes a frame."""


class _Kind(NamedTuple):
    size: int
    load: bytes
    store: bytes
    zero: bytes


_KINDS = {
    I32: _Kind(4, b"\x28", b"\x36", i32(0)),
    I64: _Kind(8, b"\x29", b"\x37", i64(0)),
    F32: _Kind(4, b"\x2a", b"\x38", b"\x43" + bytes(4)),
    F64: _Kind(8, b"\x2b", b"\x39", b"\x44" + bytes(8)),
    V128: _Kind(16, b"\xfd\x00", b"\xfd\x0b", b"\xfd\x0c" + bytes(16)),
}
_IF = bytes([op.IF, op.NO_RESULT])
_END, _TRAP = encode(op.END), encode(op.UNREACHABLE)


def in_stack(instruction: bytes, offset: int = 0) -> bytes:
    """A load or store in the second memory, where frames are saved."""
    return instruction + encode(0x40, 1, offset)


class Writer:
    def __init__(self, flow: Flow, signature: Signature, machinery: Machinery) -> None:
        self._flow, self._signature, self._machinery = flow, signature, machinery
        self._out = bytearray()
        self._open: list[Label] = []
        self._levels: dict[Label, int] = {}
        self._top = encode(op.GLOBAL_GET, machinery.top)
        self._is_empty = encode(op.LOCAL_GET, flow.fuel) + i64(0) + encode(op.I64_LT_S)
        # In the order of the code, so the sites within a region have consecutive numbers.
        sites = [step for step in flow.steps if isinstance(step, Site)]
        self._numbers = {site: number for number, site in enumerate(sites, 1)}
        self._saves = {site: Label() for site in sites}
        self._counts: dict[Label, int] = dict.fromkeys(sites, 1)
        for step in reversed(flow.steps):
            if isinstance(step, Region):
                self._counts[step] = sum(self._counts[each] for each in step.inner)
        self.largest_frame = 0
        self.rarely_taken: list[int] = []
        """Where the tests of the fuel are, so that a compiler can move the rest out of the way."""

    def body(self) -> bytes:
        flow = self._flow
        added = flow.types[len(self._signature.parameters) :]
        self._emit(vector([bytes([1, kind]) for kind in added]), flow.take)
        self._open_blocks(list(self._saves.values()))
        for step in flow.steps:
            if isinstance(step, Straight):
                self._emit(step.code)
            elif isinstance(step, Jump):
                self._jump(step.opcode, *step.targets)
            elif isinstance(step, SaveIfEmpty):
                self._test_fuel()
                self._jump(op.BR_IF, self._saves[step.site])
            elif isinstance(step, Region):
                self._head(step, outermost=step is flow.steps[0])
            else:
                self._close()
        for site in self._saves:
            self._close()
            self._save(site)
        return bytes(self._out + _END)

    def _head(self, region: Region, *, outermost: bool) -> None:
        if not outermost:
            self._open_blocks([region], op.LOOP)
        self._open_blocks(region.labels)
        self._emit(self._flow.charge(i64(region.price)))
        self._test_fuel()
        self._open_blocks([Label()], op.IF)
        site = encode(op.GLOBAL_GET, self._machinery.site)
        if outermost:
            number = self._top + i32(SITE_BYTES) + encode(op.I32_SUB) + in_stack(_KINDS[I32].load)
            self._emit(self._top, _IF, number, encode(op.GLOBAL_SET, self._machinery.site))
            self._emit(site, encode(op.I32_EQZ), _IF, _TRAP, _END, _END)
        self._emit(site, encode(op.I32_EQZ))
        self._jump(op.BR_IF, self._saves[region.own])

        stubs, unknown = {each: Label() for each in region.inner}, Label()
        self._open_blocks([*stubs.values(), unknown])
        self._emit(site, i32(self._numbers[region.own]), encode(op.I32_SUB))
        table = [stub for each, stub in stubs.items() for _ in range(self._counts[each])]
        self._jump(op.BR_TABLE, *table, unknown)
        for each in stubs:
            self._close()
            if isinstance(each, Region):
                # Or the compiler would keep these alive all the way round the outer loop.
                for index in _members(each.live):
                    self._emit(_KINDS[self._flow.types[index]].zero, encode(op.LOCAL_SET, index))
                self._jump(op.BR, each.entrance)
            else:
                self._restore(each)
        self._close()
        self._emit(_TRAP)
        self._close()

    def _test_fuel(self) -> None:
        self._emit(self._is_empty)
        self.rarely_taken.append(len(self._out))

    def _save(self, site: Site) -> None:
        slots, size = self._layout(site)
        for index, kind, offset in slots:
            self._emit(self._top, encode(op.LOCAL_GET, index), in_stack(kind.store, offset))
        self._emit(i32(self._numbers[site]), i32(size), encode(op.CALL, self._machinery.push))
        self._emit(_zeros(self._signature.results), encode(op.RETURN))
        self.largest_frame = max(self.largest_frame, size + SITE_BYTES)

    def _restore(self, site: Site) -> None:
        machinery = self._machinery
        slots, size = self._layout(site)
        self._emit(self._top, i32(size + SITE_BYTES), encode(op.I32_SUB))
        self._emit(encode(op.GLOBAL_SET, machinery.top))
        for index, kind, offset in slots:
            self._emit(self._top, in_stack(kind.load, offset), encode(op.LOCAL_SET, index))
        if site.call is None:
            self._emit(self._top, _IF, _TRAP, _END)  # Nothing lies beneath the innermost frame.
            self._emit(i32(0), encode(op.GLOBAL_SET, machinery.site))
            self._emit(encode(op.GLOBAL_GET, machinery.tank), encode(op.LOCAL_SET, self._flow.fuel))
        else:
            self._emit(_zeros(site.signature.parameters))  # The callee has its own in its frame.
            if site.table_index is not None:
                self._emit(encode(op.LOCAL_GET, site.table_index))
            self._emit(site.call.encoded, *(encode(op.LOCAL_SET, i) for i in site.results[::-1]))
        self._jump(op.BR, site)

    def _layout(self, site: Site) -> tuple[list[tuple[int, _Kind, int]], int]:
        saved = site.live & ~sum(1 << index for index in site.results)
        if site.table_index is not None:
            saved |= 1 << site.table_index
        slots, offset = [], 0
        for index in _members(saved):
            kind = _KINDS[self._flow.types[index]]
            slots.append((index, kind, offset))
            offset += kind.size
        return slots, offset

    def _open_blocks(self, labels: list[Label], opcode: int = op.BLOCK) -> None:
        """The first label is the first to close."""
        for label in reversed(labels):
            self._open.append(label)
            self._levels[label] = len(self._open)
        self._emit(bytes([opcode, op.NO_RESULT]) * len(labels))

    def _close(self) -> None:
        self._open.pop()
        self._emit(_END)

    def _jump(self, opcode: int, *targets: Label) -> None:
        count = [len(targets) - 1] if opcode == op.BR_TABLE else []
        self._emit(encode(opcode, *count, *(len(self._open) - self._levels[t] for t in targets)))

    def _emit(self, *code: bytes | bytearray) -> None:
        self._out += b"".join(code)
        if len(self._out) > _LARGEST_BODY:
            raise CannotInstrument(
                "one of its functions is too large once it has safe points: "
                "split it, or build with less inlining"
            )


def _zeros(types: bytes) -> bytes:
    return b"".join(_KINDS[kind].zero for kind in types)


def _members(bits: int) -> list[int]:
    return [index for index, bit in enumerate(bin(bits)[:1:-1]) if bit == "1"]
