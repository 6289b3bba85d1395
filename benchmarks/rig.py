"""A real grid with its default settings, for the benchmarks that need to reach inside one."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

from benchmarks.workloads import Echo
from tests.harness import Grid


@contextlib.contextmanager
def quiet_grid(kind=Grid, *arguments, **options):
    with tempfile.TemporaryDirectory() as folder:
        grid = kind(Path(folder), *arguments, **options)
        with contextlib.redirect_stdout(io.StringIO()), grid:  # It prints its logs as it ends.
            yield grid


def worker(grid, name="worker", slots=2, **options):
    return grid.provider(name, "--runtime", "process", slots=slots, **options)


def echoes(client, count):
    return client.map(Echo, ({"i": i} for i in range(count)))


def check(job, count):
    assert [result["i"] for result in job.results()] == list(range(count))


def peak_megabytes(service):
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def completed(job):
    return job._fetch().completed
