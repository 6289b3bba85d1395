"""How long to wait before trying the server again."""

import random
from collections.abc import Iterator


def backoff(longest_seconds: float) -> Iterator[float]:
    """Growing waits, jittered so that those cut off together do not all return together."""
    seconds = 0.05
    while True:
        yield seconds * random.uniform(0.5, 1)
        seconds = min(seconds * 2, longest_seconds)
