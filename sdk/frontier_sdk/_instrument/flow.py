"""A flat function as a list of steps, with its safe points placed and their live locals known.

Blocks and `if`s become labels and jumps. Only loops remain nested: the function and each loop is a
*region*, which begins with a safe point.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from frontier_sdk._instrument import instructions as op
from frontier_sdk._instrument.binary import I32, I64
from frontier_sdk._instrument.errors import CannotInstrument
from frontier_sdk._instrument.instructions import Instruction, encode, i64
from frontier_sdk._instrument.module import Function, Module, Signature

_HOST_CALL = 500_000
"""The fuel for a call to the host, which is in Python and may move many bytes."""
_LONGEST_UNROLLED, _UNROLLED_WORK, _MOST_COPIES = 250, 64, 7


@dataclass(eq=False)
class Label:
    live: int = 0
    """A bit for each local that may be read from here before it is written."""


@dataclass(eq=False)
class Site(Label):
    """A place where a frame can be saved, and where it goes on when it is restored."""

    call: Instruction | None = None
    """The call that comes just before, if the frame is waiting for one."""
    signature: Signature = Signature(b"", b"")  # noqa: RUF009 (immutable)
    results: list[int] = field(default_factory=list)
    table_index: int | None = None
    """The local that says whom an indirect call called."""


@dataclass(eq=False)
class Region(Label):
    """As a step, where the region opens; as a label, where a turn of its loop begins."""

    own: Site = field(default_factory=Site)
    work: int = 1
    longest_run: int = 0
    """The most work between two labels."""
    labels: list[Label] = field(default_factory=list)
    inner: list[Site | Region] = field(default_factory=list)
    entrance: Label = field(default_factory=Label)
    """Just before the loop, in the region around it."""

    @property
    def price(self) -> int:
        """The fuel for one turn.

        A long body is mostly branches not taken, and charging for all of them would make an
        interpreter's loop pause far too often.
        """
        return max(min(self.work, 100), self.longest_run, self.work // 64)


@dataclass
class Straight:
    code: bytearray = field(default_factory=bytearray)
    reads: int = 0
    """Before it writes them."""
    writes: int = 0
    leaves: bool = False


@dataclass
class Jump:
    opcode: int
    targets: list[Label]


@dataclass
class SaveIfEmpty:
    site: Site


class LoopEnd:
    pass


Step = Label | Straight | Jump | SaveIfEmpty | LoopEnd


class Flow:
    def __init__(
        self, module: Module, function: Function, bounded: dict[int, int], fuel_global: int
    ) -> None:
        self._module, self._bounded = module, bounded
        self.types = bytearray(function.local_types)
        self.fuel = len(self.types)
        """The local that holds the fuel, between calls."""
        self.types.append(I64)
        self.take = encode(op.GLOBAL_GET, fuel_global) + encode(op.LOCAL_SET, self.fuel)
        self._give = encode(op.LOCAL_GET, self.fuel) + encode(op.GLOBAL_SET, fuel_global)
        self._scratch: dict[tuple[str, int, int], int] = {}
        self.steps: list[Step] = []
        self._run = 0
        self._regions: list[Region] = []
        self._open_region(Region())
        # For each open construct: where a branch to it goes, and where a false `if` does, or
        # the end of a copy of a loop's body.
        self._open: list[tuple[Label, Label | None]] = []
        code = function.instructions()[:-1]
        for position, each in enumerate(code):
            self._add(each)
            if each.opcode == op.LOOP:
                self._unroll(code[position + 1 : position + _LONGEST_UNROLLED])
        self._leave(self._give + encode(op.RETURN))
        self._find_live_locals()

    def charge(self, amount: bytes) -> bytes:
        fuel = self.fuel
        return encode(op.LOCAL_GET, fuel) + amount + encode(op.I64_SUB) + encode(op.LOCAL_SET, fuel)

    def _add(self, each: Instruction) -> None:
        opcode = each.opcode
        self._pay(each.is_work)
        if op.BLOCK <= opcode <= op.IF:
            self._begin(each)
        elif opcode in (op.ELSE, op.END):
            self._end(opcode)
        elif op.BR <= opcode <= op.BR_TABLE:
            self.steps.append(Jump(opcode, [self._open[-1 - depth][0] for depth in each.operands]))
        elif opcode == op.RETURN:
            self._leave(self._give + each.encoded)
        elif opcode == op.UNREACHABLE:
            self._leave(each.encoded)
        elif op.LOCAL_GET <= opcode <= op.LOCAL_TEE:
            self._local(opcode, each.operands[0])
        elif opcode in (op.CALL, op.CALL_INDIRECT):
            self._call(each)
        elif opcode in op.BULK:
            length = self._spare("length", bytes([I32]))[0]
            self._local(op.LOCAL_TEE, length)
            self._emit(each.encoded)
            self._pause(self.charge(encode(op.LOCAL_GET, length) + encode(op.I64_EXTEND_U)))
        elif opcode != op.NOP:
            self._emit(each.encoded)

    def _unroll(self, ahead: list[Instruction]) -> None:
        """Put copies of a short loop's body before the body, so that one test serves them all."""
        body, depth = [], 0
        for each in ahead:
            if each.opcode in (op.LOOP, op.CALL, op.CALL_INDIRECT, *op.BULK):
                return
            depth += (each.opcode in (op.BLOCK, op.IF)) - (each.opcode == op.END)
            if depth < 0:
                break
            body.append(each)
        else:
            return
        loop, done = self._open.pop()[0], Label()
        for _ in range(min(_MOST_COPIES, _UNROLLED_WORK // (1 + sum(e.is_work for e in body)))):
            self._open.append((following := Label(), None))
            for each in body:
                self._add(each)
            self._open.pop()
            self.steps.append(Jump(op.BR, [done]))
            self._place(following)
        self._open.append((loop, done))

    def _begin(self, each: Instruction) -> None:
        if each.encoded[1] != op.NO_RESULT:
            raise CannotInstrument("Binaryen could not flatten it")
        if each.opcode == op.LOOP:
            loop = Region()
            self._place(loop.entrance)
            self._regions[-1].inner.append(loop)
            self._open_region(loop)
            self._open.append((loop, None))
        elif each.opcode == op.IF:
            otherwise = Label()
            self._emit(encode(op.I32_EQZ))
            self.steps.append(Jump(op.BR_IF, [otherwise]))
            self._open.append((Label(), otherwise))
        else:
            self._open.append((Label(), None))

    def _end(self, opcode: int) -> None:
        label, otherwise = self._open.pop()
        if opcode == op.ELSE:
            self.steps.append(Jump(op.BR, [label]))
            self._open.append((label, None))
        if isinstance(label, Region):
            self.steps.append(LoopEnd())
            self._regions.pop()
        if otherwise is not None:
            self._place(otherwise)
        if opcode == op.END and not isinstance(label, Region):
            self._place(label)

    def _call(self, call: Instruction) -> None:
        callee = call.operands[0]
        direct = call.opcode == op.CALL
        if direct and callee in self._bounded:
            self._pay(self._bounded[callee])
            self._emit(call.encoded)
            return
        signature = self._module.signatures[callee] if direct else self._module.types[callee]
        results = self._spare("result", signature.results)
        if direct and callee < self._module.import_count:
            # The safe point comes first: a host that empties the tank has the call made again.
            arguments = self._spare("argument", signature.parameters)
            self._locals(op.LOCAL_SET, arguments[::-1])
            site = self._pause(self.charge(i64(_HOST_CALL)))
            self._locals(op.LOCAL_GET, arguments)
            self._emit(self._give + call.encoded)
            self._locals(op.LOCAL_SET, results[::-1])
        else:
            site = Site(call=call, signature=signature, results=results)
            if not direct:
                site.table_index = self._spare("callee", bytes([I32]))[0]
                self._local(op.LOCAL_TEE, site.table_index)
            self._emit(self._give + call.encoded)
            self._locals(op.LOCAL_SET, results[::-1])
            self._place(site)
            self._regions[-1].inner.append(site)
        self._emit(self.take)
        self.steps.append(SaveIfEmpty(site))
        self._locals(op.LOCAL_GET, results)

    def _pause(self, charge: bytes) -> Site:
        site = Site()
        self._emit(charge)
        self.steps.append(SaveIfEmpty(site))
        self._place(site)
        self._regions[-1].inner.append(site)
        return site

    def _open_region(self, region: Region) -> None:
        self.steps.append(region)
        self._regions.append(region)
        self._place(region.own)
        region.inner.append(region.own)

    def _place(self, label: Label) -> None:
        self._run = 0
        self.steps.append(label)
        self._regions[-1].labels.append(label)

    def _pay(self, fuel: int) -> None:
        region = self._regions[-1]
        region.work += fuel
        self._run += fuel
        region.longest_run = max(region.longest_run, self._run)

    def _emit(self, code: bytes) -> Straight:
        last = self.steps[-1]
        if not isinstance(last, Straight) or last.leaves:
            self.steps.append(last := Straight())
        last.code += code
        return last

    def _leave(self, code: bytes) -> None:
        self._emit(code).leaves = True

    def _local(self, opcode: int, index: int) -> None:
        straight = self._emit(encode(opcode, index))
        if opcode == op.LOCAL_GET:
            straight.reads |= 1 << index & ~straight.writes
        else:
            straight.writes |= 1 << index

    def _locals(self, opcode: int, indices: list[int]) -> None:
        for index in indices:
            self._local(opcode, index)

    def _spare(self, purpose: str, types: bytes) -> list[int]:
        keys = [(purpose, position, kind) for position, kind in enumerate(types)]
        for key in keys:
            if key not in self._scratch:
                self._scratch[key] = len(self.types)
                self.types.append(key[2])
        return [self._scratch[key] for key in keys]

    def _find_live_locals(self) -> None:
        changed = True
        while changed:
            changed, live = False, 0
            for step in reversed(self.steps):
                if isinstance(step, Straight):
                    live = step.reads | (0 if step.leaves else live & ~step.writes)
                elif isinstance(step, Jump):
                    live = live if step.opcode == op.BR_IF else 0
                    for target in step.targets:
                        live |= target.live
                elif isinstance(step, Label):
                    changed |= isinstance(step, Region) and step.live != live
                    step.live = live
