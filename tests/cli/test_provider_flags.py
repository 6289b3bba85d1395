"""`frontier provider` and `frontier pilot` take the same flags for a provider's settings."""

import pytest
from typer.testing import CliRunner

from frontier_sdk.cli import _volunteer_resident as resident
from frontier_sdk.cli._app import app
from frontier_sdk.cli._pilot import command as pilot

URL = f"frontier://token@127.0.0.1:1/?ca={'0' * 64}"
KEY = f"ed25519:{'a' * 64}"


@pytest.fixture(params=["provider", "pilot"])
def run(request, monkeypatch, tmp_path):
    """Gives the command's result, and the settings of each provider that would have run."""
    seen = []
    monkeypatch.setattr(resident, "become", lambda url, folder, flags, always: seen.append(flags))
    monkeypatch.setattr(pilot, "_become_keeper", lambda plan, orders: seen.append(orders.flags))
    own = {"provider": f"--data-dir={tmp_path}", "pilot": "--executor=local"}[request.param]
    return lambda flags: (CliRunner().invoke(app, [request.param, URL, own, *flags.split()]), seen)


def test_each_flag_reaches_its_setting(run):
    _, seen = run(
        "--name desk --slots 3 --memory-mb 700 --tag a --tag b --runtime wasm"
        f" --trust {KEY} --cache-mb 0 --grace-seconds 1.5 --allow-programs"
    )
    assert seen == [
        {
            "name": "desk",
            "slots": 3,
            "memory_mb": 700,
            "tags": ["a", "b"],
            "runtimes": ["wasm"],
            "trusted_keys": [KEY],
            "cache_mb": 0,
            "grace_seconds": 1.5,
            "allow_programs": True,
        }
    ]


def test_a_flag_that_is_left_out_overrides_nothing(run):
    _, [settings] = run("")
    assert not settings.keys() & {"name", "tags", "runtimes", "trusted_keys", "cache_mb"}


@pytest.mark.parametrize("flag", ["--trust=x", "--runtime=jvm", "--memory-mb=0", "--slots=0"])
def test_a_bad_value_names_its_flag_and_starts_nothing(run, flag):
    result, seen = run(flag)
    assert (result.exit_code, seen) == (2, [])
    assert f"Invalid value for {flag.partition('=')[0]}" in result.output
