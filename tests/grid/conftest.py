import pytest

from tests.harness import Grid, eventually

_TRIO = {
    "alice": ["--memory-mb", 600],
    "bob": ["--memory-mb", 600, "--tag", "lab"],
    "carol": ["--memory-mb", 2048, "--tag", "lab", "--tag", "gpu"],
}


@pytest.fixture(scope="session")
def trio_grid(tmp_path_factory):
    """Three honest providers, each named as its owner is. Played ones need send no heartbeat."""
    with Grid(tmp_path_factory.mktemp("trio-grid"), lease_seconds=600) as grid:
        for name, flags in _TRIO.items():
            grid.provider(name, *flags, owner=name, slots=2, wait=False)
        yield grid


@pytest.fixture
def boss(trio_grid):
    """An admin of that grid, who may steer it or restart its server. All is put back afterwards."""
    with trio_grid.client("boss", "admin") as boss:
        eventually(lambda: [each.name for each in boss.providers()] == list(_TRIO))
        yield boss
        for job in boss.jobs():
            job.remove()
        boss.admin.set_max_tasks_per_provider(None)
        for name in _TRIO:
            boss.admin.undrain(name)
            boss.admin.set_priority(name, 0)
