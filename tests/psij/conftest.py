from datetime import timedelta

import pytest
from psij import Job, JobExecutor, JobSpec

from tests.harness import PATIENCE, Grid


@pytest.fixture(scope="package")
def program_grid(tmp_path_factory):
    with Grid(tmp_path_factory.mktemp("psij-grid")) as grid:
        grid.provider("desk", "--allow-programs", "--memory-mb", 2048, slots=2)
        yield grid


@pytest.fixture
def connect():
    executors = []

    def connect(url):
        executors.append(JobExecutor.get_instance("frontier", url=url))
        return executors[-1]

    yield connect
    for executor in executors:
        executor.close()


@pytest.fixture
def owner(program_grid, request):
    """The client of an owner of the test's own, whose jobs go when it ends."""
    with program_grid.client(f"owner-{id(request):x}") as client:
        yield client
        for job in client.jobs():
            job.remove()


@pytest.fixture
def executor(owner, connect):
    return connect(owner.url)


def submit(executor, *arguments, **fields):
    job = Job(JobSpec(*arguments, **fields))
    executor.submit(job)
    return job


def wait(job, state=None):
    status = job.wait(timedelta(seconds=PATIENCE), state)
    assert status, f"still {job.status}"
    return status
