"""What reaches a batch system, seen by stand-ins for its submit command, and what is refused."""

import os
import sys

import pytest
from typer.testing import CliRunner

from frontier_sdk.cli._app import app
from frontier_sdk.cli._pilot.batch import Batch, Refused
from frontier_sdk.cli._pilot.command import _seconds
from frontier_sdk.cli._pilot.papers import Orders, Papers
from frontier_sdk.cli._pilot.plan import Plan

URL = f"frontier://secret-token@127.0.0.1:1/?ca={'0' * 64}"


@pytest.mark.parametrize(
    ("executor", "command", "wanted"),
    [
        ("slurm", "sbatch", ["--cpus-per-task=4", "--time=1:30:0", "--mem=1572864K", '--k="v"']),
        ("pbs", "qsub", ["select=1:ncpus=4", "walltime=1:30:0", "-q short", '-k "v"']),
        ("pbs_classic", "qsub", ["nodes=1:ppn=4", "walltime=1:30:0", '-k "v"']),
        ("lsf", "bsub", ["-n 4", "-W 1:30", '-q "short"', '-k "v"']),
    ],
)
def test_the_script_asks_for_the_allocation_and_holds_no_invite(
    executor, command, wanted, tmp_path, monkeypatch
):
    (tmp_path / command).write_text("#!/bin/sh\necho no such queue >&2; exit 1\n")
    (tmp_path / command).chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    plan = Plan(executor, 1, None, 0, "short", "physics", {"k": "v"}, str(tmp_path))
    orders = Orders(URL, {"slots": 4, "memory_mb": 1024}, 5400, 60, 120, None)

    with pytest.raises(Refused, match="no such queue"):
        Batch(plan, orders, Papers(tmp_path)).submit(1)

    [script] = [path.read_text() for path in tmp_path.rglob("*.job")]
    assert [each for each in [*wanted, "physics", "\nexec /bin/sh"] if each not in script] == []
    assert "secret-token" not in script


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(os, "execve", lambda *_: sys.exit(99))
    return lambda *flags: CliRunner().invoke(app, ["pilot", URL, "--executor=slurm", *flags])


@pytest.mark.parametrize(
    "flags",
    [
        ["--wall-time", "10:30"],
        ["--wall-time", "60s"],
        ["--wall-time", "90s", "--executor=lsf"],
        ["--margin-seconds", "5"],
        ["--margin-seconds", "nan"],
        ["--idle-seconds", "0"],
        ["--slots", "0"],
        ["--queue", "a\n#SBATCH --mem=0"],
        ["--queue", "short", "--executor=flux"],
        ["--account", "$(id)"],
        ["--attribute", "exclusive"],
        ["--attribute", "time=5"],
        ["--work-dir", "/two words"],
    ],
    ids=" ".join,
)
def test_a_bad_flag_is_named_before_anything_is_submitted(run, flags):
    result = run(*flags)
    assert result.exit_code == 2
    assert f"Invalid value for {flags[0]}" in result.output


def test_without_psij_the_error_names_the_extra(run, monkeypatch):
    assert run().exit_code == 99
    monkeypatch.setitem(sys.modules, "psij", None)
    result = run()
    assert result.exit_code == 1
    assert "pip install 'path/to/frontier[psij]'" in result.output


def test_wall_times_are_read_whole():
    texts = ["90m", "1h30m", "01:30:00", "1d12h", "1-12:00:00"]
    assert [_seconds(text) for text in texts] == [5400] * 3 + [129600] * 2
