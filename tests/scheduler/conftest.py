import pytest

pytest.register_assert_rewrite("tests.scheduler.invariants", "tests.scheduler.scenario")

from tests.scheduler.scenario import Scenario  # noqa: E402


@pytest.fixture
def s():
    return Scenario()
