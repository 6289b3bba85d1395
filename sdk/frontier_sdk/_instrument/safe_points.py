"""Adds the safe points: places where a program that has used up its fuel calls the host.

Fuel lives in a global. A function with loops keeps it in a local, and so in a register, and hands
it back around calls. Each loop is rebuilt so that the call lies outside it:

    block $done
      loop $again
        block $empty
          loop $original
            fuel -= cost; br_if $empty (fuel < 0)
            ...
          end
          br $done
        end
        call $safe_point; fuel = TANK; br $again

Asyncify slows only code that contains a call which may unwind, so it leaves the innermost loop as
the compiler made it, and yet that loop can be left after any turn.
"""

from __future__ import annotations

from frontier_sdk._instrument import binary
from frontier_sdk._instrument.binary import Reader, extended, signed, sized, unsigned, vector
from frontier_sdk._instrument.costs import HOST_CALL, TANK, Costs
from frontier_sdk._instrument.instructions import (
    BLOCK,
    BR,
    BR_IF,
    BR_TABLE,
    BULK,
    CALL,
    CALL_INDIRECT,
    END,
    IF,
    LOOP,
    NO_RESULT,
    RETURN,
    Instruction,
)
from frontier_sdk._instrument.module import Function, Module

STAND_IN = "safe_point"
"""The export of an empty function. Binaryen makes it an import, and renumbers the others."""

_LOCAL_GET, _LOCAL_SET, _LOCAL_TEE, _GLOBAL_GET, _GLOBAL_SET = range(0x20, 0x25)
_I64_CONST, _I64_LT_S, _I64_SUB, _I64_SHR_U, _I64_EXTEND_U = (
    b"\x42",
    b"\x53",
    b"\x7d",
    b"\x88",
    b"\xad",
)
_UNREACHABLE = b"\x00"
_END = bytes([END])
_LOOP_LABELS = 4
_DEAREST_TURN = 200
"""A long body is mostly branches not taken: charging for all would call the host too often."""


def add_safe_points(module: Module) -> bytes:
    """The module with safe points, exporting only its entry, memory and mutable globals."""
    costs = Costs(module)
    sections = dict(module.sections)
    safe_point = module.import_count + len(module.functions)
    entry = safe_point + 1

    results = sorted({b"", *(function.signature.results for function in module.functions)})
    giving = {each: index for index, each in enumerate(results, len(module.types))}
    bodies = [
        _Body(module, function, costs, safe_point).write(index, giving[function.signature.results])
        for index, function in enumerate(module.functions, module.import_count)
    ]
    # A start function would run again at each restore, so the entry calls it instead.
    first = [Reader(sections.pop(binary.START)).number()] if binary.START in sections else []
    calls = b"".join(_op(CALL, index) for index in (*first, module.entry))
    bodies += [b"\0" + _END, b"\0" + calls + _END]

    exports = [
        ("_start", binary.FUNCTION_KIND, entry),
        ("memory", binary.MEMORY_KIND, 0),
        (STAND_IN, binary.FUNCTION_KIND, safe_point),
        *((f"global:{i}", binary.GLOBAL_KIND, i) for i, can in enumerate(module.mutable) if can),
    ]
    for section, items in (
        (binary.TYPE, [b"\x60\0" + sized(each) for each in results]),
        (binary.FUNCTION, [unsigned(giving[b""])] * 2),
        (binary.GLOBAL, [bytes([binary.I64, 1]) + _constant(TANK) + _END]),
    ):
        sections[section] = extended(sections.get(section), items)
    sections[binary.EXPORT] = vector([sized(n.encode()) + _op(kind, i) for n, kind, i in exports])
    sections[binary.CODE] = vector([sized(body) for body in bodies])
    return binary.join(sections)


class _Body:
    """Rewrites one function."""

    def __init__(self, module: Module, function: Function, costs: Costs, safe_point: int) -> None:
        self._module, self._function, self._costs = module, function, costs
        self._code = function.instructions()
        fuel, self._length = function.local_count, function.local_count + 1
        tank = len(module.mutable)
        if any(each.opcode == LOOP for each in self._code):
            self._get, self._set = _op(_LOCAL_GET, fuel), _op(_LOCAL_SET, fuel)
            self._take = _op(_GLOBAL_GET, tank) + self._set
            self._give = self._get + _op(_GLOBAL_SET, tank)
        else:
            self._get, self._set = _op(_GLOBAL_GET, tank), _op(_GLOBAL_SET, tank)
            self._take = self._give = b""
        self._refuel = _op(CALL, safe_point) + _constant(TANK) + self._set
        self._is_empty = self._get + _constant(0) + _I64_LT_S
        self._refuel_if_empty = self._is_empty + bytes([IF, NO_RESULT]) + self._refuel + _END

    def write(self, index: int, result_type: int) -> bytes:
        function = self._function
        for each in self._code:
            self._module.check_block(each)
        if index in self._costs.bounded:
            return function.declarations + function.code
        prices = self._prices()
        added = [bytes([1, binary.I64]), bytes([1, binary.I32])]
        out = bytearray(extended(function.declarations, added))
        out += self._take
        if index in self._costs.checked_on_entry:
            out += self._charge(prices[-1]) + self._refuel_if_empty
        # The body's own `end` closes this block, so a branch out of the function gives fuel back.
        results = function.signature.results
        out.append(BLOCK)
        out += signed(result_type) if len(results) > 1 else results or bytes([NO_RESULT])
        self._write_code(out, prices)
        return bytes(out + self._give + _END)

    def _write_code(self, out: bytearray, prices: dict[int, int]) -> None:
        levels = [0]  # For each label of the original that is open, how deep it now lies.
        for position, each in enumerate(self._code):
            opcode = each.opcode
            if opcode == LOOP:
                kind = each.encoded[1:]
                levels.append(levels[-1] + _LOOP_LABELS)
                out += bytes([BLOCK, *kind, LOOP, NO_RESULT, BLOCK, NO_RESULT, LOOP, *kind])
                out += self._charge(prices[position]) + self._is_empty + _op(BR_IF, 1)
            elif opcode in (BLOCK, IF):
                levels.append(levels[-1] + 1)
                out += each.encoded
            elif opcode == END:
                out += _END
                level = levels.pop()
                if levels and level - levels[-1] == _LOOP_LABELS:
                    out += _op(BR, 2) + _END + self._refuel + _op(BR, 0) + _END
                    out += _UNREACHABLE + _END
            elif opcode in (BR, BR_IF, BR_TABLE):
                depths = [levels[-1] - levels[-1 - depth] for depth in each.operands]
                count = [len(depths) - 1] if opcode == BR_TABLE else []
                out += _op(opcode, *count, *depths)
            else:
                out += self._metered(each)

    def _metered(self, each: Instruction) -> bytes:
        if each.opcode == RETURN:
            return self._give + each.encoded
        if each.opcode in BULK:
            length = _op(_LOCAL_GET, self._length) + _I64_EXTEND_U + _constant(1) + _I64_SHR_U
            charge = self._get + length + _I64_SUB + self._set
            return _op(_LOCAL_TEE, self._length) + charge + each.encoded
        if each.opcode == CALL and each.operands[0] < self._module.import_count:
            return self._charge(HOST_CALL) + self._refuel_if_empty + each.encoded
        if each.opcode == CALL_INDIRECT or (
            each.opcode == CALL and each.operands[0] not in self._costs.bounded
        ):
            return self._give + each.encoded + self._take
        return each.encoded

    def _prices(self) -> dict[int, int]:
        """The fuel for one turn of each loop, by its position, and at -1 for what is in none."""
        prices = {-1: 0}
        owners = [-1]
        for position, each in enumerate(self._code):
            callee = self._costs.bounded.get(each.operands[0], 0) if each.opcode == CALL else 0
            prices[owners[-1]] += 1 + callee
            if each.opcode == LOOP:
                owners.append(position)
                prices[position] = 0
            elif each.opcode in (BLOCK, IF):
                owners.append(owners[-1])
            elif each.opcode == END:
                owners.pop()
        return {position: min(price, _DEAREST_TURN) for position, price in prices.items()}

    def _charge(self, fuel: int) -> bytes:
        return self._get + _constant(fuel) + _I64_SUB + self._set


def _op(opcode: int, *operands: int) -> bytes:
    return bytes([opcode]) + b"".join(map(unsigned, operands))


def _constant(value: int) -> bytes:
    return _I64_CONST + signed(value)
