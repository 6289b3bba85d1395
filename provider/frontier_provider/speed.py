"""How fast this machine is, for the scheduler's first guess."""

from __future__ import annotations

import time

_STEPS = 10_000
_ROUNDS = 5


def measure_speed() -> float:
    """Tens of millions of steps of a plain Python loop in a second, at best."""
    best = float("inf")
    for _ in range(_ROUNDS):
        began, x = time.perf_counter(), 1
        for step in range(_STEPS):
            x = (x * 31 + step) % 1_000_003
        best = min(best, time.perf_counter() - began)
    return float(f"{_STEPS / best / 1e7:.2g}")
