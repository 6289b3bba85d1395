import pytest

from frontier.store.locations import open_postgres
from frontier.store.sqlite import Sqlite
from frontier.store.store import Store

only_sqlite = pytest.mark.parametrize("engine", ["sqlite"])


@pytest.fixture(params=["sqlite", "postgres"])
def engine(request):
    return request.param


@pytest.fixture
def open_store(engine, tmp_path, request):
    """Opens the same store again at each call."""
    opened = []
    url = request.getfixturevalue("postgresql").new_database() if engine == "postgres" else None

    def open_():
        opened.append(open_postgres(url) if url else Sqlite(tmp_path / "frontier.db"))
        opened[-1].migrate()
        return Store(opened[-1])

    yield open_
    for database in opened:
        database.close()


@pytest.fixture
def store(open_store):
    return open_store()
