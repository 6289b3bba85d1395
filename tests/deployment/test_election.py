import asyncio
from contextlib import closing

import psutil
import pytest

from frontier.server import election
from frontier.store.database import StoreLost
from frontier.wire.invite import Address
from tests.harness import PATIENCE


def test_a_leader_does_not_wait_for_ever_on_a_frozen_database(postgresql, monkeypatch):
    monkeypatch.setattr(election, "_BEAT_SECONDS", 0.05)
    monkeypatch.setattr(election, "_ANSWER_SECONDS", 1.5)

    async def lead():
        url = postgresql.new_database()
        with election.Candidate(url, Address("127.0.0.1", 1)) as candidate:
            with closing(candidate.connect(await candidate.elected)) as database:
                sql = "SELECT pid FROM pg_stat_activity WHERE datname = current_database()"
                sessions = {pid for (pid,) in database.rows(sql)}
                family = psutil.Process(postgresql.process.pid).children()
                frozen = [each for each in family if each.pid in sessions]
                try:
                    for each in frozen:
                        each.suspend()
                    with pytest.raises(StoreLost):
                        database.rows("SELECT 1")  # It blocks the loop, as the gate's queries do.
                finally:
                    for each in frozen:
                        each.resume()
            with pytest.raises(StoreLost):
                await asyncio.wait_for(candidate.deposed, PATIENCE)

    asyncio.run(lead())
