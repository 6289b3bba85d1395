"""Decides which functions need a safe point on entry, and what each call is charged.

Work is counted in fuel, of which a unit is about one instruction. A function is *bounded* if it
is short, has no loop and calls only bounded functions: it is left as it is, and its callers pay for
it. Every other function pays for itself, so no endless path avoids a safe point.
"""

from __future__ import annotations

from collections.abc import Iterator

from frontier_sdk._instrument.instructions import BULK, CALL, CALL_INDIRECT, LOOP
from frontier_sdk._instrument.module import Module

TANK = 20_000_000
"""Fuel between two calls to the host: a few milliseconds."""

HOST_CALL = TANK // 64
_LONGEST_BOUNDED = 2000


class Costs:
    def __init__(self, module: Module) -> None:
        self.bounded: dict[int, int] = {}
        """The most fuel that each bounded function can use."""
        self.checked_on_entry: set[int] = set()
        self._unchecked: dict[int, int] = {}
        self._calls: dict[int, list[int]] = {}
        self._sizes: dict[int, int] = {}
        self._metered: set[int] = set()
        self._first = module.import_count
        for index, function in enumerate(module.functions, self._first):
            code = function.instructions()
            opcodes = {each.opcode for each in code}
            self._calls[index] = [each.operands[0] for each in code if each.opcode == CALL]
            self._sizes[index] = len(code)
            if CALL_INDIRECT in opcodes:  # Any cycle through a table passes such a function.
                self.checked_on_entry.add(index)
            if not opcodes.isdisjoint((LOOP, *BULK)):
                self._metered.add(index)
        for index in self._callees_first():
            self._settle(index)

    def _callees_first(self) -> Iterator[int]:
        seen: set[int] = set()
        # Without recursion, because a chain of calls can be of any length.
        path = [(-1, iter(self._calls))]
        while path:
            caller, callees = path[-1]
            callee = next((c for c in callees if c >= self._first and c not in seen), None)
            if callee is not None:
                seen.add(callee)
                path.append((callee, iter(self._calls[callee])))
                continue
            path.pop()
            if path:
                yield caller

    def _settle(self, index: int) -> None:
        callees = self._calls[index]
        own = [callee for callee in callees if callee >= self._first]
        recursive = any(callee not in self._unchecked for callee in own)
        # What can run from here without a check. A tree of calls can make that exponential.
        unchecked = self._sizes[index] + sum(self._unchecked.get(callee, 0) for callee in own)
        if recursive or unchecked > _LONGEST_BOUNDED:
            self.checked_on_entry.add(index)
        checked = index in self.checked_on_entry
        self._unchecked[index] = 0 if checked else unchecked
        if not checked and index not in self._metered and all(c in self.bounded for c in callees):
            self.bounded[index] = unchecked
