import pytest

from tests.harness import Grid, Service
from tests.services import free_port


class Pair(Grid):
    """Two servers on one database and one element store. `server` leads at first."""

    def __init__(self, folder, store, elements):
        self.store = store
        flags = ["--store", store, "--elements", elements]
        super().__init__(folder, server_flags=flags, port=free_port())
        arguments = ["server", *flags, "--listen", f"127.0.0.1:{free_port()}"]
        self.standby = Service("standby", folder / "standby", arguments).start()
        self.providers["standby"] = self.standby  # To be ended and checked with the rest.
        self.standby.await_log("Standing by")


@pytest.fixture
def pair(tmp_path, postgresql):
    with Pair(tmp_path, postgresql.new_database(), tmp_path / "shared") as pair:
        yield pair
