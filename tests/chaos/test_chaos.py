"""The short form of `make chaos`, and proof that its checker can fail."""

import subprocess
import sys
from pathlib import Path
from random import Random
from types import SimpleNamespace

import psutil
import pytest

from tests.chaos import checker
from tests.chaos.faults import KINDS, damage_spool
from tests.harness import need

A, B = {"link": b"a"}, {"link": b"b"}


def test_a_grid_comes_through_one_fault_of_every_kind():
    need("ip", "nsenter", "unshare")
    flags = f"--faults {len(KINDS)} --tasks 500 --providers 3".split()
    command = [sys.executable, "-m", "tests.chaos", *flags]
    root = Path(__file__).parents[2]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stdout + run.stderr
    assert all(f" 1 {kind.name}\n" in run.stdout for kind in KINDS)


def kinds_of(problems):
    return [problem.partition(":")[0] for problem in problems]


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({}, []),
        ({"stored": {0: A}}, ["lost"]),
        ({"stored": None}, ["lost", "lost"]),
        ({"watched": [(0, A), (1, A)], "stored": {0: A, 1: A}}, ["wrong"]),
        ({"watched": [(0, A), (1, "failed")], "stored": {0: A, 1: "failed"}}, ["wrong"]),
        ({"watched": [(0, A), (1, B), (1, B)]}, ["doubled"]),
        ({"watched": [(0, A), (1, "canceled")]}, ["doubled"]),
        ({"stored": {0: A, 1: B, 2: B}}, ["doubled"]),
        ({"watched": [(0, A)], "stored": {0: A, 1: None}}, ["stuck"]),
        ({"watched": [(0, A)]}, ["stuck"]),
        ({"stored": {0: A, 1: None}}, ["stuck"]),
        ({"counters": {"steps": 6, "tasks": 3}}, ["miscounted"]),
        ({"counters": {"steps": 5, "tasks": 2}}, ["miscounted"]),
    ],
)
def test_the_checker_names_what_befell_a_task(change, found):
    sound = {
        "watched": [(1, B), (0, A)],
        "stored": {0: A, 1: B},
        "counters": {"steps": 6, "tasks": 2},
    }
    assert kinds_of(checker.check_job(checker.Record("job", [A, B], 6, **sound | change))) == found


def test_the_checker_finds_a_job_that_nobody_was_told_of():
    assert kinds_of(checker.check_listing(["known", "twin"], {"known"})) == ["doubled"]


@pytest.mark.parametrize(
    "name",
    ["grid-1/spool/a/0.record", "elements/partial/a.b", "elements/abc", "cache/a.part", "x.tmp"],
)
def test_the_checker_finds_a_file_left_behind(tmp_path, name):
    (tmp_path / "frontier.db").touch()
    assert not list(checker.check_files(tmp_path))
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).touch()
    assert f"left: {tmp_path / name}" in checker.check_files(tmp_path)


def test_the_checker_finds_a_process_left_behind():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        processes = [psutil.Process(child.pid)]
        assert kinds_of(checker.check_processes(processes)) == ["left"]
    assert not list(checker.check_processes(processes))


def test_the_checker_finds_a_traceback():
    assert not list(checker.check_log("server", "Listening"))
    assert kinds_of(checker.check_log("server", "Listening\nTraceback (most")) == ["crashed"]


@pytest.mark.parametrize("content", [b"", bytes(8), b"a record"])
def test_damage_counts_only_if_a_file_changed(tmp_path, content):
    machine = SimpleNamespace(service=SimpleNamespace(data_dir=tmp_path))
    assert not damage_spool(machine, 0, Random(0))
    path = tmp_path / "grid-1/spool/a/0.record"
    path.parent.mkdir(parents=True)
    for seed in range(20):
        path.write_bytes(content)
        counted = damage_spool(machine, 0, Random(seed))
        assert counted == (not path.exists() or path.read_bytes() != content)
