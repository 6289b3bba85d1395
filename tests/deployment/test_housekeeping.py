import asyncio
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from frontier.scheduler.model import Element
from frontier.server import housekeeping
from frontier.server.housekeeping import Housekeeping
from frontier.store.element_files import Folder
from frontier.store.locations import open_postgres
from frontier.store.partials import Partials
from frontier.store.sqlite import Sqlite
from frontier.store.store import Store


class Keeper:
    """Of a store with some elements that nothing uses, whose files are in `folder`."""

    def __init__(self, database, folder, elements):
        database.migrate()
        self.ledger = SimpleNamespace(
            store=Store(database),
            now=SimpleNamespace(wall=time.time()),
            scheduler=SimpleNamespace(attempt=None),
            save=lambda: None,
        )
        catalogue, self.files = self.ledger.store.elements.catalogue, []
        for element in elements:
            name = catalogue.reserve(element.digest, self.ledger.now.wall)
            self.files.append(folder / name)
            self.files[-1].touch()
            catalogue.adopt(element, name)
        self.housekeeping = Housekeeping(self, Folder(folder), Partials(folder / "partial"))

    def post(self, function):
        function(self.ledger)

    async def call(self, function):
        return function(self.ledger)

    change = call


@pytest.mark.parametrize("backing_up", [False, True])
def test_a_backup_that_begins_just_before_a_file_is_condemned_keeps_it(
    postgresql, tmp_path, backing_up
):
    url, element = postgresql.new_database(), Element("0" * 64, 0)
    with closing(open_postgres(url)) as database, closing(open_postgres(url)) as backup:

        class SlowToCommit(Keeper):
            async def change(self, function):
                with database.transaction():
                    result = function(self.ledger)
                    if backing_up and result:
                        backup.run("INSERT INTO backups VALUES ('one', ?)", time.time() + 600)
                        assert backup.rows("SELECT digest FROM files") == [(element.digest,)]
                    return result

        keeper = SlowToCommit(database, tmp_path, [element])
        asyncio.run(keeper.housekeeping.free_disk())
    assert keeper.files[0].exists() == backing_up


def test_a_round_frees_a_slice_and_a_removal_frees_all(tmp_path, monkeypatch):
    async def stop(seconds):
        raise InterruptedError

    monkeypatch.setattr(housekeeping, "_ELEMENTS_PER_ROUND", 2)
    monkeypatch.setattr(housekeeping.asyncio, "sleep", stop)
    with closing(Sqlite(tmp_path / "grid.db")) as database:
        keeper = Keeper(database, tmp_path, [Element(digit * 64, 0) for digit in "0369cf"])
        with pytest.raises(InterruptedError):
            asyncio.run(keeper.housekeeping.run())
        assert [file for file in keeper.files if file.exists()] == keeper.files[2:]
        asyncio.run(keeper.housekeeping.free_disk())
    assert not any(file.exists() for file in keeper.files)
