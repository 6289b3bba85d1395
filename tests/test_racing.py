import asyncio

import pytest

from frontier.racing import until_one_ends


def test_the_losers_are_cancelled_quietly_whether_futures_or_coroutines():
    async def race():
        losers = asyncio.Future(), asyncio.create_task(asyncio.sleep(999))
        await until_one_ends(asyncio.sleep(0), *losers)
        return [loser.cancelled() for loser in losers]

    assert asyncio.run(race()) == [True, True]


def test_the_winners_error_is_raised_once_the_losers_have_cleaned_up():
    cleaned = []

    async def fail():
        raise LookupError

    async def linger():
        try:
            await asyncio.sleep(999)
        finally:
            await asyncio.sleep(0)
            cleaned.append(True)

    with pytest.raises(LookupError):
        asyncio.run(until_one_ends(linger(), fail()))
    assert cleaned
