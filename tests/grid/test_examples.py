"""The examples as their readers run them: scripts whose task class lives in `__main__`."""

import os
import subprocess
import sys

import pytest

from tests.harness import EXAMPLES, PATIENCE


def run_example(name, folder, url):
    environment = os.environ | {"FRONTIER_URL": url, "TMPDIR": str(folder)}
    command = [sys.executable, EXAMPLES / name]
    ended = subprocess.run(
        command, env=environment, cwd=folder, capture_output=True, text=True, timeout=PATIENCE
    )
    assert (ended.returncode, ended.stderr) == (0, "")
    return ended.stdout


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("lucas_lehmer.py", "steps: 31E33974FE4AB5F8"),
        ("nas_ep.py", "accepted=13176389)\npublished"),
        ("stream_checksum.py", "9 bytes: CBF43926"),
    ],
)
def test_an_example_verifies_on_the_grid_that_it_is_given(shared_grid, tmp_path, name, answer):
    owner = f"reader-of-{name.removesuffix('.py')}"
    output = run_example(name, tmp_path, shared_grid.invite("client", owner))
    assert answer in output
    assert output.endswith("\nverified\n")
    jobs = shared_grid.client(owner).jobs()
    assert jobs
    # A main block that ran again in the sandbox would have printed, or failed.
    assert {task.logs() for job in jobs for task in job.tasks} == {""}


def test_without_a_grid_an_example_makes_its_own_and_leaves_nothing(tmp_path):
    assert run_example("stream_checksum.py", tmp_path, "").endswith("\nverified\n")
    assert not list(tmp_path.iterdir())
