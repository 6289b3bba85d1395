"""Finds the functions that need no safe point.

Work is counted in fuel, of which a unit is about one instruction. A function is *bounded* if it is
short, has no loop and calls only bounded functions: it is left as it is, and its callers pay for
it. Every other function pays for itself, so no long path avoids a safe point.
"""

from __future__ import annotations

from collections import defaultdict

from frontier_sdk._instrument.instructions import BULK, CALL, CALL_INDIRECT, LOOP
from frontier_sdk._instrument.module import Module

_LONGEST_BOUNDED = 2000


def bounded_functions(module: Module) -> dict[int, int]:
    """The most fuel that each can use, by its index."""
    fuel: dict[int, int] = {}
    unknown_calls: dict[int, int] = {}
    callers: dict[int, list[int]] = defaultdict(list)
    for index, function in enumerate(module.functions, module.import_count):
        if len(function.code) > 16 * _LONGEST_BOUNDED:
            continue
        code = function.instructions()
        if any(each.opcode in (LOOP, CALL_INDIRECT, *BULK) for each in code):
            continue
        callees = [each.operands[0] for each in code if each.opcode == CALL]
        fuel[index], unknown_calls[index] = sum(each.is_work for each in code), len(callees)
        for callee in callees:
            callers[callee].append(index)

    # From the leaves up. Imports and cycles are never reached, and so neither are their callers.
    bounded = {}
    ready = [index for index, count in unknown_calls.items() if not count]
    for index in ready:
        if fuel[index] > _LONGEST_BOUNDED:
            continue
        bounded[index] = fuel[index]
        for caller in callers[index]:
            fuel[caller] += fuel[index]
            unknown_calls[caller] -= 1
            if not unknown_calls[caller]:
                ready.append(caller)
    return bounded
