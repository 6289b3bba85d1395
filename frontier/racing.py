"""Running coroutines side by side, for as long as all of them last."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable


async def until_one_ends(*work: Awaitable[object]) -> None:
    """Cancel the rest when one returns or raises, and raise what it raised."""
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        ended = [task for task in tasks if task.done()]  # First: a bare future cancels at once.
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in ended:
        task.result()
