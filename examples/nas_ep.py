"""The EP kernel of the NAS Parallel Benchmarks, with NumPy, in shards.

It draws 2**M pairs from a fixed generator, turns those inside the unit circle into Gaussian
deviates and sums them. Run it on the grid that FRONTIER_URL names, or else on a local one:

    python examples/nas_ep.py [S|A]
"""

import argparse
import math
import os
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from frontier import Task, TaskStoppedException

SEED = 271828183
MULTIPLIER = 5**13
MODULUS = 2**46
BLOCK_PAIRS = 2**16


class Sums(NamedTuple):
    x: float
    y: float
    accepted: int


PAIRS = {"S": 2**24, "A": 2**28}
PUBLISHED = {
    "S": Sums(-3.247834652034740e3, -6.958407078382297e3, 13176389),
    "A": Sums(-4.295875165629892e3, -1.580732573678431e4, 210832767),
}


class NasEP(Task):
    """Sums the deviates of `count` pairs, from pair number `first`."""

    first: int
    count: int

    # What a checkpoint adds.
    done: int = 0
    sum_x: float = 0.0
    sum_y: float = 0.0
    accepted: int = 0

    def run(self) -> None:
        powers = multiplier_powers(2 * BLOCK_PAIRS)
        while self.done < self.count:
            pairs = min(BLOCK_PAIRS, self.count - self.done)
            self.add_block(powers[: 2 * pairs])
            self.done += pairs
            self.context.count("pairs", pairs)
            self.context.report_progress(self.done, self.count)

            stopping = self.stop_requested
            if stopping or self.context.should_checkpoint():
                place = {"first": self.first, "count": self.count, "done": self.done}
                self.context.log_checkpoint(place | self.sums())
            if stopping:
                raise TaskStoppedException
        self.context.post_results(self.sums())

    def add_block(self, powers: npt.NDArray[np.uint64]) -> None:
        state = SEED * pow(MULTIPLIER, 2 * (self.first + self.done), MODULUS) % MODULUS
        # The product wraps at 2**64, a multiple of the modulus, so its low 46 bits are exact.
        uniform = ((powers * np.uint64(state)) & np.uint64(MODULUS - 1)) / MODULUS
        a, b = 2 * uniform[0::2] - 1, 2 * uniform[1::2] - 1
        t = a * a + b * b
        inside = t <= 1
        scale = np.sqrt(-2 * np.log(t[inside]) / t[inside])
        self.sum_x += float(np.sum(a[inside] * scale))
        self.sum_y += float(np.sum(b[inside] * scale))
        self.accepted += len(scale)

    def sums(self) -> dict[str, Any]:
        return {"sum_x": self.sum_x, "sum_y": self.sum_y, "accepted": self.accepted}


def multiplier_powers(count: int) -> npt.NDArray[np.uint64]:
    """The multiplier to the powers 1 to `count`, modulo 2**64."""
    return np.cumprod(np.full(count, MULTIPLIER, dtype=np.uint64), dtype=np.uint64)


def shards(problem_class: str, count: int = 16) -> list[dict[str, int]]:
    """The parameters of `count` tasks that cover the problem between them."""
    edges = [PAIRS[problem_class] * index // count for index in range(count + 1)]
    return [{"first": edges[i], "count": edges[i + 1] - edges[i]} for i in range(count)]


def combine(results: Sequence[dict[str, Any]]) -> Sums:
    return Sums(
        math.fsum(result["sum_x"] for result in results),
        math.fsum(result["sum_y"] for result in results),
        sum(result["accepted"] for result in results),
    )


def verify(problem_class: str, sums: Sums) -> bool:
    published = PUBLISHED[problem_class]
    return (
        math.isclose(sums.x, published.x, rel_tol=1e-8)
        and math.isclose(sums.y, published.y, rel_tol=1e-8)
        and sums.accepted == published.accepted
    )


def main() -> int:
    from frontier_sdk import Client

    parser = argparse.ArgumentParser(description="Run NAS EP on a Frontier grid.")
    parser.add_argument("problem_class", nargs="?", choices=PAIRS, default="S")
    problem_class = parser.parse_args().problem_class

    with Client() if os.environ.get("FRONTIER_URL") else Client.local(providers=2) as client:
        job = client.map(NasEP, shards(problem_class), name=f"NAS EP class {problem_class}")
        sums = combine(list(job.results()))

    print(f"computed:  {sums}")
    print(f"published: {PUBLISHED[problem_class]}")
    verified = verify(problem_class, sums)
    print("verified" if verified else "WRONG")
    return 0 if verified else 1


if __name__ == "__main__":
    sys.exit(main())
