import pytest

from frontier.store.database import Database
from frontier.store.element_files import ElementFiles
from frontier.store.store import Store


@pytest.fixture
def open_store(tmp_path):
    """Opens the same store again at each call."""
    opened = []

    def open_():
        opened.append(Database(tmp_path / "frontier.db"))
        return Store(opened[-1], ElementFiles(tmp_path / "elements"))

    yield open_
    for database in opened:
        database.close()


@pytest.fixture
def store(open_store):
    return open_store()
