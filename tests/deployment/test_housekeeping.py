import asyncio
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from frontier.scheduler.model import Element
from frontier.server.housekeeping import Housekeeping
from frontier.store.element_files import Folder
from frontier.store.locations import open_postgres
from frontier.store.partials import Partials
from frontier.store.store import Store


@pytest.mark.parametrize("backing_up", [False, True])
def test_a_backup_that_begins_just_before_a_file_is_condemned_keeps_it(
    postgresql, tmp_path, backing_up
):
    url, element = postgresql.new_database(), Element("0" * 64, 0)
    with closing(open_postgres(url)) as database, closing(open_postgres(url)) as backup:
        database.migrate()
        ledger = SimpleNamespace(
            store=Store(database),
            now=SimpleNamespace(wall=time.time()),
            scheduler=SimpleNamespace(attempt=None),
            save=lambda: None,
        )
        catalogue = ledger.store.elements.catalogue
        name = catalogue.reserve(element.digest, ledger.now.wall)
        (tmp_path / name).touch()
        catalogue.adopt(element, name)

        class SlowToCommit:
            def post(self, function):
                function(ledger)

            async def call(self, function):
                return function(ledger)

            async def change(self, function):
                with database.transaction():
                    result = function(ledger)
                    if backing_up and result:
                        backup.run("INSERT INTO backups VALUES ('one', ?)", time.time() + 600)
                        assert backup.rows("SELECT digest FROM files") == [(element.digest,)]
                    return result

        partials = Partials(tmp_path / "partial")
        asyncio.run(Housekeeping(SlowToCommit(), Folder(tmp_path), partials).free_disk())
    assert (tmp_path / name).exists() == backing_up
