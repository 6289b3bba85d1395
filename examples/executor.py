"""An ordinary `concurrent.futures` script, on a grid. Only the line that makes the pool is new.

Run it on the grid that FRONTIER_URL names, or else on a local one:

    python examples/executor.py
"""

import os
from collections import Counter
from concurrent.futures import as_completed

from frontier_sdk import Client


def factorize(n: int) -> Counter[int]:
    if n < 2:
        raise ValueError(f"{n} has no prime factors")
    factors: Counter[int] = Counter()
    divisor = 2
    while divisor * divisor <= n:
        if n % divisor:
            divisor += 1
        else:
            factors[divisor] += 1
            n //= divisor
    factors[n] += 1
    return factors


if __name__ == "__main__":
    client = Client() if os.environ.get("FRONTIER_URL") else Client.local()
    with client, client.executor() as pool:
        futures = {pool.submit(factorize, n): n for n in (2**32 + 1, 2**36 - 1, 720, 1)}
        for future in as_completed(futures):
            try:
                print(futures[future], dict(future.result()))
            except ValueError as error:
                print(error)
