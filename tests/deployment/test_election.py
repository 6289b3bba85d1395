import asyncio
from contextlib import closing

import psutil
import pytest

from frontier.server import app, election, term
from frontier.server.data_dir import Stores
from frontier.store.database import StoreLost
from frontier.store.locations import open_postgres
from frontier.wire.invite import Address
from tests.harness import PATIENCE
from tests.services import free_port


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


def test_a_leader_that_hears_twice_of_its_loss_frees_its_port_and_leads_again(
    postgresql, tmp_path, monkeypatch
):
    url, stop, terms = postgresql.new_database(), asyncio.Event(), []
    real_stop, stopped = term._stop, []

    async def lose_the_database(_):
        if len(terms) == 1:
            raise StoreLost("The gate is the first to notice.")
        await asyncio.Event().wait()

    async def stop_while_deposed(server, others):
        stopped.append(server)  # Or it might free the port on being collected.
        if len(terms) == 1:
            with closing(open_postgres(url)) as database:
                database.rows(
                    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
                    " WHERE datname = current_database() AND pid <> pg_backend_pid()"
                )
            await asyncio.sleep(10 * election._BEAT_SECONDS)
        await real_stop(server, others)

    def on_ready(address):
        terms.append(address)
        if len(terms) == 2:
            stop.set()

    monkeypatch.setattr(app, "collect_garbage_seldom", lambda: None)  # This process is pytest's.
    monkeypatch.setattr(election, "_BEAT_SECONDS", 0.05)
    monkeypatch.setattr(term.Gate, "enforce_revocations", lose_the_database)
    monkeypatch.setattr(term, "_stop", stop_while_deposed)
    stores = Stores(url, str(tmp_path / "shared"))
    listen = Address("127.0.0.1", free_port())
    settings = app.Settings(app.DataDir(tmp_path / "server"), listen, stores=stores)
    asyncio.run(asyncio.wait_for(app.serve(settings, stop, on_ready, print), PATIENCE))
    assert terms == [listen, listen]
