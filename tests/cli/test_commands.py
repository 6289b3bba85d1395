"""The commands as a user types them. Bad input gets a plain message and a failing exit code."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from frontier.wire.invite import Invite
from frontier_sdk import AccessDenied, Client
from frontier_sdk.cli import main
from tests.harness import FRONTIER, PATIENCE, frontier
from tests.server.raw import RawProvider

TOKEN = "5ec2e7" * 8
URL = f"frontier://{TOKEN}@127.0.0.1:1/?ca={'0' * 64}"
ANY_PORT = ("--listen", "127.0.0.1:0")


def assert_refused(code, stdout, stderr, saying, secret=TOKEN):
    words = " ".join(stderr.replace("│", " ").split())
    assert saying in words
    assert (bool(code), stdout) == (True, "")
    for unwanted in ("Traceback", "Errno", "\x1b[2J", secret[:20]):
        assert unwanted not in stderr


def refuses(saying, *arguments, secret=TOKEN, **options):
    done = frontier(*arguments, **options)
    assert_refused(done.returncode, done.stdout, done.stderr, saying, secret)


@pytest.fixture
def refuses_at_once(monkeypatch, capsys):
    """For what is refused before a service starts, which needs no process of its own."""

    def check(saying, *arguments):
        monkeypatch.setattr(sys, "argv", ["frontier", *map(str, arguments)])
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # Typer replaces it.
        with pytest.raises(SystemExit) as caught:
            main()
        code, (stdout, stderr) = caught.value.code, capsys.readouterr()
        assert_refused(code, stdout, f"{stderr} {code}", saying)

    return check


@pytest.fixture
def data_dir(shared_grid, tmp_path):
    """That of a server which has run and stopped."""
    (copy := tmp_path / "data").mkdir()
    for name in ("address", "authority.pem"):
        shutil.copy(shared_grid.server.data_dir / name, copy)
    with (
        closing(sqlite3.connect(shared_grid.server.data_dir / "frontier.db")) as original,
        closing(sqlite3.connect(copy / "frontier.db")) as database,
    ):
        original.backup(database)
    return copy


def test_the_demo_survives_a_kill_and_gives_the_published_answer(tmp_path):
    done = frontier("demo", env=os.environ | {"TMPDIR": str(tmp_path)})
    assert (done.returncode, done.stderr) == (0, "")
    for line in ("SIGKILL", ": lost", ": completed", "Residue   31E33974FE4AB5F8", "They match"):
        assert line in done.stdout
    assert list(tmp_path.iterdir()) == []


def test_an_invite_works_until_it_is_revoked(shared_grid, refuses_at_once):
    where = ("--data-dir", shared_grid.server.data_dir)
    url = frontier("invite", "client", "Zoë Q. Ng", *where).stdout
    other = shared_grid.invite("client", "Zoë Q. Ng")
    Client(url).close()
    assert frontier("revoke", url, *where).stdout == "Revoked 1 invite.\n"
    with pytest.raises(AccessDenied):
        Client(url)
    Client(other).close()
    refuses_at_once("No invite in force", "revoke", url, *where)
    refuses_at_once("No invite in force", "revoke", "Zoë Q. Ng", "--role", "provider", *where)


@pytest.mark.parametrize(
    ("saying", "arguments"),
    [
        ("HOST:PORT", ["server", "--listen", "7420"]),
        ("HOST:PORT", ["server", "--listen", "127.0.0.1:70000"]),
        ("HOST:PORT", ["server", *ANY_PORT, "--advertise", URL]),
        ("port 0", ["server", *ANY_PORT, "--advertise", "127.0.0.1:0"]),
        ("--lease-seconds", ["server", *ANY_PORT, "--lease-seconds", "nan"]),
        ("not one of", ["invite", "boss", "alice"]),
        ("cannot name an owner", ["invite", "client", ""]),
        ("cannot name an owner", ["invite", "client", "a/\x1b[2J"]),
        ("cannot name an owner", ["invite", "client", "\udcff"]),
        ("not a URL", ["invite", "client", URL]),
        ("No invite in force", ["revoke", "\udcff"]),
        ("No invite in force", ["revoke", "' OR 1 --"]),
        ("No invite in force", ["revoke", TOKEN]),
        ("cut short", ["revoke", URL[:-1]]),
        ("cut short", ["provider", URL[:-1]]),
        ("does not start with", ["provider", URL[1:]]),
        ("printable", ["provider", URL, "--name", "\x1b[2J"]),
        ("printable", ["provider", URL, "--name", "\udcff"]),
        ("printable", ["provider", URL, "--name", ""]),
        ("--tag", ["provider", URL, "--tag", ""]),
        ("--tag", ["provider", URL, "--tag", "gpu", "--tag", "\udcff"]),
        ("--slots", ["provider", URL, "--slots", 0]),
        ("--grace-seconds", ["provider", URL, "--grace-seconds", "nan"]),
    ],
    ids=range(23),
)
def test_bad_arguments(refuses_at_once, data_dir, saying, arguments):
    refuses_at_once(saying, *arguments, "--data-dir", data_dir)


@pytest.mark.parametrize("arguments", [["invite", "client", "alice"], ["revoke", "alice"]])
def test_before_any_server_has_run(refuses_at_once, tmp_path, arguments):
    refuses_at_once("Start `frontier server` first", *arguments, "--data-dir", tmp_path / "new")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["address", "authority.pem", "frontier.db"])
def test_a_damaged_file_is_named_and_left_alone(refuses_at_once, data_dir, name):
    (data_dir / name).write_bytes(garbage := b"\xff" * 5000)
    refuses_at_once(f"{name} is damaged", "invite", "client", "alice", "--data-dir", data_dir)
    if name != "address":
        refuses(f"{name} is damaged", "server", *ANY_PORT, "--data-dir", data_dir)
    assert (data_dir / name).read_bytes() == garbage


def test_a_database_from_a_later_release(data_dir):
    with closing(sqlite3.connect(data_dir / "frontier.db")) as database:
        database.execute("PRAGMA user_version = 999")
    refuses("Upgrade Frontier", "server", *ANY_PORT, "--data-dir", data_dir)


def test_a_port_or_a_data_directory_in_use(shared_grid, tmp_path):
    refuses("port is taken", "server", "--listen", shared_grid.address, "--data-dir", tmp_path)
    refuses("Another server", "server", *ANY_PORT, "--data-dir", shared_grid.server.data_dir)
    taken = shared_grid.providers["left"].data_dir
    refuses(
        "Another provider", "provider", shared_grid.invite("provider", "x"), "--data-dir", taken
    )


def test_a_data_directory_that_cannot_be_one(shared_grid, tmp_path):
    (file := tmp_path / "file").write_text("kept")
    refuses(f"{file}: It is not a folder", "server", *ANY_PORT, "--data-dir", file)
    url = shared_grid.invite("provider", "x")
    refuses("give another --data-dir", "provider", url, "--data-dir", file / "inside")
    assert file.read_text() == "kept"


def test_a_data_directory_that_cannot_be_written(tmp_path):
    (locked := tmp_path / "locked").mkdir(0o500)
    # Without this capability, root is bound by modes like anyone else.
    prefix = ["setpriv", "--bounding-set", "-dac_override"] if os.geteuid() == 0 else []
    command = [*prefix, *FRONTIER, "server", *ANY_PORT, "--data-dir", locked]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert_refused(done.returncode, done.stdout, done.stderr, "Permission denied. Mend that")


def test_a_provider_that_the_server_will_not_have(shared_grid, tmp_path):
    url = shared_grid.invite("provider", "x")
    invite = Invite.parse(url)
    for saying, wrong in [
        ("TLS", url.replace(invite.pin, "0" * 64)),
        ("does not know this invite", url.replace(invite.token, invite.token + "0")),
        ("frontier invite provider", shared_grid.invite("client", "x")),
    ]:
        refuses(saying, "provider", wrong, "--data-dir", tmp_path, secret=Invite.parse(wrong).token)


def test_a_server_stopped_amid_its_calls_ends_quietly(grid):
    provider = RawProvider(grid.invite("provider", "volunteer"))
    with provider.channel:
        streams = [provider.join().stream for _ in range(30)]
        grid.server.signal(signal.SIGINT)
        streams.pop().cancel()
        assert grid.server.process.wait(PATIENCE) == 0
    assert grid.server.log.count(" disconnected.") == 30
    assert "Traceback" not in grid.server.log
