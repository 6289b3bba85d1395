"""Sources that the client fetches, from servers of the tests' own on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from frontier_sdk import InvalidSpec, Program
from frontier_sdk._program import fetch
from tests.program.test_sources import FILES, TREE, package_of, tar, write_tree

ARCHIVE = tar(TREE, "gz")
needs_rsync = pytest.mark.skipif(not shutil.which("rsync"), reason="rsync is not installed")


class Pages(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append((self.path, self.headers["Authorization"]))
        with suppress(ConnectionError):
            match self.path:
                case "/my%20model?v=1":
                    self.answer(200, ARCHIVE)
                case "/moved":
                    self.answer(302, Location="/my%20model?v=1")
                case "/to-ftp":
                    self.answer(302, Location=f"ftp://127.0.0.1:{self.server.server_port}/a")
                case "/huge":
                    self.answer(200, **{"Content-Length": 10**12})
                case "/short":
                    self.answer(200, b"#!/bin/sh\n", **{"Content-Length": 100})
                case "/silent":
                    self.rfile.read(1)
                case "/endless":
                    self.answer(200)
                    while True:
                        self.wfile.write(bytes(1 << 20))
                case _:
                    self.answer(404)

    def answer(self, code, body=b"", **headers):
        self.send_response(code)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def web(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), Pages) as server:
        server.seen, server.host = [], f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_an_address_is_fetched_once(web):
    program = Program(f"http://{web.host}/my model?v=1")
    assert package_of(program).files == package_of(program).files == FILES
    assert len(web.seen) == 1


def test_a_login_goes_only_to_the_first_address_and_is_never_shown(web):
    assert package_of(f"http://me:secret@{web.host}/moved").files == FILES
    assert [login for _, login in web.seen] == ["Basic bWU6c2VjcmV0", None]
    with pytest.raises(InvalidSpec, match="answered 404") as raised:
        package_of(f"http://me:secret@{web.host}/gone?token=secret")
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize(
    ("page", "limits", "message"),
    [
        ("to-ftp", {}, "less secure protocol"),
        ("huge", {}, "32 MiB"),
        ("endless", {}, "32 MiB"),
        ("short", {}, "cut short"),
        ("silent", {"SILENCE_SECONDS": 0.1}, "timed out"),
        ("endless", {"TOTAL_SECONDS": 0}, "took too long"),
    ],
)
def test_a_download_is_bounded(web, monkeypatch, page, limits, message):
    for name, value in limits.items():
        monkeypatch.setattr(fetch, name, value)
    with pytest.raises(InvalidSpec, match=message):
        package_of(f"http://{web.host}/{page}")


@pytest.fixture
def served(tmp_path):
    write_tree(tmp_path / "served/model")
    (tmp_path / "served/model.tar.gz").write_bytes(ARCHIVE)
    return tmp_path / "served"


@needs_rsync
@pytest.mark.parametrize("path", ["model", "model/", "model.tar.gz"])
@pytest.mark.parametrize("host", ["", "lab:"])
def test_rsync_copies_a_folder_or_a_file(served, tmp_path, monkeypatch, host, path):
    shell = tmp_path / "ssh"
    shell.write_text('#!/bin/sh\nshift\nexec "$@"\n')  # Runs the far end here.
    shell.chmod(0o700)
    monkeypatch.setenv("RSYNC_RSH", str(shell))
    assert package_of(f"rsync:{host}{served}/{path}").files == FILES


@needs_rsync
def test_rsync_reads_from_a_daemon(served, tmp_path):
    config = tmp_path / "rsyncd.conf"
    as_me = "uid = 0\ngid = 0\n" if os.getuid() == 0 else ""
    config.write_text(f"use chroot = no\nlog file = {tmp_path}/log\n{as_me}[m]\npath = {served}\n")

    def serve():
        with listener.accept()[0] as peer:
            subprocess.run(["rsync", "--daemon", f"--config={config}"], stdin=peer, stdout=peer)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        assert package_of(f"rsync://127.0.0.1:{listener.getsockname()[1]}/m/model").files == FILES


@needs_rsync
def test_rsync_s_complaint_is_passed_on(served):
    with pytest.raises(InvalidSpec, match=r"rsync failed.*No such file"):
        package_of(f"rsync:{served}/missing")


@needs_rsync
def test_a_fetched_link_does_not_reach_this_machine_s_files(served):
    (served / "link").symlink_to(served / "model.tar.gz")
    with pytest.raises(InvalidSpec, match="'link' is not a file"):
        package_of(f"rsync:{served}/link")


@pytest.mark.parametrize("rest", ["--version", "-V:a", "me@-V:a", "//-V/a", "//me@-V/a", ""])
def test_an_rsync_source_is_never_an_option(rest):
    with pytest.raises(InvalidSpec, match="rsync:host:path"):
        Program(f"rsync:{rest}")


def test_rsync_missing_or_unbounded(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InvalidSpec, match="rsync is not installed"):
        package_of("rsync:model")
    (tmp_path / "rsync").touch(0o700)
    (tmp_path / "rsync").write_text(
        f"#!{sys.executable}\nimport signal, sys\n"
        "open(sys.argv[-1] + 'big', 'w').truncate(1 << 27)\nsignal.pause()\n"
    )
    with pytest.raises(InvalidSpec, match="32 MiB"):
        package_of("rsync:model")
