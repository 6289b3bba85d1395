"""Settings, the user service and the other commands, none of which needs a grid."""

import json
import os
import plistlib
import sys
from xml.etree import ElementTree

import pytest

from frontier.server import work_messages
from frontier.wire.invite import Invite
from frontier_provider.contributions import Contributions
from frontier_provider.settings import Settings
from frontier_sdk.cli import _volunteer_resident as resident
from frontier_sdk.cli import main
from frontier_sdk.cli._volunteer_install import user_service
from frontier_sdk.cli._volunteer_settings import CHECKS, MAX_NAME_CHARS, TEMPLATE, read_choices
from tests.volunteer.desktop import NO_DESKTOP

TOKEN = "5ec2e7" * 8
URL = f"frontier://{TOKEN}@127.0.0.1:1/?ca={'0' * 64}"
KEY = f"ed25519:{'a' * 64}"


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / 'my "100%" $data').mkdir()
    return path


@pytest.fixture
def provider(monkeypatch, capsys, tmp_path, folder):
    """Runs a command in a home of its own, where `systemctl` only takes notes."""
    script = '#!/bin/sh\necho "$@" >> "$HOME/calls"\necho "No bus" >&2\ntest ! -e "$HOME/broken"\n'
    (tmp_path / "systemctl").write_text(script)
    (tmp_path / "systemctl").chmod(0o755)
    env = {"HOME": tmp_path, "XDG_CONFIG_HOME": "", "PATH": tmp_path, "FRONTIER_URL": ""}
    for name, value in (NO_DESKTOP | env).items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # Typer replaces it.

    def run(*arguments):
        words = ["frontier", "provider", *arguments, "--data-dir", str(folder)]
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def started(monkeypatch):
    """The settings of each provider that would have run."""
    seen = []
    monkeypatch.setattr(resident, "become", lambda *orders: seen.append(resident.settle(*orders)))
    return seen


def test_the_first_run_writes_the_defaults_and_flags_override_the_file(provider, started, folder):
    provider(URL)
    assert started == [Settings(Invite.parse(URL), folder)]
    assert all(f"{key} = " in (folder / "provider.toml").read_text() for key in CHECKS)
    (folder / "provider.toml").write_text(f'slots = 7\ncache_mb = 9\ntrusted_keys = ["{KEY}"]')
    provider(URL, "--cache-mb", "0")
    assert (started[1].slots, started[1].cache_mb, started[1].trusted_keys) == (7, 0, (KEY,))
    assert "joined no grid yet" in provider()[1]  # No server has accepted that invite.


@pytest.mark.parametrize(
    ("line", "saying"),
    [
        (f'trusted_keys = "{KEY}"', "must be a list"),
        ('trusted_keys = [""]', "Key 1 is not"),
        (f'trusted_key = ["{KEY}"]', "Did you mean trusted_keys?"),
        ("[idle]\nidle_seconds = 1", "no such setting"),
        ("idle_seconds = nan", "a number from 0"),
        ("slots = true", "whole number"),
        ('on_battery = "false"', "true or false"),
        ('hours = ["22:00-25:00"]', "22:00-07:00"),
        ("runtimes = []", "Choose process or wasm"),
        ("name = desk", "A line reads like"),
        ('name = "Zo\xeb"', "Save it as UTF-8"),
    ],
    ids=range(11),
)
def test_a_bad_setting_refuses_to_start_and_names_its_line(provider, started, folder, line, saying):
    (folder / "provider.toml").write_text(f"# Mine\n\n{line}\n", "latin-1")
    _, message = provider(URL)
    assert ("line 3" in message, saying in message, started) == (True, True, [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_settings_as_windows_saves_them(tmp_path, encoding):
    (path := tmp_path / "file").write_text(f'{TEMPLATE}name = "Zoë"\n', encoding, newline="\r\n")
    assert read_choices(path).items() >= {"name": "Zoë", "idle_seconds": 180}.items()


def test_names_are_held_to_the_servers_limit():
    assert MAX_NAME_CHARS == work_messages.MAX_NAME_CHARS


def test_install_and_uninstall(provider, tmp_path, folder):
    unit = tmp_path / ".config/systemd/user/frontier-provider.service"
    assert provider("install", URL)[0] == 0
    assert r'my \"100%%\" $data"' in unit.read_text()
    assert TOKEN not in unit.read_text() + (tmp_path / "calls").read_text()
    assert os.stat(folder / "invite").st_mode & 0o777 == 0o600
    assert (provider("uninstall")[0], unit.exists()) == (0, False)
    assert (tmp_path / "calls").read_text().splitlines() == [
        "--user daemon-reload",
        "--user enable --now frontier-provider.service",
        "--user disable --now frontier-provider.service",
    ]
    assert provider("uninstall") == (0, "It is not installed.\n")
    (tmp_path / "broken").touch()
    assert "No bus. Nothing is installed" in provider("install")[1]
    assert not unit.exists()


@pytest.mark.parametrize("before", [TEMPLATE, "slots = 3", "trusted_keys = [\n]  # None yet\n"])
def test_trust_given_once_binds_later_starts_and_the_service(provider, started, folder, before):
    (path := folder / "provider.toml").write_text(before, "utf-16")
    choices = read_choices(path)
    assert "runs any code" in provider("install", URL)[1]
    provider("--trust", KEY)
    assert f"only code signed by {KEY}" in provider("install")[1]
    provider("--trust", other := KEY.replace("a", "b"))
    provider()
    assert [each.trusted_keys for each in started] == [(KEY,), (other,), (KEY,)]
    assert read_choices(path) == choices | {"trusted_keys": (KEY,)}


def test_trust_that_cannot_be_saved_stops_the_start(provider, started, folder):
    (path := folder / "provider.toml").write_text(before := '"trusted_keys" = []')
    code, message = provider(URL, "--trust", KEY)
    assert (code, started, path.read_text()) == (1, [], before)
    assert f'trusted_keys = ["{KEY}"]' in message


def test_an_invite_in_the_environment_does_not_displace_the_known(provider, folder, monkeypatch):
    monkeypatch.setenv("FRONTIER_URL", URL)
    assert [provider("install")[0] for _ in range(2)] == [0, 0]
    monkeypatch.setenv("FRONTIER_URL", URL.replace(TOKEN, "c1" * 24))
    assert "FRONTIER_URL is not the invite" in provider("install")[1]
    assert TOKEN in (folder / "invite").read_text()


def test_commands_end_well_with_no_console(provider, monkeypatch):
    with monkeypatch.context() as windowless:
        windowless.setattr(sys, "stdout", None)
        windowless.setattr(sys, "stderr", None)
        assert (provider("status")[0], provider()[0]) == (0, 1)


def test_the_definitions_for_other_systems_are_well_formed(provider, tmp_path):
    folder = tmp_path / "R&D <x>"
    agent = plistlib.loads(user_service(folder, "darwin").definition)
    assert agent["ProgramArguments"][-1] == str(folder)
    task = ElementTree.fromstring(user_service(folder, "win32").definition)
    assert task.find(".//{*}Arguments").text.endswith(f'--data-dir "{folder}"')


def test_contributions_of_format_1_are_shown_as_text(provider, folder):
    (folder / "contributions.json").write_text(
        '{"version": 1, "owners": {"ada\\u001b[2J": {"tasks": 2, "cpu_seconds": 9000.0}}}'
    )
    assert "ada\\x1b[2J: 2 tasks completed, 2.5 h of CPU" in provider("status")[1]


def test_contributions_that_cannot_be_read_are_not_overwritten(provider, folder):
    (path := folder / "contributions.json").write_text('{"version": 2}')
    assert "Upgrade Frontier" in provider("status")[1]
    path.write_text("[")
    contributions = Contributions(folder)
    contributions.add("ada", 1, completed=True)
    contributions.save()
    assert path.with_suffix(".damaged").read_text() == "["
    assert Contributions(folder).owners["ada"].tasks == 1


def test_the_doctor_tries_the_sandbox_and_the_desktop(provider, folder, monkeypatch):
    (folder / "provider.toml").write_text('runtimes = ["process"]')
    monkeypatch.setenv("WAYLAND_DISPLAY", "/nonexistent")
    code, output = provider("doctor", "--json")
    findings = json.loads(output)
    assert findings["runtimes"]["process"]["protections"]["landlock"]
    assert (code, findings["idle_source"][:7], len(findings["problems"])) == (1, "unknown", 1)
