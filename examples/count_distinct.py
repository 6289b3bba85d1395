"""Estimate how many distinct words a stream has, with a compiled hash that no provider installed.

Fetch a wheel for each platform that your providers have, and name the folder:

    pip download mmh3 --only-binary :all: -d wheels
    python examples/count_distinct.py wheels

It runs on the grid in FRONTIER_URL, or else on a local one.
"""

import heapq
import os
import sys
from pathlib import Path

from frontier import Task
from frontier_sdk import Client

KEPT, DISTINCT = 1024, 100_000


class SmallestHashes(Task):
    start: int
    count: int

    def run(self) -> None:
        import mmh3  # Here, so that this machine need not have it either.

        words = (f"word {n % DISTINCT}" for n in range(self.start, self.start + self.count))
        hashes = {mmh3.hash(word, signed=False) for word in words}
        self.context.post_results({"smallest": heapq.nsmallest(KEPT, hashes)})


def main() -> int:
    wheels = list(Path(sys.argv[1]).glob("*.whl")) if len(sys.argv) == 2 else []
    if not wheels:
        sys.exit(__doc__)
    url = os.environ.get("FRONTIER_URL")
    parts = [{"start": start, "count": 60_000} for start in range(0, 240_000, 60_000)]
    with Client(url) if url else Client.local() as client:
        job = client.map(SmallestHashes, parts, include=wheels)
        hashes = {each for result in job.results() for each in result["smallest"]}

    # Hashes are uniform, so the k-th smallest of n lies near k / n of the way through their range.
    estimate = (KEPT - 1) * 2**32 / sorted(hashes)[KEPT - 1]
    print(f"about {estimate:,.0f} distinct words, of {DISTINCT:,}")
    verified = abs(estimate / DISTINCT - 1) < 0.1
    print("verified" if verified else "WRONG")
    return 0 if verified else 1


if __name__ == "__main__":
    sys.exit(main())
