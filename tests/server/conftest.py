import secrets

import pytest

from tests.harness import Grid, eventually
from tests.server.raw import RawClient, RawProvider


@pytest.fixture(scope="session")
def bare_grid(tmp_path_factory):
    """A server with no providers but those that a test plays itself."""
    with Grid(tmp_path_factory.mktemp("bare-grid"), lease_seconds=600) as grid:
        yield grid


@pytest.fixture
def admin(bare_grid):
    with bare_grid.client("operator", "admin") as admin:
        yield admin


@pytest.fixture
def caller(bare_grid, admin):
    """Makes callers, each with an owner of its own. The server is left as it was found."""
    callers = []

    def make(role="client"):
        owner = f"{role}-{secrets.token_hex(4)}"
        callers.append(
            (RawProvider if role == "provider" else RawClient)(bare_grid.invite(role, owner))
        )
        callers[-1].owner = owner
        return callers[-1]

    yield make
    for each in callers:
        each.channel.close()
    for job in admin.jobs():
        job.remove()
    eventually(lambda: not admin.providers())
    assert "Traceback" not in bare_grid.server.log


@pytest.fixture
def alice(caller):
    return caller()


@pytest.fixture
def bob(caller):
    return caller()


@pytest.fixture
def provider(caller):
    return caller("provider").join()
